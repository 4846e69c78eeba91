"""Missions of unlike members, against the analysis of integrated arcs and against `recover`."""

import dataclasses

import equinox as eqx
import jax.numpy as jnp
import numpy as np
import pytest

import gracejax as gj
from gracejax import InputError
from gracejax.design import Bathtub, Member, Mission, optimize, quick_look, sweep
from gracejax.dynamics import Pair
from gracejax.estimation import ColoredNoise, WhiteNoise
from gracejax.frames import EarthRotationAngle
from gracejax.recovery.parameters import empirical_acceleration
from gracejax.sensors import Accelerometer, GradiometerSensor, KBand, Laser, PositionSensor, RangeRateSensor
from gracejax.sensors.ranging import Ranging

DEGREE, DAY, START = 6, 86400.0, "2020-01-01"
PAIR = Pair(450e3, np.radians(89), 200e3)
FIELD, ROTATION = gj.gravity.bundled_field(DEGREE), EarthRotationAngle()
FORCES = [gj.forces.StaticGravity(FIELD)]


def by_degree(sigma):
    return np.linalg.norm(sigma, axis=(0, 2))[2:]


def predicted(*members, days=1):
    return by_degree(quick_look(Mission(members, days * DAY), DEGREE).sigma)


def orbit_at(phase):
    state = dataclasses.replace(PAIR, phase=phase).initial_states(FIELD, START, ROTATION)[0]
    return gj.propagate(FORCES, state, START, DAY, rotation=ROTATION)


def analyzed(names, sensors, forces=()):
    phases = -np.arange(len(names)) * PAIR.separation / float(PAIR.radius)
    satellites = [
        gj.Satellite(name, orbit_at(phase), forces) for name, phase in zip(names, phases, strict=True)
    ]
    arc = gj.Arc(START, satellites, rotation=ROTATION)
    for sensor, stride in sensors:
        shape = (len(arc.time[::stride]),) + (3,) * (not isinstance(sensor, RangeRateSensor))
        arc = arc.with_measurement(sensor, arc.time[::stride], np.zeros(shape))
    sigma = gj.arcs.analyze(arc, [gj.forces.Harmonics(2, DEGREE, FIELD)]).sigma("gravity")
    return by_degree(gj.gravity.Numbering(2, DEGREE).unpack(sigma))


@pytest.mark.slow
def test_a_chain_has_the_sigmas_of_its_arc():
    links = [(RangeRateSensor(pair, KBand()), 1) for pair in (("A", "B"), ("B", "C"))]
    receivers = [(PositionSensor(name, WhiteNoise(0.02)), 60) for name in "ABC"]
    np.testing.assert_allclose(
        predicted(Member(PAIR, KBand(), satellites=3)), analyzed("ABC", links + receivers), 0.1
    )


@pytest.mark.slow
def test_a_gradiometer_has_the_sigmas_of_its_arc():
    noise = Bathtub(1e-11, 5e-3)
    sensors = [(GradiometerSensor("A", ColoredNoise(noise)), 6), (PositionSensor("A", WhiteNoise(1e3)), 6)]
    member = Member.single(450e3, np.radians(89), position_sigma=1e3, gradiometer=noise)
    empirical = empirical_acceleration("A", gj.recovery.RecoveryOptions().for_satellites(1))
    np.testing.assert_allclose(predicted(member), analyzed("A", sensors, [empirical]), rtol=0.1)


@pytest.mark.slow
def test_a_single_satellite_has_the_sigmas_of_recover():
    orbit = orbit_at(0.0)
    series = gj.signal.TimeSeries(orbit.start, np.asarray(orbit.offset), np.asarray(orbit.state))
    day = gj.sensors.Observations(orbit.start, (gj.sensors.SatelliteData("S", series, "inertial"),))
    options = gj.recovery.RecoveryOptions(max_degree=DEGREE, iterations=1)
    sigma = gj.recovery.recover([day], FIELD, (), options, rotation=ROTATION).sigma
    np.testing.assert_allclose(predicted(Member.single(450e3, np.radians(89))), by_degree(sigma), rtol=0.1)


def test_each_pair_has_its_own_instruments():
    def weight(*members):
        return quick_look(Mission(members, 7 * DAY, KBand(), Accelerometer()), 12).variance[0, 12, 12] ** -1

    # The sectorial coefficient is alone in its order, so the weights of the members add up.
    better = Member(Pair(420e3, np.radians(70), 100e3), Laser(), Accelerometer.from_floor(1e-11))
    lone = Mission(better.pair, 7 * DAY, better.ranging, better.accelerometer)
    own = quick_look(lone, 12).variance[0, 12, 12] ** -1
    assert weight(PAIR, better) == pytest.approx(float(weight(PAIR) + own), rel=1e-9)


class Resonant(Ranging):
    """Noise with a peak, whose power is fixed."""

    peak: float

    def range_asd(self, frequency):
        return 1e-6 * (1 + 30 * jnp.exp(-(jnp.log(frequency / self.peak) ** 2)))


def test_any_number_of_a_class_can_vary():
    mission = Mission(Member(PAIR, Resonant(1e-3), Accelerometer()), 7 * DAY)
    name, peaks = "members[0].ranging.peak", [1e-3, 5e-3, 5e-2]
    grid = sweep(mission, {name: peaks, "members[0].accelerometer.level[0]": [1e-10, 1e-9]}, 12)
    changed = Member(PAIR, Resonant(5e-3), Accelerometer(level=np.array([1e-9, 1e-9, 1e-10])))
    np.testing.assert_allclose(grid.geoid_error[1, 1], quick_look(Mission(changed, 7 * DAY), 12).geoid_error)
    assert optimize(mission, {name: (2e-3, 2e-2)}, 12, starts=1, steps=10).values[name] == pytest.approx(2e-2)


def test_wrong_members_are_named():
    class Plain:
        asd = Accelerometer().asd

    class Tagged(eqx.Module):
        maker: str = "none"

    single = Member.single(450e3, 1.5)
    causes = {
        "nothing to range to": lambda: Member.single(450e3, 1.5, ranging=KBand()),
        "Give 1 to 12": lambda: Member(PAIR, satellites=40),
        "carries the mission's `ranging`": lambda: Mission([single, PAIR], DAY),
        "pairs with ranging only": lambda: quick_look(Mission(single, DAY), 4, "hill"),
        r"one of: .*members\[0\].position_sigma": lambda: Mission(single, DAY).with_values(
            {"ranging.knee": 1}
        ),
        "accelerometer is a Plain": lambda: quick_look(Mission(PAIR, DAY, KBand(), Plain()), 4),
        "accelerometer.maker is a str": lambda: quick_look(Mission(PAIR, DAY, KBand(), Tagged()), 4),
    }
    for cause, action in causes.items():
        with pytest.raises(InputError, match=cause):
            action()
