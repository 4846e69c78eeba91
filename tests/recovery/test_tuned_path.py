"""`recover` as it is shipped, at degrees at which it takes every fast way, against the exact path."""

import numpy as np
import pytest

import gracejax as gj

pytestmark = [
    pytest.mark.slow,
    pytest.mark.arithmetic,
    pytest.mark.timeout(1500),
    pytest.mark.filterwarnings("ignore::gracejax.DataWarning"),
]


def tuned_and_exact(folder, *data, **flags):
    """The summary and the field of the default run, once it has been compared with the exact one."""
    summaries, fields = [], []
    for name, further in (("tuned", {}), ("exact", {"design": "full-rate", "precision": "double"})):
        summaries.append(gj.commands.recover(*data, **flags, **further, report=False, out=folder / name))
        fields.append(gj.read_gravity_field(folder / name / "solution.gfc"))
    tuned, exact = (np.array([field.c_sigma, field.s_sigma]) for field in fields)
    estimated = exact > 0
    apart = np.asarray(fields[0].coefficients - fields[1].coefficients)[estimated] / exact[estimated]
    change = np.abs(tuned[estimated] / exact[estimated] - 1).max()
    print(
        f"The fields are {np.sqrt(np.mean(apart**2)):.4f} sigma apart, and their sigmas {100 * change:.2f} %."
    )
    assert all(summary["converged"] and not summary["findings"] for summary in summaries)
    assert np.sqrt(np.mean(apart**2)) < 0.05
    np.testing.assert_allclose(tuned[estimated], exact[estimated], rtol=0.01)
    return summaries[0], fields[0]


def test_noisy_simulated_days_at_degree_57(tmp_path):
    case = {"days": 8, "max_degree": 57, "reference_degree": 57, "background": "static", "report": False}
    gj.commands.simulate(**case, out=tmp_path / "simulated")
    summary, field = tuned_and_exact(tmp_path, config=tmp_path / "simulated/recover.toml")
    assert summary["precision"] == "mixed" and summary["gradient_passes"] > 0
    sigma = np.array([field.c_sigma, field.s_sigma])
    error = np.asarray(
        field.coefficients - gj.read_gravity_field(tmp_path / "simulated/true.gfc").coefficients
    )
    assert 0.8 < np.sqrt(np.mean((error[sigma > 0] / sigma[sigma > 0]) ** 2)) < 1.25


def test_a_month_of_swarm_at_degree_40(data, tmp_path):
    models = {
        "reference": data("gravity/static/GGM05C.gfc.gz"),
        "ocean_tides": data("tides/fes2004_Cnm-Snm.dat.gz"),
    }
    summary, _ = tuned_and_exact(
        tmp_path, data("orbits/swarm-2019-09"), ranging="none", max_degree=40, **models
    )
    assert summary["days"] == 28 and summary["precision"] == "mixed"
