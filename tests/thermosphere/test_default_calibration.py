"""The default calibration in air that is 1.4 times as dense as the model's."""

import dataclasses

import numpy as np
import pytest
from scipy.signal import lsim

from gracejax.calibration import CalibrationOptions, Housekeeping, calibrate_against_positions
from gracejax.frames import EarthRotationAngle
from gracejax.gravity import bundled_field
from gracejax.sensors import Observations
from gracejax.signal import TimeSeries

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::gracejax.DataWarning")]
TIME = np.arange(17281) * 5.0


def calibrated(dense, data, housekeeping=None, **options):
    return calibrate_against_positions(
        Observations(dense.start, (data,)),
        bundled_field(0),
        options=CalibrationOptions(**options),
        model=dense.model,
        housekeeping=housekeeping,
        rotation=EarthRotationAngle(),
    )["C"]


def with_readings(data, values):
    return dataclasses.replace(data, acceleration=dataclasses.replace(data.acceleration, values=values))


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


def test_the_sigmas_hold(dense):
    fits, scales = [], []
    for seed in range(6):
        # The axes talk to each other as much as the prior says.
        cross_talk = np.sqrt(2) * 0.01 * np.random.default_rng(seed).normal(size=(3, 3)) * (1 - np.eye(3))
        data, true = dense.measure(seed), np.diag(dense.scale) + cross_talk
        values = np.linalg.solve(true, (data.acceleration.values * dense.scale).T).T
        fits.append(calibrated(dense, with_readings(data, values)))
        scales.append((fits[-1].scale - true) / fits[-1].scale_sigma)
    biases = np.array([(fit.bias - dense.bias) / fit.bias_sigma for fit in fits])
    assert all(fit.scale_sigma[0, 0] < 0.01 for fit in fits)
    assert np.abs(scales).max() < 3.5 and 0.6 < rms(scales) < 1.3 and 0.6 < rms(biases) < 1.3


def test_a_fault_that_draws_the_scale_towards_zero_is_in_its_sigma(dense):
    data = dense.measure(0)
    bump = np.outer(1e-5 * np.exp(-(((data.acceleration.offset - 25_000) / 30) ** 2)), [1, 0, 0])
    fit = calibrated(dense, with_readings(data, data.acceleration.values + bump))
    assert abs(fit.scale[0, 0] - dense.scale[0]) < 3 * fit.scale_sigma[0, 0]


def test_one_good_axis_is_enough(dense):
    data = dense.measure(0)
    noise = np.random.default_rng(0).normal(size=(len(data.acceleration), 3)) * [0, 1e-6, 1e-6]
    data = with_readings(data, data.acceleration.values + noise)
    fit, readings = calibrated(dense, data, axes="x"), data.acceleration
    assert fit.undetermined == ("y", "z") and not fit.scale[:, 1:].any()
    assert abs(fit.scale[0, 0] - dense.scale[0]) < 3 * fit.scale_sigma[0, 0] < 0.15
    error = fit.apply(readings).values - dense.truth[(readings.offset / 5).astype(int)]
    assert (np.median(np.abs(error), axis=0) < 0.1 * np.sqrt(np.mean(dense.truth**2, axis=0))).all()


def test_a_thermal_term_and_its_lag(dense):
    data, thermal = dense.measure(0), np.array([2e-8, 4e-8, -3e-8])
    temperature = 0.4 * np.sin(2 * np.pi * TIME / 9100) + 0.2 * np.sign(np.sin(TIME / 2500))
    drift = np.outer(lsim(([1], [700, 1]), temperature, TIME)[1], thermal / dense.scale)
    values = data.acceleration.values - drift[(data.acceleration.offset / 5).astype(int)]
    records = {"C": Housekeeping(temperature=TimeSeries(dense.start, TIME, temperature))}
    fit = calibrated(dense, with_readings(data, values), records, temperature=True)
    assert fit.thermal_lag == pytest.approx(700, rel=0.05)
    assert (np.abs(fit.thermal - thermal) < 3 * fit.thermal_sigma).all() and fit.thermal_sigma[0] < 1e-9
