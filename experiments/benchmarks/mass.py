"""Time `gracejax mass` on simulated months to degree 60, with many basins, beside an earlier commit with five.

python experiments/benchmarks/mass.py --earlier COMMIT [--scaling]
"""

import argparse
import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np

import gracejax as gj
from gracejax.data.tables import bundled

ROOT = Path(__file__).parents[2]
DEGREE = 60
MONTHS = 231
BASINS = 300
RINGS = 1500


def write_months(folder: Path, count: int) -> Path:
    """Months with a trend and seasons, of which a few are poor, as in a real series."""
    if folder.exists():
        return folder
    random = np.random.default_rng(0)
    static = gj.gravity.bundled_field(DEGREE)
    trend, seasons, *others = (gj.simulation.water_and_ice(DEGREE, seed) for seed in range(6))
    degree = np.arange(DEGREE + 1)[:, None]
    sigma = np.tril(
        np.broadcast_to(4e-13 * np.exp(degree / 27) * (degree >= 2), (2, DEGREE + 1, DEGREE + 1))
    ).copy()
    sigma[1, :, 0] = 0
    for month in range(count):
        years = month / 12
        level = {20: 2, 21: 2, 40: 4, 150: 16}.get(month % MONTHS, 1)
        change = 0.1 * years * trend + np.sin(2 * np.pi * years) * seasons
        change += 0.1 * np.tensordot(random.normal(size=4), others, 1) + level * sigma * random.normal(
            size=sigma.shape
        )
        # Ten times the months would leave the calendar of file names, so those are fields of a few days.
        first = np.datetime64("2002-04-01") + np.timedelta64(round(month * 30.4375 * MONTHS / count), "D")
        name = f"field_{first}_{first + np.timedelta64(30 * MONTHS // count - 1, 'D')}"
        gj.io.write_gravity_field(
            folder / f"{name}.gfc", static.plus(change).with_sigmas(level * sigma), name
        )
    return folder


def write_basins(path: Path, count: int, islands: int) -> Path:
    """Ragged outlines some 600 km across, on land. With `islands`, the first is that many small rings."""
    random = np.random.default_rng(0)
    mask = bundled("land_mask")
    rows, columns = np.nonzero(mask["land"] & (np.abs(mask["latitude"]) < 60)[:, None])
    angle = np.linspace(0, 2 * np.pi, 200)

    def ring(place: int, radius: float) -> list[list[float]]:
        reach = radius * (1 + 0.2 * np.sin(5 * angle + place))
        center = [mask["longitude"][columns[place]], mask["latitude"][rows[place]]]
        return (center + reach[:, None] * np.c_[np.cos(angle), np.sin(angle)]).round(4).tolist()

    places = random.choice(len(rows), count + islands, replace=False)
    shapes = [[[ring(place, 3.0)]] for place in places[:count]]
    if islands:
        shapes[0] = [[ring(place, 0.2)] for place in places[count:]]
    features = [
        {"type": "Feature", "geometry": {"type": "MultiPolygon", "coordinates": each}} for each in shapes
    ]
    path.write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    return path


def run(label: str, source: Path, work: Path, months: Path, basins: Path, *flags: str) -> float:
    """Run the command in a process of its own with one BLAS thread, and return its processor time."""
    words = [
        "mass",
        months,
        "--basins",
        basins,
        "--out",
        work / label.replace(" ", "_"),
        "--overwrite",
        *flags,
    ]
    environment = os.environ | {"PYTHONPATH": str(source), "OPENBLAS_NUM_THREADS": "1"}
    with (work / "log.txt").open("w") as log:
        process = subprocess.Popen(
            [sys.executable, "-m", "gracejax", *words], cwd=work, env=environment, stdout=log, stderr=log
        )
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit((work / "log.txt").read_text())
    seconds = usage.ru_utime + usage.ru_stime
    print(f"{label:24} {seconds:6.1f} s {usage.ru_maxrss * 1024 / 1e9:5.2f} GB", flush=True)
    return seconds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--earlier", metavar="COMMIT", help="run that commit with five basins and a Gaussian")
    parser.add_argument(
        "--scaling", action="store_true", help="also run ten times the months, and the basins"
    )
    parser.add_argument("--work", type=Path, default=Path("results/benchmarks/mass"))
    options = parser.parse_args()
    work = options.work.resolve()
    work.mkdir(parents=True, exist_ok=True)
    months = write_months(work / "months", MONTHS)
    basins = write_basins(work / "basins.json", BASINS, RINGS)
    seconds = run(f"{BASINS} basins", ROOT, work, months, basins)
    if options.earlier:
        source = work / "earlier_source"
        source.mkdir(exist_ok=True)
        archive = subprocess.check_output(["git", "archive", options.earlier, "gracejax"], cwd=ROOT)
        subprocess.run(["tar", "-x", "-C", source], input=archive, check=True)
        five = write_basins(work / "five.json", 5, 0)
        print(
            f"ratio {seconds / run('earlier 5 basins', source, work, months, five, '--gaussian', '300'):.2f}"
        )
    if options.scaling:
        many = write_basins(work / "many.json", 10 * BASINS, RINGS)
        print(f"ratio {run(f'{10 * BASINS} basins', ROOT, work, months, many) / seconds:.2f}")
        longer = write_months(work / "more_months", 10 * MONTHS)
        print(f"ratio {run(f'{10 * MONTHS} months', ROOT, work, longer, basins) / seconds:.2f}")


if __name__ == "__main__":
    main()
