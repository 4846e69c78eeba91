"""Density in a closed loop with spikes, gaps and a storm."""

import dataclasses

import equinox as eqx
import erfa
import numpy as np
import pytest

from gracejax import InputError, forces, thermosphere
from gracejax.frames import environment_at
from gracejax.io.density.delft import read_delft_density
from gracejax.signal.grid import DAILY
from gracejax.thermosphere.geometry import place_of

pytestmark = pytest.mark.slow


def error_of(storm, found):
    truth = storm.density[((found.gps_time - storm.start) / 5).astype(int)]
    return found.density / truth - 1, found.sigma / truth


def test_the_drag_of_a_known_density():
    one = forces.Plates.from_rows(np.array([[1.0, 1, 0, 0, 0, 0, 0, 0]]))
    air = forces.SampledAtmosphere.from_density(np.array([0.0, 1.0]), np.full(2, 1e-12))
    environment = environment_at(0, [0.0])
    pole = environment.rotation[:, 2]  # over which the air stands still
    state = forces.State(6.9e6 * pole, 7600 * environment.rotation[:, 0], environment)
    drag = forces.Drag(forces.Spacecraft(one, 600.0), air, forces.FixedCoefficient(2.5))
    assert np.linalg.norm(eqx.filter_jit(drag.acceleration)(state)) == pytest.approx(1.20333e-7, abs=1e-12)


def test_density_from_the_accelerometer(storm):
    errors, sigmas = [], []
    for seed in range(10):
        data = storm.measure(seed)
        flight = storm.flight_of(data)
        readings = thermosphere.calibrated(thermosphere.screened(data.acceleration), flight)
        found = thermosphere.density_from_accelerometer(flight, readings, storm.model)
        error, sigma = error_of(storm, found)
        errors, sigmas = np.r_[errors, error], np.r_[sigmas, sigma]
    assert np.sqrt(np.mean(errors**2)) < 0.03 and np.abs(errors).max() < 0.03
    assert np.sqrt(np.mean(errors**2) / np.mean(sigmas**2)) == pytest.approx(1, abs=0.25)
    assert 8400 < len(error) < 8520 and 100 < found.interpolated.sum() < 400
    expected = np.hypot(0.1, 2 * 100 / 7660)
    assert np.median(found.total_sigma / found.density) == pytest.approx(expected, rel=0.02)


def test_density_from_the_orbit_alone(storm):
    found = thermosphere.density_from_orbit(storm.flight_of(storm.measure(0)), storm.model)
    error, sigma = error_of(storm, found)
    means = found.orbit_means
    period = np.diff(means.gps_time).min()
    truth = [
        storm.density[np.abs(storm.start + DAILY.time - time) < period / 2].mean() for time in means.gps_time
    ]
    assert len(truth) >= 12 and np.sqrt(np.mean((means.density / truth - 1) ** 2)) < 0.03
    assert np.sqrt(np.mean(error**2)) < 0.08  # the waves are too short for an orbit
    assert np.sqrt(np.mean(error**2) / np.mean(sigma**2)) == pytest.approx(1, abs=0.25)


def test_an_orbit_without_drag_is_refused(storm):
    with pytest.raises(InputError, match="shows no drag"):
        thermosphere.density_from_orbit(storm.flight_of(storm.unpushed), storm.model)


@pytest.mark.parametrize("name", ["C", "L47"])
def test_a_scale_far_from_the_nominal_one_is_found(storm, name):
    data = dataclasses.replace(storm.measure(0), name=name)
    readings = dataclasses.replace(data.acceleration, values=data.acceleration.values * [0.8, 1, 1])
    fit = thermosphere.calibrated(thermosphere.screened(readings), storm.flight_of(data)).calibration
    assert fit.prior_sigma[0] > 1 and abs(fit.scale[0] - storm.scale[0] / 0.8) < 3 * fit.scale_sigma[0] < 0.02


def test_places_are_those_of_tu_delft(data):
    """Their local time and argument of latitude, from states rebuilt out of their own positions."""
    track = read_delft_density(data("density/SA_DNS_POD_2024_05_v02.zip"))[:400]
    altitude, longitude, latitude, solar_time, argument = track.values.T[:5]
    environment = environment_at(track.start, track.offset)
    fixed = erfa.gd2gc(2, np.radians(longitude), np.radians(latitude), altitude)
    position = np.einsum("eji,ej->ei", environment.rotation, fixed)
    found = place_of(np.c_[position, np.gradient(position, 30, axis=0)], environment)
    assert np.c_[found.altitude, found.latitude] == pytest.approx(np.c_[altitude, latitude], abs=1e-3)
    assert np.abs((found.local_solar_time - solar_time + 12) % 24 - 12).max() < 0.01
    assert np.abs((found.argument_of_latitude - argument + 180) % 360 - 180).max() < 0.2
