"""The methods against runs of `recover`, in the cases of experiments/design/against_recover.py."""

import functools
import runpy
from pathlib import Path

import numpy as np
import pytest

from gracejax import InputError, commands, read_gravity_field
from gracejax.design import Mission, quick_look, sweep
from gracejax.forces import ShortPeriodProcess, TideErrors
from gracejax.io import read_hdf5
from gracejax.recovery import RecoveryOptions, recover
from gracejax.sensors import Accelerometer, KBand
from gracejax.simulation import Simulation, SimulationOptions

STUDY = runpy.run_path(str(Path(__file__).parents[2] / "experiments/design/against_recover.py"))
DESIGNS, POLAR = STUDY["DESIGNS"], STUDY["POLAR"]


def by_degree(sigma):
    return np.linalg.norm(sigma, axis=(0, 2))


@functools.cache
def days_of(name, index):
    return [day.observations() for day in STUDY["flown"](DESIGNS[name][index])]


def recovered(name, alike=False):
    days = [day for index in range(len(DESIGNS[name])) for day in days_of(name, index)]
    return by_degree(STUDY["recovered"](days, alike))


def predicted(name, method):
    return by_degree(
        quick_look(Mission(DESIGNS[name], 5 * 86400.0, KBand(), Accelerometer()), 30, method).sigma
    )


@pytest.mark.slow
@pytest.mark.parametrize("name", ["two pairs", "cartwheel"])
def test_the_numerical_method_has_the_sigmas_of_recover(name):
    np.testing.assert_allclose(predicted(name, "numerical"), recovered(name), rtol=0.1)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["pendulum", "cartwheel"])
def test_the_default_method_is_right_for_turning_formations(name):
    np.testing.assert_allclose(predicted(name, "auto")[6:], recovered(name, alike=True)[6:], rtol=0.25)


@pytest.mark.slow
def test_the_numerical_method_predicts_the_default_solution_under_aliasing():
    degrees = {"max_degree": 12, "reference_degree": 12, "aliasing_degree": 12}
    flight = Simulation(SimulationOptions(days=5, background="static", aliasing=True, **degrees), pair=POLAR)
    days = [day.observations() for day in flight]
    solution = recover(days, flight.reference, (), RecoveryOptions(max_degree=12), rotation=flight.rotation)
    aliasing = ShortPeriodProcess(max_degree=12), TideErrors(max_degree=12)
    errors = quick_look(Mission(POLAR, 5 * 86400.0, KBand(), Accelerometer(), aliasing=aliasing), 12)
    np.testing.assert_allclose(by_degree(errors.sigma), by_degree(solution.sigma), rtol=0.25)
    true_error = solution.error(flight.true_field)[errors.sigma > 0] / errors.sigma[errors.sigma > 0]
    assert 0.8 < np.mean(true_error**2) ** 0.5 < 1.25


def test_a_sweep_ranks_the_formations():
    mission = Mission(POLAR, 5 * 86400.0, KBand(), Accelerometer())
    grid = sweep(mission, {"formation": ["pendulum", "inline"]}, 10)
    assert grid.method == "hill" and grid.values(grid.best()) == {"formation": "inline"}
    # For an inline pair, the two fast methods share no transfer function.
    np.testing.assert_allclose(grid.geoid_error[1, 5:], quick_look(mission, 10).geoid_error[5:], rtol=0.05)


@pytest.mark.slow
def test_the_same_flags_give_the_instruments_of_simulate_and_recover(tmp_path):
    flags = {"noise": "nggm", "formation": "pendulum", "days": 2, "max_degree": 8, "report": False}
    commands.simulate(out=tmp_path / "flown", reference_degree=8, background="static", **flags)
    commands.recover(
        config=tmp_path / "flown/recover.toml", out=tmp_path / "solved", iterations=1, report=False
    )
    commands.design_quick_look(out=tmp_path / "designed", method="numerical", **flags)
    field = read_gravity_field(tmp_path / "solved/solution.gfc")
    np.testing.assert_allclose(
        by_degree(read_hdf5(tmp_path / "designed/result.h5")["sigma"]),
        by_degree([field.c_sigma, field.s_sigma]),
        rtol=0.1,
    )


def test_the_numerical_method_keeps_within_a_containers_memory(monkeypatch):
    monkeypatch.setattr("gracejax.recovery.memory._control_group_limits", lambda: [1000])
    with pytest.raises(InputError, match="Lower the maximum degree"):
        predicted("pendulum", "numerical")
