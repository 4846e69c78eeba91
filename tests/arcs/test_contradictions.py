"""What contradicts itself is refused, and no failure looks like a good result."""

import jax
import numpy as np
import pytest

import gracejax as gj
from gracejax import InputError
from gracejax.estimation import WhiteNoise

START, ROTATION = "2020-01-01", gj.frames.EarthRotationAngle()


def test_an_orbit_keeps_its_own_start_and_step(small):
    def arc(start, duration=10800, step=5, state=small.state):
        orbit = gj.propagate([small.gravity], state, START, duration, step, rotation=ROTATION)
        return gj.Arc(start, [gj.Satellite("A", orbit).with_forces()], rotation=ROTATION)

    assert arc(START).steps == 2160
    for start in ("2020-01-02", "2020-01-01T00:00:00Z"):
        with pytest.raises(InputError, match="The orbit of A starts at 2020-01-01T00:00:00"):
            arc(start)
    with pytest.raises(InputError, match="starts at"):
        jax.eval_shape(lambda state: arc("2020-01-02", state=state), small.state)
    with pytest.raises(InputError, match="has steps of 10 s"):
        arc(START, 21600, 10)


def test_the_earth_attracts_once(small):
    difference = small.field.plus(-small.field.with_max_degree(0).coefficients)
    whole = gj.forces.Harmonics(2, 3, small.field)
    for forces, cause in (
        ([gj.forces.Harmonics(2, 4)], "lacks the Earth's attraction"),
        ([gj.forces.StaticGravity(difference)], "lacks the Earth's attraction"),
        (list(gj.forces.iers2010_forces().values()), "lacks the Earth's attraction"),
        ([], "lacks the Earth's attraction"),
        ([small.gravity, whole], "attraction 2 times"),
    ):
        with pytest.raises(InputError, match=cause):
            gj.propagate(forces, small.state, START, 600)
        with pytest.raises(InputError, match=cause):
            gj.adjust(small.arc(), forces)


@pytest.mark.parametrize("driver", ["streamed", "traced"])
def test_readings_without_noise_have_the_sigmas_of_the_stated_noise(small, driver):
    bare = gj.Arc(START, [gj.Satellite("A", small.flown(0))], rotation=ROTATION)
    arc = gj.arcs.simulate(bare, gj.sensors.PositionSensor("A", WhiteNoise(0.02)), bare.time[::12])
    fit, stated = (
        gj.adjust(arc, [small.gravity], driver=driver),
        gj.adjust(arc, [small.gravity], iterations=1),
    )
    assert fit.converged and fit.variance_factors == {"position": 1}
    np.testing.assert_allclose(fit["A:initial_state"].sigma, stated["A:initial_state"].sigma, rtol=1e-6)


def test_residuals_come_with_their_times_and_only_where_there_was_a_reading(small):
    bare = gj.Arc(START, [gj.Satellite("A", small.flown(0))], rotation=ROTATION)
    time = np.sort(np.random.default_rng(0).choice(bare.time[::12], 91, replace=False))
    true = np.asarray(bare.satellites[0].orbit)[(time / 5).astype(int), :3]
    positions = true + 0.01 * np.random.default_rng(1).normal(size=true.shape)

    def fitted(positions):
        arc = bare.with_measurement(gj.sensors.PositionSensor("A", WhiteNoise(0.01)), time, positions)
        return gj.adjust(arc, [small.gravity])

    fit = fitted(positions)
    (residuals,), (times,) = fit.residuals["position:A"], fit.times["position:A"]
    np.testing.assert_array_equal(times, time)
    np.testing.assert_allclose(
        residuals, positions - fit.arcs[0].orbits["A"][(time / 5).astype(int), :3], atol=1e-8
    )
    assert np.std(residuals) == pytest.approx(np.std(positions - true), rel=0.03) and fit.arcs[0].weights[
        "position:A"
    ].shape == (91,)
    assert jax.eval_shape(lambda given: fitted(given).residuals["position:A"][0], positions).shape == (91, 3)
