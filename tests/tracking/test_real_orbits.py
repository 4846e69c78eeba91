"""The command `orbit` on LAGEOS-2 and on Swarm."""

import numpy as np
import pytest

import gracejax as gj
from gracejax.data.interpolation import lagrange
from gracejax.io.level1.layouts import POSITION, VELOCITY

pytestmark = pytest.mark.slow


def states_in(path):
    table = gj.read_level1(path)
    return table.gps_time, np.column_stack([table.columns[name] for name in POSITION + VELOCITY])


def test_the_normal_points_of_lageos(data, tmp_path):
    summary = gj.commands.orbit(data("slr"), out=tmp_path)
    assert summary["converged"] and summary["range_rms"] <= 0.018
    assert (summary["observations"], summary["outliers"], summary["parameters"]) == (95, 0, 8)
    assert summary["radiation_coefficient"] == pytest.approx(1.09, abs=0.04)
    assert summary["sigma_factor"] > 1.3  # the residuals of a pass are alike
    assert {row["state"] for row in summary["inputs"]} == {"used"} and "7941" in (
        tmp_path / "report.html"
    ).read_text()
    # The prediction was made before most of these ranges.
    time, states = states_in(tmp_path / "orbit.sp3")
    _, predicted = gj.io.read_prediction(data("slr/lageos2_cpf_160213_5441.sgf"))
    found = lagrange(time - predicted.start, states[:, :3], predicted.offset, 10)
    assert np.linalg.norm(found - predicted.values, axis=1).max() < 2


def test_half_a_day_of_swarm_s_positions(data, tmp_path):
    path = data("orbits/SW_OPER_SP3ACOM_2__20221231T235942_20230101T235942_0201.sp3")
    summary = gj.commands.orbit(path, out=tmp_path, end="2023-01-01T12:00:00", reference_degree=90)
    assert summary["converged"] and summary["position_rms"] < 0.05
    (time, found), (their_time, theirs) = map(states_in, (tmp_path / "orbit.sp3", path))
    error = found - theirs[np.searchsorted(their_time, time)]
    assert np.std(error[:, :3]) < 0.05 and np.std(error[:, 3:]) < 1e-4
