"""The traced driver, `solve` and `recover` give one solution for every feature that they share."""

import dataclasses

import jax
import numpy as np
import pytest

import gracejax as gj
from gracejax import recovery
from gracejax.recovery.unknowns import harmonics
from gracejax.signal import TimeSeries

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::gracejax.DataWarning")]
DEGREE = 8
PLAIN = {"short_period_degree": 0, "tide_corrections": "none"}  # the traced driver estimates no spectra


@pytest.fixture(scope="module")
def flown():
    options = gj.simulation.SimulationOptions(
        days=1, max_degree=DEGREE, reference_degree=DEGREE, background="static"
    )
    mission = gj.simulation.Simulation(options)
    return mission, next(iter(mission))


def without(series, first, end):
    return series[(series.offset < first) | (series.offset >= end)]


def with_covariances(day):
    """Errors of up to a meter along one axis at a third of the epochs, and covariances that say so."""
    random = np.random.default_rng(0)

    def spoiled(data):
        count = len(data.orbit)
        extra = random.uniform(0.1, 1, count) * (random.uniform(size=count) < 1 / 3)
        axis = random.normal(size=(count, 3)) / np.sqrt(3)
        covariance = 4e-4 * np.eye(3) + extra[:, None, None] ** 2 * axis[:, :, None] * axis[:, None]
        values = (
            data.orbit.values
            + np.c_[(extra * random.normal(size=count))[:, None] * axis, np.zeros((count, 3))]
        )
        stated = TimeSeries(
            day.start, data.orbit.offset, covariance[:, [0, 1, 2, 0, 0, 1], [0, 1, 2, 1, 2, 2]]
        )
        return dataclasses.replace(
            data, orbit=dataclasses.replace(data.orbit, values=values), orbit_covariance=stated
        )

    return dataclasses.replace(day, satellites=tuple(map(spoiled, day.satellites)))


def with_gaps_and_outliers(day):
    first, second = day.satellites
    first = dataclasses.replace(first, acceleration=without(first.acceleration, 30000, 31500))
    second = dataclasses.replace(second, orbit=without(second.orbit, 50000, 54000))
    spikes = 1e-4 * np.isin(day.range_rate.offset, [7000, 70000])
    rates = without(dataclasses.replace(day.range_rate, values=day.range_rate.values + spikes), 60000, 66000)
    return dataclasses.replace(day, satellites=(first, second), range_rate=rates)


CASES = {
    "position covariances, gaps and outliers": (
        {},
        lambda day: with_gaps_and_outliers(with_covariances(day)),
    ),
    "empirical accelerations and regularization": (
        {"non_gravitational": "empirical", "empirical_interval": 1800, "regularization": "kaula", **PLAIN},
        lambda day: day,
    ),
    "laser ranging with its parameters": (
        {"ranging": "lri", "laser_scale": True, "laser_time_offset": True},
        lambda day: day,
    ),
    "one satellite": (PLAIN, lambda day: gj.sensors.Observations(day.start, day.satellites[:1])),
}


def assert_agree(value, sigma, wanted, wanted_sigma):
    assert (np.abs(value - wanted) <= 0.02 * wanted_sigma).all()
    np.testing.assert_allclose(sigma, wanted_sigma, rtol=0.005)


@pytest.mark.parametrize("case", CASES)
def test_the_drivers_agree(flown, case):
    (mission, simulated), (settings, spoil) = flown, CASES[case]
    options = recovery.RecoveryOptions(max_degree=DEGREE, **settings)
    day = spoil(simulated.observations(options.ranging))
    given, keywords = ([day], mission.reference, (), options), {"rotation": mission.rotation}
    solution = recovery.recover(*given, **keywords)
    assert solution.converged and solution.short_period is None

    estimate = recovery.solve(*recovery.linear_problem(*given, **keywords, solution=solution))
    assert_agree(estimate.change, estimate.sigma, solution.change, solution.sigma)

    forces = harmonics(mission.reference, options)
    traced = gj.adjust(recovery.daily_arc(day, forces, options, **keywords), forces, driver="traced")
    assert traced.converged and traced.variance_factors == pytest.approx(solution.variance_factors, rel=0.01)
    for name in traced.names:
        assert_agree(
            traced[name].value,
            traced[name].sigma,
            solution.adjustment[name].value,
            solution.adjustment[name].sigma,
        )


def test_one_pass_of_solve_weights_the_positions_by_their_covariances(flown):
    mission, simulated = flown
    day = with_gaps_and_outliers(with_covariances(simulated.observations()))
    given = [day], mission.reference, (), recovery.RecoveryOptions(max_degree=DEGREE, iterations=1)
    solution = recovery.recover(*given, rotation=mission.rotation)
    estimate = recovery.solve(*recovery.linear_problem(*given, rotation=mission.rotation))
    assert_agree(estimate.change, estimate.sigma, solution.change, solution.sigma)


def test_solve_takes_the_estimated_spectra_and_refuses_short_arcs(flown):
    mission, simulated = flown
    spectra = {"range_rate_spectrum": "estimated", "position_spectrum": "estimated"}
    given = (
        [simulated.observations()],
        mission.reference,
        (),
        recovery.RecoveryOptions(max_degree=DEGREE, **spectra),
    )
    solution = recovery.recover(*given, rotation=mission.rotation)
    estimate = recovery.solve(*recovery.linear_problem(*given, rotation=mission.rotation, solution=solution))
    assert_agree(estimate.change, estimate.sigma, solution.change, solution.sigma)
    with pytest.raises(gj.InputError, match="cannot be traced"):
        recovery.linear_problem(*given[:3], recovery.RecoveryOptions(approach="short-arc"))


def test_the_sigmas_of_solve_have_their_derivative(flown):
    mission, simulated = flown
    day = with_gaps_and_outliers(with_covariances(simulated.observations()))
    options = recovery.RecoveryOptions(max_degree=DEGREE)
    problem, inputs = recovery.linear_problem(
        [day], mission.reference, (), options, rotation=mission.rotation
    )

    def quantities(factors):
        ranging = gj.sensors.KBand(1e-6 * factors[0], np.array(0.0018))
        level = factors[1] * inputs.noise.accelerometer_level
        estimate = recovery.solve(problem, inputs.replace(ranging=ranging, accelerometer_level=level))
        return 1e12 * jax.numpy.stack([estimate.sigma[0, 8, 3], estimate.change[0, 8, 3]])

    slope = jax.jvp(quantities, (np.ones(2),), (np.array([1.0, -0.5]),))[1]
    step = 1e-3 * np.array([1.0, -0.5])
    np.testing.assert_allclose(slope, (quantities(1 + step) - quantities(1 - step)) / 2e-3, rtol=1e-3)
