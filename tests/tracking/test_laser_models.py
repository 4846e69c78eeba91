"""The models of a laser range, against the test cases of the IERS Conventions' software."""

import dataclasses

import jax.numpy as jnp
import numpy as np
import pytest
from integrator import GRAVITY, ROTATION, START, STATE, integrated
from scipy.optimize import brentq

import gracejax as gj
from gracejax.data.constants import ARCSECOND, SPEED_OF_LIGHT
from gracejax.frames.mean_pole import wobble
from gracejax.sensors import station_range, troposphere
from gracejax.sensors.station_range import station_tides

LATITUDE = np.radians([30.67166667])


def test_the_zenith_delay():
    given = np.array([[2010.344], [79841.88], [1432.2], [532e-9]])
    assert troposphere.zenith_delay(LATITUDE, *given)[0] == pytest.approx(1.935225924846803, abs=5e-6)


def test_the_mapping_function():
    terms = troposphere.mapping_terms(LATITUDE, np.array([2075.0]), np.array([300.15]))
    assert troposphere.mapping(terms, np.sin(np.radians([15.0])))[0] == pytest.approx(
        3.800243667312344, rel=1e-9
    )


def test_water_boils_at_one_atmosphere_and_is_saturated_at_23_hectopascals_in_a_room():
    found = troposphere.vapor_pressure(np.array([373.12, 293.15]), np.ones(2))
    np.testing.assert_allclose(found, [101325, 2339], rtol=2e-3)


PLACE = np.array([[4075578.385, 931852.890, 4801570.154]])


def at_rest():
    """The Sun and Moon of the published case, on an Earth that does not wobble."""
    earth = gj.frames.environment_at("2009-04-13T00:00:00Z", [0.0])
    bodies = {
        "sun": np.array([[137859926952.015, 54228127881.4350, 23509422341.6960]]),
        "moon": np.array([[-179996231.920342, -312468450.131567, -169288918.592160]]),
    }
    pole = earth.pole - np.asarray(wobble(earth, 2018)) * [1, -1]
    return dataclasses.replace(earth, bodies=bodies, rotation=np.eye(3)[None], pole=pole)


def test_the_solid_tide():
    wanted = [0.07700420357108126, 0.06304056321824968, 0.05516568152597247]
    np.testing.assert_allclose(station_tides(PLACE, at_rest())[0], wanted, atol=1.5e-3)


def test_the_pole_tide():
    """Equation 7.26, in spherical coordinates."""
    earth, (first, second) = at_rest(), (0.2, -0.1)
    moved = dataclasses.replace(earth, pole=earth.pole + ARCSECOND * np.array([first, -second]))
    colatitude, longitude = np.arccos(PLACE[0, 2] / np.linalg.norm(PLACE)), np.arctan2(*PLACE[0, 1::-1])
    up, east = PLACE[0] / np.linalg.norm(PLACE), np.array([-np.sin(longitude), np.cos(longitude), 0])
    along = first * np.cos(longitude) + second * np.sin(longitude)
    across = first * np.sin(longitude) - second * np.cos(longitude)
    wanted = -33 * np.sin(2 * colatitude) * along * up - 9 * np.cos(2 * colatitude) * along * np.cross(
        east, up
    )
    wanted += 9 * np.cos(colatitude) * across * east
    np.testing.assert_allclose(
        1e3 * (station_tides(PLACE, moved) - station_tides(PLACE, earth))[0], wanted, atol=1e-6
    )


def test_the_range_is_half_the_way_of_the_light(monkeypatch):
    monkeypatch.setattr(station_range, "station_tides", lambda place, earth: jnp.zeros(3))
    time = np.array([101.3, 250.9])

    def turned(seconds):
        return np.asarray(gj.frames.environment_at(START, [seconds], ROTATION).rotation)[0]

    place = turned(180.0) @ integrated([180.0])[0, :3] * 0.93

    def way(sent):
        def leg(fixed, moving, since):
            return brentq(
                lambda t: np.linalg.norm(moving(since + t) - fixed) - SPEED_OF_LIGHT * t,
                1e-4,
                0.1,
                xtol=1e-16,
            )

        up = leg(place @ turned(sent), lambda t: integrated([t])[0, :3], sent)
        bounce = integrated([sent + up])[0, :3]
        length = SPEED_OF_LIGHT * (up + leg(bounce, lambda t: place @ turned(t), sent + up)) / 2
        radii = np.linalg.norm(bounce) + np.linalg.norm(place)
        return length + 0.00887 * np.log((radii + length) / (radii - length))

    given = {"place": [place] * 2, "zenith": np.zeros((2, 3)), "mapping": np.ones((2, 3))}
    given |= {"zenith_delay": [0, 0], "station": [1, 0], "is_to_reflectors": [1, 0]}
    sensor = gj.sensors.StationRangeSensor("A", gj.estimation.WhiteNoise(0.01), 0.251, [0.02, 0.05])
    orbit = gj.propagate([GRAVITY], STATE, START, 6000, rotation=ROTATION)
    arc = gj.arcs.simulate(
        gj.Arc(START, [gj.Satellite("A", orbit)], rotation=ROTATION), sensor, time, given=given
    )
    wanted = np.array(list(map(way, time))) + np.array([0.05 - 0.251, 0.02])
    np.testing.assert_allclose(arc.measurements[0].values[:2], wanted, rtol=0, atol=2e-5)
