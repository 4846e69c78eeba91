"""A campaign of twelve short simulated periods: its time, a kill, a rerun, and the trend that it gives."""

import argparse
import json
import os
import shutil
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from processes import gracejax

import gracejax as gj
from gracejax.gravity.time_variable import COSINE, TREND, FieldVariation
from gracejax.io.instruments.simulated import level1b_products
from gracejax.io.level1.products import write_day
from gracejax.simulation.water_and_ice import water_and_ice

START = gj.frames.gps_seconds("2020-01-01")
POINTS = {"Greenland": (70, -40), "the Amazon": (-3, -60), "West Antarctica": (-77, -110)}


def simulate(folder: Path, days: int, degree: int, annual: float) -> None:
    """The first days of each month of 2020, over a field with a trend and an annual term, each with its own noise."""
    terms = np.array([water_and_ice(degree, 100), annual * water_and_ice(degree, 101)])
    variation = FieldVariation((TREND, COSINE), terms, np.ones_like(terms), START, START + 400 * 86400)
    degrees = {"max_degree": degree, "reference_degree": degree}
    for month in range(1, 13):
        options = gj.simulation.SimulationOptions(
            days=days, start=f"2020-{month:02}-01", seed=month, background="static", **degrees
        )
        # The seed also draws a static signal, which would differ from month to month.
        static = gj.GravityField(*-np.asarray(water_and_ice(degree, month)))
        forces = [gj.forces.TimeVariableGravity(variation.added_to(static))]
        for day in gj.simulation.Simulation(options, forces=forces):
            write_day(folder, level1b_products(day), day.start, "hdf5", "simulated")


def timed(run: Callable[[], Any]) -> np.ndarray:
    """The seconds on the clock and of the processor, with those of child processes."""

    def now() -> np.ndarray:
        return np.array([time.perf_counter(), sum(os.times()[:4])])

    begin = now()
    run()
    return now() - begin


def shown(pair: np.ndarray, unit: str = " s") -> str:
    return f"{pair[0]:.2f}{unit} (processor: {pair[1]:.2f}{unit})"


def killed_and_repeated(work: Path, words: list[Any]) -> None:
    out = work / "killed"
    shutil.rmtree(out, ignore_errors=True)
    command = [sys.executable, "-m", "gracejax", *map(str, words), "--out", str(out)]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        next(line for line in process.stderr if line.startswith("period 2020-03"))
        next(line for line in process.stderr if "iteration 2" in line)
        process.kill()
    summary = gracejax(work, "killed", *words)[1]
    print(
        f"killed in March: the next run computes {', '.join(summary['computed'])}; {summary['done']} are done"
    )


def times(work: Path, words: list[Any], flags: dict[str, Any]) -> None:
    """Whole processes with a warm cache, and then a period in a process that has already recovered another."""
    one = timed(lambda: gracejax(work, "one", *words, "--start", "2020-06", "--end", "2020-06"))
    shutil.rmtree(work / "series", ignore_errors=True)
    each = timed(lambda: gracejax(work, "series", *words, "--period", "month")) / 12
    print(f"one period as a command, warm: {shown(one)}")
    print(f"each of twelve: {shown(each)}, which is {shown(each / one, '')} times that")

    def recover(month: str) -> None:
        gj.commands.recover(work / "data", **flags, start=month, end=month, out=work / "one", overwrite=True)

    recover("2020-05")
    hot = np.median(
        [timed(lambda m=month: recover(m)) for month in ("2020-06", "2020-07", "2020-08")], axis=0
    )
    print(f"one period in a process that has all its programs: {shown(hot)}; each of twelve takes")
    print(f"  {shown(each / hot, '')} times that, with its share of the start and of the campaign's report")


def rerun(work: Path, words: list[Any]) -> None:
    with next((work / "data").glob("*2020-08-01*")).open("ab") as file:
        file.write(b"\0")  # HDF5 ignores what follows its end
    cost, summary = gracejax(work, "series", *words, "--period", "month")
    print(
        f"after a change to one file, a rerun computes {', '.join(summary['computed'])}: {cost.seconds:.1f} s"
    )


def trends(work: Path, words: list[Any], degree: int) -> None:
    places = np.array(list(POINTS.values()), float)
    fits = gj.commands.mass(
        work / "series", point=places.tolist(), unfiltered=True, out=work / "mass", overwrite=True
    )
    kernels = gj.mass.WaterHeight(degree, gj.mass.Filter(min_degree=2)).point_kernels(*places.T)
    truths = np.tensordot(kernels, np.asarray(water_and_ice(degree, 100)), 3)
    for name, fit, true in zip(POINTS, fits["point_fits"], truths, strict=True):
        found, sigma = fit["trend"], fit["trend_sigma"]
        print(
            f"trend in {name}: {100 * found:.2f} +- {100 * sigma:.2f} cm a year, against the true {100 * true:.2f}: "
            f"{abs(found - true) / sigma:.2f} sigma"
        )
    gracejax(work, "joint", *words, "--trend", "--annual", "--no-save-normals")
    gj.commands.combine(work / "series", trend=True, annual=True, out=work / "combined", overwrite=True)
    joint, combined = (
        gj.io.read_hdf5(work / name / "result.h5")["variation"] for name in ("joint", "combined")
    )
    for term, name in enumerate(("trend", "annual cosine", "annual sine")):
        kept = joint["sigma"][term] > 0
        apart = (combined["coefficients"] - joint["coefficients"])[term][kept] / joint["sigma"][term][kept]
        print(
            f"{name} of the saved months less that of one run: {np.sqrt(np.mean(apart**2)):.3f} sigma RMS, and at "
            f"most {np.abs(apart).max():.3f}"
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--days", type=int, default=1, help="of each period")
    parser.add_argument("--degree", type=int, default=8)
    parser.add_argument(
        "--annual", type=float, default=1.0, help="the annual term's size, in years of the trend"
    )
    parser.add_argument("--work", type=Path, default=Path("results/benchmarks"), help="inputs are kept here")
    options = parser.parse_args()
    sys.stdout.reconfigure(line_buffering=True)
    work = options.work.resolve() / f"campaign-{options.days}-{options.degree}-{options.annual:g}"
    os.environ["GRACEJAX_CACHE"] = str(work / "cache")
    if len(list(work.glob("data/*.h5"))) < 12 * options.days:
        simulate(work / "data", options.days, options.degree, options.annual)
    flags = {"max_degree": options.degree, "reference_degree": options.degree, "background": "static"}
    flags["save_normals"] = True
    (work / "flags.toml").write_text(
        "".join(f"{key} = {json.dumps(value)}\n" for key, value in flags.items())
    )
    words = ["recover", work / "data", "--config", work / "flags.toml"]
    killed_and_repeated(work, [*words, "--period", "month"])  # this also fills the cache
    times(work, words, flags)
    rerun(work, words)
    trends(work, words, options.degree)


if __name__ == "__main__":
    main()
