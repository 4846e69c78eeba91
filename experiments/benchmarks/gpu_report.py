"""Check that a GPU gives the CPU's results, and time it, within eight minutes and without a network.

Each step is a process with a time limit. report.txt and report.json are written anew as each ends, so a step that
fails or runs out of time costs no other its figures. The exit status is 1 unless every step ends and every check holds.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import threading
import time
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np

CHECKED = ("recover", "gradient", "calibration", "sweep")
# The second of the report by which each step must have ended. What one does not use is left to the next.
DEADLINES = {"checks": 180, "month": 370, "recover": 410, "gradient": 432, "calibration": 454, "sweep": 475}
SIMULATIONS = {
    "days": "--days 8 --max-degree 40 --reference-degree 60",
    "month": "--days 30 --max-degree 40 --reference-degree 180",
}
SMALL_SIMULATIONS = {"days": "--days 1 --max-degree 4 --reference-degree 4 --background static"}
APART, SIGMAS_APART = 0.05, 0.01  # sigmas (RMS) between the values, and the share by which a sigma may differ
HERE = Path(__file__).resolve().parent


class Report:
    """The steps of one report. Inputs and compiled programs lie in `work`, and results and logs in `out`."""

    def __init__(self, device: str, out: Path, work: Path, patience: float) -> None:
        self.device, self.out, self.work, self.patience = device, out, work, patience
        self.begin = time.monotonic()
        self.steps: dict[str, dict[str, Any]] = {}
        self.checks: dict[str, dict[str, Any]] = {}
        self._lock = threading.Lock()

    def process(
        self, label: str, words: list[Any], deadline: str, device: str, cache: str, *after: Future
    ) -> bool:
        """Run Python with these `words` once the steps `after` have ended. The result is whether it succeeded."""
        variables = {
            "GRACEJAX_CACHE": str(self.work / f"cache-{cache}"),
            "JAX_PLATFORMS": "cpu" if device == "cpu" else "cuda,cpu",
            "PYTHONPATH": os.pathsep.join(filter(None, [str(HERE.parents[1]), os.environ.get("PYTHONPATH")])),
            "XLA_PYTHON_CLIENT_PREALLOCATE": "false",  # the checks share the card
            "JAX_ENABLE_X64": "1",
        }
        state = "lacks its input"
        if all(step.result() for step in after):
            limit = self.begin + self.patience * DEADLINES[deadline] - time.monotonic()
            with (self.out / f"{label}.log").open("w") as log:
                command = [sys.executable, *map(str, words)]
                try:
                    ended = subprocess.run(
                        command, env=os.environ | variables, stdout=log, stderr=log, timeout=limit
                    )
                    state = "failed" if ended.returncode else "done"
                except subprocess.TimeoutExpired:
                    state = "ran out of time"
        figures = self.work / f"{label}.json"
        with self._lock:
            self.steps[label] = {"state": state} | (
                json.loads(figures.read_text()) if figures.exists() else {}
            )
            self.write()
        print(f"{time.monotonic() - self.begin:4.0f} s  {label}: {state}", flush=True)
        return state == "done"

    def simulate(self, name: str, flags: str) -> bool:
        words = ["-m", "gracejax", "simulate", *flags.split(), "--no-report", "--out", self.work / name]
        return self.process(f"simulate-{name}", words, "checks" if name == "days" else name, "cpu", "inputs")

    def step(self, case: str, role: str, *after: Future) -> bool:
        """One case as the CPU's `reference`, on the device from an empty cache (`cold`), or `timed` there."""
        label, size = f"{case}-{role}", "small" if self.device == "cpu" else "full"
        words = [HERE / "gpu_step.py", self.work, label, case, size, "timed" if role == "timed" else "once"]
        device = "cpu" if role == "reference" else self.device
        # The small month is the small recovery, whose programs it takes.
        cache = f"{'recover' if (case, size) == ('month', 'small') else case}-{device}"
        return self.process(label, words, case if role == "timed" else "checks", device, cache, *after)

    def check(self, case: str) -> None:
        """Compare the device's result with the CPU's."""
        paths = [self.work / f"{case}-{role}.npz" for role in ("cold", "reference")]
        self.checks[case] = {"holds": False}
        if all(path.exists() for path in paths):
            found, wanted = map(np.load, paths)
            if found["values"].shape == wanted["values"].shape:
                apart = float(np.sqrt(np.mean(((found["values"] - wanted["values"]) / wanted["sigma"]) ** 2)))
                sigmas = float(np.abs(found["sigma"] / wanted["sigma"] - 1).max())
                holds = apart < APART and sigmas < SIGMAS_APART
                self.checks[case] = {
                    "holds": holds,
                    "sigmas_apart": apart,
                    "largest_change_of_a_sigma": sigmas,
                }
        with self._lock:
            self.write()

    def write(self) -> None:
        content = {"seconds": time.monotonic() - self.begin, "checks": self.checks, "steps": self.steps}
        (self.out / "report.json").write_text(json.dumps(content, indent=2))
        lines = [
            "The device against the CPU",
            *(f"  {case}: {_in_words(each)}" for case, each in self.checks.items()),
        ]
        for label, figures in self.steps.items():
            lines += ["", label, f"  {_in_words(figures)}"]
            lines += [f"  {_in_words(figures['facts'])}"] if figures.get("facts") else []
            lines += [
                f"  {kernel['seconds']:8.3f} s in {kernel['launches']:6} launches  {kernel['name']}"
                for kernel in figures.get("kernels", ())
            ]
        (self.out / "report.txt").write_text("\n".join(lines) + "\n")


def _in_words(figures: dict[str, Any]) -> str:
    def shown(value: Any) -> str:
        if isinstance(value, dict):
            return f"({_in_words(value)})"
        return f"{value:.3g}" if isinstance(value, float) else str(value)

    single = {key: value for key, value in figures.items() if key not in ("facts", "kernels")}
    return ", ".join(f"{key.replace('_', ' ')} {shown(value)}" for key, value in single.items())


def run(report: Report) -> None:
    is_small = report.device == "cpu"
    # A GPU's host has the cores for all checks at once. On a CPU they go in turn, and share their programs.
    with ThreadPoolExecutor(1 if is_small else 2 * len(CHECKED) + len(SIMULATIONS)) as pool:
        simulations = SMALL_SIMULATIONS if is_small else SIMULATIONS
        inputs = {name: pool.submit(report.simulate, name, flags) for name, flags in simulations.items()}
        started = {
            case: [
                pool.submit(report.step, case, role, *[inputs["days"]] * (case == "recover"))
                for role in ("cold", "reference")
            ]
            for case in CHECKED[::-1]
        }
        for case, steps in started.items():
            for step in steps:
                step.result()
            report.check(case)
        report.step("month", "timed", inputs.get("month", inputs["days"]))
    for case in CHECKED:
        report.step(case, "timed", *[inputs["days"]] * (case == "recover"))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--device", choices=("gpu", "cpu"), default="gpu", help="cpu runs small cases, as a trial"
    )
    parser.add_argument(
        "--out", type=Path, default=Path("results/gpu-report"), help="folder of the report and logs"
    )
    parser.add_argument("--patience", type=float, default=1.0, help="a factor on all time limits")
    options = parser.parse_args()
    options.out.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory() as work:
        report = Report(options.device, options.out, Path(work), options.patience)
        run(report)
    print((options.out / "report.txt").read_text())
    is_whole = all(step["state"] == "done" for step in report.steps.values())
    sys.exit(0 if is_whole and all(check["holds"] for check in report.checks.values()) else 1)


if __name__ == "__main__":
    main()
