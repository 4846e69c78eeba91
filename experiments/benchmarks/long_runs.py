"""Whole commands on simulated GRACE-FO data with noise."""

import shutil
from pathlib import Path
from typing import Any

import numpy as np
from processes import gracejax, stages

import gracejax as gj

ONE_PASS = ("--iterations", 1, "--non-gravitational", "accelerometer")


def _month(work: Path, device: str, *flags: Any) -> tuple[Any, dict[str, Any]]:
    if not (work / "month/summary.json").exists():
        gracejax(
            work,
            "month",
            "simulate",
            "--days",
            30,
            "--max-degree",
            40,
            "--reference-degree",
            180,
            "--no-report",
        )
    return gracejax(
        work,
        "solution",
        "recover",
        "--config",
        work / "month/recover.toml",
        "--no-report",
        "--device",
        device,
        *flags,
    )


def _quality(work: Path, summary: dict[str, Any]) -> str:
    solution, truth = (
        gj.read_gravity_field(work / name) for name in ("solution/solution.gfc", "month/true.gfc")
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


def complete_month(work: Path, device: str, groops_seconds: float | None) -> None:
    """`groops_seconds` is GROOPS's single pass, scaled to 30 days."""
    cost, summary = _month(work, device, "--max-degree", 96)
    share = f": {cost.seconds / groops_seconds:.2f} of GROOPS's single pass" if groops_seconds else ""
    print(f"30 days, degree 96, complete: {cost} ({stages(summary)}){share}\n  {_quality(work, summary)}")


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
