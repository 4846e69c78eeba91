"""Readings off the grid, in arcs of any length."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from integrator import FIELD, GRAVITY, ROTATION, START, STATE, integrated

import gracejax as gj
from gracejax import InputError
from gracejax.arcs.measuring import at_epochs, satellite_states
from gracejax.estimation import ColoredNoise, GaussMarkovNoise, WhiteNoise
from gracejax.sensors import PositionSensor

TIMES = np.sort(np.r_[0, np.random.default_rng(0).uniform(0, 6000, 300), 6000])
RECEIVER = PositionSensor("A", WhiteNoise(0.02))


def bare(state=STATE, forces=(), own=(), duration=6000):
    orbit = gj.propagate([GRAVITY, *forces], state, START, duration, rotation=ROTATION)
    return gj.Arc(START, [gj.Satellite("A", orbit, own)], rotation=ROTATION)


@pytest.mark.parametrize("driver", ["streamed", pytest.param("traced", marks=pytest.mark.slow)])
def test_an_arc_of_100_minutes_gives_the_initial_position_to_a_tenth_of_a_millimetre(driver):
    arc = bare(STATE + np.array([300, -200, 100, 0.2, 0.1, -0.3]))
    fit = gj.adjust(arc.with_measurement(RECEIVER, TIMES, integrated(TIMES)[:, :3]), [GRAVITY], driver=driver)
    assert fit.converged and np.abs(fit["A:initial_state"].value[0, :3] - STATE[:3]).max() < 1e-4
    np.testing.assert_array_equal(fit.times["position:A"][0], TIMES)
    assert np.abs(fit.residuals["position:A"][0]).max() < 1e-4


@pytest.mark.slow
def test_a_burn_comes_back_from_readings_within_and_around_it():
    true = {"time": 2002.3, "duration": 62.0, "delta_v": np.array([0.06, -0.02, 0.01])}
    guess = {"time": 1990.0, "duration": 70.0, "delta_v": np.array([0.05, 0, 0])}
    burn = gj.forces.Burn(**{name: gj.Unknown(name, value) for name, value in guess.items()})
    times = np.unique(np.r_[TIMES, np.arange(1981.3, 2090, 3.0)])
    arc = bare(own=[burn]).with_measurement(RECEIVER, times, integrated(times, tuple(true.values()))[:, :3])
    fit = gj.adjust(arc, [GRAVITY], iterations=20)
    assert fit.converged and np.abs(fit.residuals["position:A"][0]).max() < 1e-3
    for name, value in true.items():
        assert (np.abs(fit[name].value - value) < 0.05 * fit[name].sigma).all(), name


def test_states_beside_an_impulse_do_not_feel_its_kink():
    burn, times = (
        (2002.3, 0.0, np.array([1.0, 0, 0])),
        np.r_[np.arange(1980.5, 2000), np.arange(2005.5, 2030)],
    )
    arc = gj.arcs.simulate(bare(forces=[gj.forces.Burn(*burn)]), RECEIVER, times)
    assert np.abs(arc.measurements[0].values[: len(times)] - integrated(times, burn)[:, :3]).max() < 1e-4
    inside = np.linspace(2000.2, 2004.8, 24)
    arc = gj.arcs.simulate(arc, RECEIVER, inside)
    assert np.abs(arc.measurements[1].values[:24] - integrated(inside, burn)[:, :3]).max() < 2


def test_a_state_a_second_later_is_that_of_the_orbit():
    arc = bare()
    state = at_epochs(satellite_states(arc, [arc.satellites[0].orbit])["A"], np.array([100, 700]))
    later, wanted = state.after(np.array([1.0, -0.3])), integrated([501.0, 3499.7])
    assert np.abs(later.position - wanted[:, :3]).max() < 1e-5
    assert np.abs(later.velocity - wanted[:, 3:]).max() < 3e-5
    earth = gj.frames.environment_at(START, [501.0, 3499.7], ROTATION)
    np.testing.assert_allclose(later.environment.rotation, earth.rotation, rtol=0, atol=1e-12)


class Tagged(gj.Sensor):
    """Earth-fixed positions by a clock that is late, plus a term that comes with each reading."""

    lateness: jax.Array

    def measure(self, satellite):
        state = satellite.after(self.lateness)
        return state.environment.to_earth_fixed(state.position) + satellite.given("offset")


@pytest.mark.slow
def test_off_the_grid_a_field_has_the_sigmas_of_nearly_the_same_epochs_on_it():
    """The two share no interpolation of their partials."""
    time, forces = np.arange(0, 10800, 30.0), [gj.forces.Harmonics(2, 4, FIELD, sigma=1e-6)]
    sensor = PositionSensor("A", GaussMarkovNoise(0.02, 60.0))
    for design in ("band-limited", "full-rate"):
        on, off = (
            gj.adjust(
                gj.arcs.simulate(bare(duration=10800), sensor, each), forces, iterations=1, design=design
            )
            for each in (time + 15, time + 15.001)
        )
        np.testing.assert_allclose(off["gravity"].sigma, on["gravity"].sigma, rtol=1e-4)
        assert np.abs(off["gravity"].value / off["gravity"].sigma).max() < 0.01


@pytest.mark.slow
def test_a_clock_s_offset_has_a_gradient_by_the_readings():
    given = {"offset": np.random.default_rng(1).normal(size=(len(TIMES), 3))}
    sensor = Tagged("A", WhiteNoise(0.02), gj.Unknown("late", 0.0, sigma=1.0))
    arc = gj.arcs.simulate(bare(), sensor, TIMES, truth={"late": 1e-3}, given=given)
    arc = gj.arcs.simulate(arc, RECEIVER, TIMES)

    def lateness(values):
        first = dataclasses.replace(arc.measurements[0], values=values)
        return gj.adjust(
            dataclasses.replace(arc, measurements=[first, arc.measurements[1]]), [GRAVITY], iterations=1
        )["late"].value

    values = arc.measurements[0].values
    found, slope = jax.jit(jax.value_and_grad(lateness))(values)
    shifted = (
        gj.arcs.simulate(bare(), sensor, TIMES, truth={"late": 2e-3}, given=given).measurements[0].values
    )
    assert found == pytest.approx(1e-3, rel=1e-4) and np.vdot(slope, shifted - values) == pytest.approx(
        1e-3, rel=1e-4
    )


@pytest.mark.slow
def test_laser_ranging_at_its_own_two_seconds_has_the_sigmas_of_the_grid():
    leader = bare(integrated([30.0])[0], duration=10800).satellites[0].orbit
    arc = gj.Arc(START, [*bare(duration=10800).satellites, gj.Satellite("B", leader)], rotation=ROTATION)
    for name in "AB":
        arc = gj.arcs.simulate(arc, PositionSensor(name, WhiteNoise(0.02)), arc.time[::60])
    link = gj.sensors.RangeRateSensor(("A", "B"), gj.sensors.Laser())
    forces = [gj.forces.Harmonics(2, 4, FIELD, sigma=1e-6)]
    on, beside, own = (
        gj.adjust(gj.arcs.simulate(arc, link, time, jax.random.key(0)), forces, iterations=1)["gravity"]
        for time in (arc.time, arc.time + 0.001, np.arange(0.7, 10800, 2.0))
    )
    np.testing.assert_allclose(beside.sigma, on.sigma, rtol=1e-4)
    # Where the readings begin and end counts too: moving those of the grid by 3.7 s changes sigmas by 1.5 %.
    np.testing.assert_allclose(own.sigma, on.sigma, rtol=0.015)
    assert np.abs(own.value / own.sigma).max() < 3.5


def test_correlated_noise_is_drawn_for_uneven_times():
    times = np.cumsum(np.resize([0.1, 1.1], 9000))
    sensor = PositionSensor("A", GaussMarkovNoise(2.0, 1.0))
    noisy, clean = (
        gj.arcs.simulate(bare(), sensor, times, key).measurements[0].values
        for key in (jax.random.key(0), None)
    )
    noise = (noisy - clean)[:9000] / 2
    found = [np.mean(noise**2), np.mean(noise[1::2] * noise[:-1:2]), np.mean(noise[2::2] * noise[1:-1:2])]
    np.testing.assert_allclose(found, [1, np.exp(-1.1), np.exp(-0.1)], atol=0.04)


@pytest.mark.parametrize(
    ("noise", "times", "words"),
    [
        (WhiteNoise(1), [2.5, 1.5], "must increase"),
        (WhiteNoise(1), [1.5, np.nan], "must increase"),
        (WhiteNoise(1), [1.5, 6000.1], "from zero to 6000"),
        (ColoredNoise(jnp.ones_like), [1.0, 2.0, 3.4], "evenly spaced"),
        (ColoredNoise(jnp.ones_like), [1.0, 1.001], "1,000,000 are allowed"),
        (GaussMarkovNoise(1, 1, estimated=True), [1.5, 2.5], "State the noise"),
    ],
)
def test_times_that_cannot_be_taken_are_refused(noise, times, words):
    with pytest.raises(InputError, match=words):
        bare().with_measurement(PositionSensor("A", noise), times, np.zeros((len(times), 3)))


def test_short_arcs_refuse_them():
    with pytest.raises(InputError, match="has its own epochs"):
        gj.adjust(gj.arcs.simulate(bare(), RECEIVER, TIMES), [GRAVITY], approach="short-arc")


class Gradiometer(gj.Sensor):
    senses_gravity = True

    def measure(self, satellite):
        return satellite.gravity_gradient[:, 0, 0]


@pytest.mark.slow
def test_a_gradiometer_senses_the_field_at_its_own_epochs():
    arc, sensor = bare(duration=10800), Gradiometer("A", WhiteNoise(1e-13))
    arc = gj.arcs.simulate(arc, PositionSensor("A", WhiteNoise(30.0)), arc.time[::60])
    on, off = (
        gj.arcs.analyze(
            gj.arcs.simulate(arc, sensor, arc.time[::6] + shift, forces=[GRAVITY]),
            [gj.forces.Harmonics(2, 3, FIELD)],
        )
        for shift in (15, 15.001)
    )
    np.testing.assert_allclose(off.sigma("gravity"), on.sigma("gravity"), rtol=1e-4)
    assert off.contribution("gravity")["gradiometer"].mean() > 0.5


@pytest.mark.slow
def test_the_traced_driver_finds_an_impulse_among_the_forces_on_all():
    true = 2002.3, 0.0, np.array([0.06, -0.02, 0.01])
    burn = gj.forces.Burn(gj.Unknown("time", 1999.0), 0.0, gj.Unknown("delta_v", [0.05, 0, 0]))
    arc = bare().with_measurement(
        RECEIVER, TIMES[TIMES // 5 != 400], integrated(TIMES[TIMES // 5 != 400], true)[:, :3]
    )
    fit = gj.adjust(arc, [GRAVITY, burn], driver="traced")
    assert fit.converged and fit["time"].value == pytest.approx(true[0], abs=1e-3)
    np.testing.assert_allclose(fit["delta_v"].value, true[2], atol=1e-7)
