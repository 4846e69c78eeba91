"""`recover` as it is shipped, at a degree at which it takes every fast way, against the exact path."""

import numpy as np
import pytest

import gracejax as gj


@pytest.mark.slow
@pytest.mark.arithmetic
@pytest.mark.timeout(1500)
@pytest.mark.filterwarnings("ignore::gracejax.DataWarning")
def test_noisy_simulated_days_at_degree_57(tmp_path):
    case = {"days": 8, "max_degree": 40, "reference_degree": 57, "background": "static", "report": False}
    gj.commands.simulate(**case, out=tmp_path)

    def recovered(name, **flags):
        summary = gj.commands.recover(
            config=tmp_path / "recover.toml", max_degree=57, report=False, out=tmp_path / name, **flags
        )
        assert summary["converged"] and not summary["findings"]
        field = gj.read_gravity_field(tmp_path / name / "solution.gfc")
        return np.asarray(field.coefficients), np.array([field.c_sigma, field.s_sigma]), summary["plan"]

    tuned, tuned_sigma, plan = recovered("tuned")
    assert [(stage["degree"], stage["rows"]) for stage in plan["stages"]] == [
        (40, "staircase"),
        (57, "staircase"),
    ]
    assert plan["stages"][-1]["precision"] != "float64" and not plan["fallbacks"]
    exact, sigma, _ = recovered("exact", design="full-rate", precision="double")
    truth = np.asarray(gj.read_gravity_field(tmp_path / "true.gfc").coefficients)

    def distance(other):
        return np.sqrt(np.mean(((tuned - other)[sigma > 0] / sigma[sigma > 0]) ** 2))

    assert distance(exact) < 0.05 and 0.8 < distance(truth) < 1.25
    np.testing.assert_allclose(tuned_sigma, sigma, rtol=0.01)
