"""Whole commands on simulated GRACE-FO data with noise."""

import shutil
import tomllib
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w
from processes import gracejax, stages, typical

import gracejax as gj
from gracejax.settings import RecoveryOptions

ONE_PASS = ("--iterations", 1, "--non-gravitational", "accelerometer")
MONTHS = {
    "month": ("--max-degree", 40),
    "aliased": ("--max-degree", 40, "--aliasing", "--aliasing-degree", 40),
}


def _month(
    work: Path, device: str, *flags: Any, data: str = "month", **more: Any
) -> tuple[Any, dict[str, Any]]:
    """`recover` on one of the simulated `MONTHS`."""
    if not (work / data / "summary.json").exists():
        gracejax(
            work, data, "simulate", "--days", 30, "--reference-degree", 180, "--no-report", *MONTHS[data]
        )
    config = work / data / "recover.toml"
    common = (
        "--config",
        _for_earlier(config) if more.get("commit") else config,
        "--no-report",
        "--device",
        device,
    )
    return gracejax(work, "solution", "recover", *common, *flags, **more)


def _for_earlier(path: Path) -> Path:
    """A copy of the configuration that an earlier commit reads: without the defaults, and the antennas' noise."""
    defaults = {name: field.default for name, field in RecoveryOptions.model_fields.items()}
    stated = {
        name: value for name, value in tomllib.loads(path.read_text()).items() if value != defaults.get(name)
    }
    del stated["format_version"], stated["antenna_noise"]
    copy = path.with_stem("shortened")
    copy.write_text(tomli_w.dumps(stated))
    return copy


def _quality(work: Path, summary: dict[str, Any], data: str = "month") -> str:
    solution, truth = (
        gj.read_gravity_field(work / name) for name in ("solution/solution.gfc", f"{data}/true.gfc")
    )
    sigma = np.array([solution.c_sigma, solution.s_sigma])
    ratio = np.sqrt(
        np.mean((np.asarray(solution.coefficients - truth.coefficients)[sigma > 0] / sigma[sigma > 0]) ** 2)
    )
    keys = ("converged", "iterations", "accumulations", "gradient_passes", "precision")
    return ", ".join([*(f"{key} {summary[key]}" for key in keys), f"true over formal error {ratio:.2f}"])


def demo(work: Path, earlier: str | None) -> None:
    seconds = []
    for commit in (earlier, None) if earlier else (None,):
        shutil.rmtree(work / "demo-cache", ignore_errors=True)
        cost, summary = gracejax(work, "demo", "demo", cache="demo-cache", commit=commit)
        quality = f"true over formal error {summary['true_over_formal_error']:.2f}"
        print(f"demo, cold, {commit or 'today'}: {cost} ({stages(summary)}); {quality}")
        seconds.append(cost.seconds)
    if earlier:
        print(f"  {seconds[0] / seconds[1]:.2f} times as fast as {earlier}")


def simulation(work: Path, earlier: str | None) -> None:
    """30 days in a reference field of degree 180, with an empty compilation cache."""
    seconds = []
    for commit in (earlier, None) if earlier else (None,):
        shutil.rmtree(work / "month-cache", ignore_errors=True)
        flags = "--days", 30, "--reference-degree", 180, *MONTHS["month"]
        cost, _ = gracejax(work, "simulated", "simulate", *flags, cache="month-cache", commit=commit)
        print(f"simulate, 30 days, cold, {commit or 'today'}: {cost}")
        seconds.append(cost.seconds)
    if earlier:
        print(f"  {seconds[0] / seconds[1]:.2f} times as fast as {earlier}")


def complete_month(work: Path, device: str, earlier: str | None, with_aliasing: bool) -> float:
    """The seconds of the plain month, with an empty compilation cache.

    The month `with_aliasing` is then compared with the first of these runs.
    """
    runs = []
    for commit in (earlier, None) if earlier else (None,):
        shutil.rmtree(work / "month-cache", ignore_errors=True)
        cost, summary = _month(work, device, "--max-degree", 96, cache="month-cache", commit=commit)
        print(
            f"30 days, degree 96, cold, {commit or 'today'}: {cost} ({stages(summary)})\n  {_quality(work, summary)}"
        )
        field = gj.read_gravity_field(work / "solution/solution.gfc")
        runs.append((cost.seconds, np.asarray(field.coefficients), np.array([field.c_sigma, field.s_sigma])))
    if earlier:
        (before, theirs, sigma), (now, ours, our_sigma) = runs
        apart, ratio = (
            ((ours - theirs)[sigma > 0] / sigma[sigma > 0]),
            our_sigma[sigma > 0] / sigma[sigma > 0],
        )
        print(
            f"  {before / now:.2f} times as fast as {earlier}; the fields are {np.sqrt(np.mean(apart**2)):.3f} sigma "
            f"apart (RMS), and the sigmas {ratio.min():.3f} to {ratio.max():.3f} times those"
        )
    if with_aliasing:
        shutil.rmtree(work / "month-cache", ignore_errors=True)
        cost, summary = _month(work, device, "--max-degree", 96, data="aliased", cache="month-cache")
        print(f"30 days with aliasing, degree 96, cold: {cost} ({stages(summary)})")
        print(
            f"  {_quality(work, summary, 'aliased')}; {cost.seconds / runs[0][0]:.2f} times the first run's time"
        )
    return runs[-1][0]


def month_with_features(work: Path, device: str) -> None:
    """What a prior and a few shared unknowns add to the month. Each run has an empty cache."""
    seconds = []
    for flags in ((), ("--regularization", "kaula"), ("--antenna-centers",)):
        shutil.rmtree(work / "month-cache", ignore_errors=True)
        cost, summary = _month(work, device, "--max-degree", 96, *flags, cache="month-cache")
        seconds.append(cost.seconds)
        print(
            f"30 days, degree 96, {' '.join(flags) or 'plain'}: {cost}, {seconds[-1] / seconds[0]:.2f} times the plain"
        )
        print(f"  {_quality(work, summary)}", *summary["plan"]["fallbacks"], sep="\n  ")


def full_pass(work: Path, days: int, groops_seconds: float) -> None:
    """One pass at degree 60 in double precision, with the default model; the first run warms the cache."""
    flags = (
        "--max-degree",
        60,
        "--precision",
        "double",
        *ONE_PASS,
        "--no-products",
        "--end",
        f"2020-01-{days:02d}",
    )
    _month(work, "cpu", *flags)
    cost, summary = typical(lambda: _month(work, "cpu", *flags))
    print(
        f"gracejax, degree 60, double, 522 parameters a day, warm: {cost} ({stages(summary)}): "
        f"{groops_seconds / cost.seconds:.1f} times GROOPS"
    )


def iterative_month(work: Path, device: str) -> None:
    cost, summary = _month(work, device, "--max-degree", 150, "--solver", "iterative")
    print(f"30 days, degree 150, iterative: {cost} ({stages(summary)})\n  {_quality(work, summary)}")


def scaling(work: Path, device: str) -> None:
    """One pass at degree 30, which three days can determine; the first run warms the cache."""
    _, few, many = (
        _month(work, device, "--max-degree", 30, *ONE_PASS, "--end", f"2020-01-{days:02d}")[0]
        for days in (3, 3, 30)
    )
    print(
        f"3 days: {few}; 30 days: {many}; time {many.seconds / few.seconds:.1f} times, memory "
        f"{many.gigabytes / few.gigabytes:.2f} times"
    )
