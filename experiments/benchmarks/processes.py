"""Whole processes, timed from outside."""

import json
import os
import shutil
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple


class Cost(NamedTuple):
    seconds: float
    gigabytes: float  # peak resident memory of the largest process
    written: float  # gigabytes that all wrote to files

    def __str__(self) -> str:
        return f"{self.seconds:.1f} s, {self.gigabytes:.2f} GB, {self.written:.2f} GB written"


def side_by_side(jobs: Sequence[tuple[Sequence[Any], Path]], **variables: str) -> Cost:
    """Run each command in its folder, all at once. Their output goes to log.txt there."""
    begin, running, peak, blocks = time.perf_counter(), [], 0, 0
    for command, folder in jobs:
        folder.mkdir(parents=True, exist_ok=True)
        with (folder / "log.txt").open("a") as log:
            words = [str(word) for word in command]
            running.append(
                subprocess.Popen(words, cwd=folder, env=os.environ | variables, stdout=log, stderr=log)
            )
    for process, (_, folder) in zip(running, jobs, strict=True):
        _, status, usage = os.wait4(process.pid, 0)
        if status:
            raise RuntimeError(f"{process.args} failed: see {folder / 'log.txt'}")
        peak, blocks = max(peak, usage.ru_maxrss), blocks + usage.ru_oublock
    return Cost(time.perf_counter() - begin, peak * 1024 / 1e9, blocks * 512 / 1e9)


def source_of(commit: str, work: Path) -> Path:
    """A folder with the package as it was at that commit."""
    folder, repository = work / f"source-{commit}", Path(__file__).parents[2]
    archive = subprocess.run(
        ["git", "archive", commit, "gracejax"], cwd=repository, check=True, capture_output=True
    )
    folder.mkdir(parents=True, exist_ok=True)
    subprocess.run(["tar", "-x"], cwd=folder, input=archive.stdout, check=True)
    return folder


def gracejax(
    work: Path, out: str, *words: Any, cache: str = "cache", commit: str | None = None
) -> tuple[Cost, dict[str, Any]]:
    """One command of today's code or of an earlier `commit`, with the compilation cache of that name.

    It gives the command's cost and summary.
    """
    command = [sys.executable, "-m", "gracejax", *words, "--out", work / out, "--overwrite"]
    earlier = {"PYTHONPATH": str(source_of(commit, work))} if commit else {}
    if commit:  # it would refuse to replace the files of a later one
        shutil.rmtree(work / out, ignore_errors=True)
    cost = side_by_side([(command, work)], GRACEJAX_CACHE=str(work / cache), **earlier)
    return cost, json.loads((work / out / "summary.json").read_text())


def typical(run: Callable[[], tuple[Cost, dict[str, Any]]]) -> tuple[Cost, dict[str, Any]]:
    """The run of median time among five. A short one feels the machine's other load far more than its baseline does."""
    runs = sorted((run() for _ in range(5)), key=lambda result: result[0].seconds)
    print(f"five runs take {runs[0][0].seconds:.1f} to {runs[-1][0].seconds:.1f} s; the median is")
    return runs[2]


def stages(summary: dict[str, Any]) -> str:
    return ", ".join(f"{stage} {seconds:.1f}" for stage, seconds in summary["seconds"].items())
