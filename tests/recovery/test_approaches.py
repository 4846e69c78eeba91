import numpy as np
import pytest

import gracejax as gj

pytestmark = pytest.mark.slow


def recover(data, out, **flags):
    folder = data("closed-loop")
    reference, truth = (folder / f"{name}.gfc.gz" for name in ("reference", "true"))
    settings = {"max_degree": 16, "background": "static", "non_gravitational": "none", "report": False}
    summary = gj.commands.recover(folder, reference=reference, out=out, **settings, **flags)
    found, start, true = (
        gj.read_gravity_field(p).coefficients for p in (out / "solution.gfc", reference, truth)
    )
    return summary, np.linalg.norm(found - true) / np.linalg.norm(start - true)


@pytest.mark.parametrize("approach", ["short-arc", "acceleration"])
def test_short_arcs_recover_the_field_that_groops_simulated(data, tmp_path, approach):
    summary, error = recover(data, tmp_path, approach=approach)
    assert error < 1e-3 and summary["converged"] and summary["position_rms"] < 1e-4
    assert summary["parameters"] == 17**2 - 4 + 3 * 42 * 12


def test_an_arc_of_half_a_revolution_is_refused(data, tmp_path):
    with pytest.raises(gj.InputError, match="half a revolution"):
        recover(data, tmp_path, approach="short-arc", arc_length=2800)
