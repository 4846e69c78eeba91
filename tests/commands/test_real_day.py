import georinex
import numpy as np
import pytest

import gracejax as gj
from gracejax.gravity import degree_amplitudes


@pytest.mark.slow
@pytest.mark.arithmetic
def test_a_real_day_repairs_a_spoiled_field(data, tmp_path):
    field = gj.read_gravity_field(data("gravity/static/GGM05C.gfc.gz"), max_degree=180)
    spoiled = np.array(field.coefficients)
    spoiled[:, 3:13] *= 0.9
    gj.io.write_gravity_field(tmp_path / "start.gfc", gj.GravityField(*spoiled))
    with pytest.warns(gj.DataWarning):
        summary = gj.commands.recover(
            data("level1/grace-2016-02-14"),
            reference=tmp_path / "start.gfc",
            ocean_tides=data("tides/fes2004_Cnm-Snm.dat.gz"),
            min_degree=3,
            max_degree=12,
            reference_degree=180,
            short_period_degree=0,  # the plain solution is the one that makes the unweighted residuals least
            tide_corrections="none",
            out=tmp_path / "out",
        )
    assert summary["converged"]
    assert summary["range_rate_rms"] < 0.725e-6
    assert sum(finding["readings"] for finding in summary["findings"]) < 0.01 * 17280
    assert summary["days"] == 1 and summary["observations"] > 0.99 * 17280
    assert summary["position_rms"] <= 0.02
    solution = gj.read_gravity_field(tmp_path / "out/solution.gfc")
    assert field.radius * degree_amplitudes(solution.coefficients - field.coefficients).max() < 0.02
    for name in "AB":
        fitted = georinex.load(tmp_path / f"out/fitted_orbits/2016-02-14_{name}.sp3")
        given = gj.read_level1(data(f"level1/grace-2016-02-14/GNV1B_2016-02-14_{name}_02.dat"))
        seconds = (fitted.time.values - np.datetime64("2000-01-01T12")) // np.timedelta64(1, "s")
        positions = np.c_[given["xpos"], given["ypos"], given["zpos"]][np.isin(given.gps_time, seconds)]
        distance = np.linalg.norm(1e3 * fitted.position.values[:, 0] - positions, axis=1)
        assert len(distance) == 2880 and np.sqrt(np.mean(distance**2)) < 0.01
