"""The GPU report, on the CPU with its small cases."""

import json
import subprocess
import sys
from pathlib import Path

import pytest

SCRIPT = Path(__file__).parents[2] / "experiments/benchmarks/gpu_report.py"
CHECKED = ("recover", "gradient", "calibration", "sweep")


def report(out, *flags):
    ended = subprocess.run(
        [sys.executable, SCRIPT, "--device", "cpu", "--out", out, *flags], capture_output=True
    )
    return ended.returncode, json.loads((out / "report.json").read_text())


@pytest.mark.slow
@pytest.mark.timeout(1200)
def test_every_case_is_checked_timed_and_profiled(tmp_path):
    status, found = report(tmp_path, "--patience", "4")
    assert status == 0, (tmp_path / "report.txt").read_text()
    assert {case: check["holds"] for case, check in found["checks"].items()} == dict.fromkeys(CHECKED, True)
    for case in (*CHECKED, "month"):
        timed = found["steps"][f"{case}-timed"]
        assert 0 < timed["warm_seconds"] < timed["process_seconds"] and 0 <= timed["host_share"] < 1
        assert timed["host_gigabytes"] > 0.1 and timed["kernels"][0]["seconds"] > 0
    assert found["steps"]["month-timed"]["facts"]["converged"]
    assert "launches" in (tmp_path / "report.txt").read_text()


def test_steps_that_run_out_of_time_are_named_and_stop_no_other(tmp_path):
    status, found = report(tmp_path, "--patience", "0")
    assert status == 1 and not any(check["holds"] for check in found["checks"].values())
    assert found["steps"]["sweep-timed"]["state"] == "ran out of time"
    assert found["steps"]["recover-cold"]["state"] == "lacks its input"
