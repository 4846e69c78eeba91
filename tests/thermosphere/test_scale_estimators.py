"""A scale must follow rescaled readings, and must not appear where there is no signal."""

import dataclasses

import numpy as np
import pytest
from scipy.signal import savgol_coeffs
from scipy.special import expit

from gracejax.calibration import CalibrationOptions, fit_to_model
from gracejax.calibration.kinematic_scale import fit_kinematic_scale
from gracejax.signal import TimeSeries
from gracejax.thermosphere import screened
from gracejax.thermosphere.matched_filter import relative_amplitude
from gracejax.thermosphere.negative_control import correlation_peak, step_sigma, total_acceleration

GAIN = np.array([0.5, 2.0, 1.1])
SECONDS = np.arange(-30.0, 31)
STEP = 3.5e-8 * expit(SECONDS / 4)


@pytest.fixture(scope="module")
def measured(storm):
    data = storm.measure(0)
    return storm.flight_of(data), screened(data.acceleration)


def kinematic(flight, readings, values):
    return fit_kinematic_scale(flight, values, readings.known, np.ones(3), spikes=readings.spikes)


@pytest.mark.slow
def test_kinematic_scales_are_true_and_follow_rescaled_readings(storm, measured):
    flight, readings = measured
    fit, rescaled = (kinematic(flight, readings, readings.values * gain) for gain in (1, GAIN))
    assert (np.abs(fit.scale - storm.scale) < 3 * fit.scale_sigma).all() and fit.scale_sigma[0] < 0.005
    assert fit.scale / rescaled.scale == pytest.approx(GAIN, rel=1e-3)
    assert fit.noise.sigma == pytest.approx(0.015, rel=0.1)
    assert fit.noise.correlation_time == pytest.approx(120, rel=0.3)
    assert np.abs(fit.bias_correlation).max() < 1 and fit.sensitivity[0, 0] > 1e-3


def test_kinematic_scales_of_readings_without_signal_are_undetermined(storm, measured, noise):
    flight, readings = measured
    values = storm.bias + noise.accelerometer(np.random.default_rng(2), 17281, 5)[..., 0]
    fit = kinematic(flight, readings, values)
    kept = fit.calibration(0.1)
    assert kept.undetermined == ("x", "y", "z")
    assert kept.scale == pytest.approx(np.eye(3)) and kept.component_sigma == pytest.approx(0.1)


def test_kinematic_scales_of_an_orbit_without_signal_are_zero(storm, measured, noise):
    orbit = storm.unpushed.orbit[::6]
    errors = noise.positions(np.random.default_rng(3), len(orbit), 0.0)[..., 0]
    orbit = TimeSeries(orbit.start, orbit.offset, orbit.values[:, :3] + errors)
    fit = kinematic(
        storm.flight_of(dataclasses.replace(storm.unpushed, orbit=orbit)), measured[1], measured[1].values
    )
    assert (np.abs(fit.scale) < 3 * fit.scale_sigma).all() and fit.determined.all()


def test_scales_against_a_model(storm, measured, noise):
    options, readings = CalibrationOptions(scale="diagonal", scale_sigma=10), measured[1]
    fit, rescaled = (
        np.diag(fit_to_model(readings.values * gain, storm.truth, options, used=readings.quiet).scale)
        for gain in (1, GAIN)
    )
    assert fit / rescaled == pytest.approx(GAIN, rel=1e-3)
    silent = storm.bias + noise.accelerometer(np.random.default_rng(2), 17281, 5)[..., 0]
    assert fit_to_model(silent, storm.truth, CalibrationOptions(scale="diagonal")).undetermined == (
        "x",
        "y",
        "z",
    )


def test_relative_amplitudes():
    for gain in (1, -0.5, 2, 0):
        assert relative_amplitude(SECONDS, STEP, gain * STEP + 1e-6 + 1e-9 * SECONDS)[0] == pytest.approx(
            gain, abs=1e-9
        )
    noise = 1e-9 * np.random.default_rng(0).normal(size=(len(SECONDS), 2000))
    factor, sigma = relative_amplitude(SECONDS, STEP[:, None], noise)
    assert abs(factor.mean()) < 0.003 and factor.std() == pytest.approx(sigma.mean(), rel=0.05)


def test_the_negative_control_fails_both_tests(hill):
    gravity = 0.0845 * np.sin(hill.n * SECONDS)
    for scale in (0.5, 1, 2):
        assert correlation_peak(scale * STEP, gravity + STEP) == pytest.approx(0.951424, abs=5e-7)
    assert correlation_peak(STEP, gravity) == pytest.approx(0.951423, abs=5e-7)


def test_twice_differenced_positions_drown_the_step():
    weights = 100 * total_acceleration(np.eye(9), 10.0)[4]
    assert weights[:5] == pytest.approx([0.0285, -0.2171, 0.6487, -0.0975, -0.7254], abs=1e-4)
    assert weights == pytest.approx(savgol_coeffs(9, 7, deriv=2), abs=1e-9)
    assert 0.015 * np.linalg.norm(weights) / 100 == pytest.approx(1.83e-4, rel=3e-3)


@pytest.mark.parametrize(
    ("half_window", "white", "correlated"),
    [
        (40, 9.33e-5, 1.7e-5),
        (100, 1.07e-5, 4.3e-6),
        (300, 7.39e-7, 8.1e-7),
        (600, 1.33e-7, 2.8e-7),
        (1000, 3.75e-8, 1.2e-7),
    ],
)
def test_the_least_error_of_a_step_from_positions(half_window, white, correlated):
    assert step_sigma(half_window, 0.015, 10) == pytest.approx(white, rel=5e-3)
    assert step_sigma(half_window, 0.015, 10, 600) == pytest.approx(correlated, rel=0.05)
