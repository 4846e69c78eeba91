"""Burns, forces that switch, and orbits that go backwards."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from integrator import GRAVITY, ROTATION, START, STATE, integrated

import gracejax as gj
from gracejax import InputError
from gracejax.forces import Burn

DELTA_V, END = np.array([0.5, -0.3, 0.2]), 10800.0


def flown(*forces, state=STATE, start=START, duration=END):
    return gj.propagate([GRAVITY, *forces], state, start, duration, rotation=ROTATION)


@pytest.mark.parametrize("time", [0.0, 1000.0, 1003.7])
@pytest.mark.parametrize("duration", [0.0, 3.0, 62.0, 4000.0])
def test_a_burn_is_within_a_millimetre_at_every_epoch(time, duration):
    orbit = flown(Burn(time=time, duration=duration, delta_v=DELTA_V))
    epochs = np.r_[1:4, 198:216, 2160]
    wanted = integrated(5.0 * epochs, (time, duration, DELTA_V))
    assert orbit.converged and np.abs(orbit.position[epochs] - wanted[:, :3]).max() < 1e-3


def test_a_large_burn_converges():
    orbit = flown(Burn(time=500.0, duration=300.0, delta_v=100 * DELTA_V))
    assert np.abs(orbit.position[-1] - integrated([END], (500.0, 300.0, 100 * DELTA_V))[0, :3]).max() < 0.1


@jax.jit
@jax.jacrev
def derivatives(numbers):
    return flown(
        Burn(numbers[0], numbers[1], numbers[2:5]), state=STATE + jnp.r_[0, 0, 0, numbers[5:]]
    ).position[-1]


@pytest.mark.slow
@pytest.mark.parametrize(("time", "duration"), [(1003.7, 0.0), (1000.0, 0.0), (1000.0, 3.0), (1003.7, 62.0)])
def test_its_derivatives_are_those_of_the_independent_integrator(time, duration):
    numbers = np.r_[time, duration, DELTA_V, 0, 0, 0]

    def end(numbers):
        return integrated([END], (*numbers[:2], numbers[2:5]), STATE + np.r_[0, 0, 0, numbers[5:]])[0, :3]

    found = np.asarray(derivatives(numbers))
    for index, step in enumerate([1.0, 1.0, *[1e-2] * 6]):
        if index == 1 and not duration:  # an impulse has the axes of before, and a burn those that it turns
            wanted = found[:, 0] / 2
        else:
            wanted = (end(numbers + step * np.eye(8)[index]) - end(numbers - step * np.eye(8)[index])) / (
                2 * step
            )
        assert np.linalg.norm(found[:, index] - wanted) < 1e-4 * np.linalg.norm(wanted), index


def test_an_orbit_goes_back_through_a_burn_to_where_it_began():
    there = flown(Burn(1003.7, 62.0, DELTA_V))
    end = gj.frames.gps_seconds(START) + int(END)
    back = flown(Burn(1003.7 - END, 62.0, DELTA_V), state=there.state[-1], start=end, duration=-END)
    assert back.offset[-1] == -END and np.abs(back.position[::-1] - there.position).max() < 1e-4
    arc = gj.Arc(START, [gj.Satellite("A", back)], rotation=ROTATION)
    np.testing.assert_array_equal(arc.satellites[0].orbit, back.state[::-1])


def test_its_time_counts_from_a_start_between_two_seconds():
    burn = Burn(1003.7, 62.0, DELTA_V)
    assert np.abs(flown(burn, start="2020-01-01T00:00:00.5").position - flown(burn).position).max() < 1e-4


class Thruster(gj.forces.Force):
    begin: jax.Array
    end: jax.Array
    width: jax.Array

    def acceleration(self, state):
        on, off = (
            jax.nn.sigmoid((state.environment.offset - t) / self.width) for t in (self.begin, self.end)
        )
        return 1e-4 * (on - off)[:, None] * state.velocity / jnp.linalg.norm(state.velocity, axis=1)[:, None]


@pytest.mark.parametrize("end", [1004.0, 1063.0])
def test_a_user_s_force_that_switches_is_not_converged(end):
    sharp = jax.tree.map(jnp.asarray, Thruster(1001.0, end, 1e-6))
    with pytest.raises(InputError, match=r"not converged: the force Thruster .* about 100\d s .*Burn"):
        flown(sharp)
    smooth = flown(jax.tree.map(jnp.asarray, Thruster(1001.0, end, 15.0)))
    assert smooth.converged
    arc = gj.Arc(START, [gj.Satellite("A", smooth, [sharp])], rotation=ROTATION)
    arc = arc.with_measurement(gj.sensors.PositionSensor("A", gj.estimation.WhiteNoise(1)), [0], [STATE[:3]])
    with pytest.raises(InputError, match="the force Thruster"):
        gj.adjust(arc, [GRAVITY])


@pytest.mark.slow
def test_under_jit_the_result_says_so():
    sharp = jax.tree.map(jnp.asarray, Thruster(1001.0, 1004.0, 1e-6))
    assert not jax.jit(lambda force: flown(force).converged)(sharp)


@pytest.mark.parametrize(
    ("numbers", "words"),
    [
        ((0, -1, DELTA_V), "Give zero or more"),
        ((0, 1, 0.1), "three numbers"),
        ((np.nan, 1, DELTA_V), "not finite"),
        ((gj.Unknown("t", basis=gj.signal.Trend()), 1, DELTA_V), "no basis"),
    ],
)
def test_wrong_numbers_are_refused(numbers, words):
    with pytest.raises(InputError, match=words):
        Burn(*numbers)


def test_the_simulator_refuses_a_burn():
    with pytest.raises(InputError, match="repeat each day"):
        gj.simulation.Simulation(forces=[Burn(0, 1, DELTA_V)])
