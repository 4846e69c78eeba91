"""Step one on signals written down here, with SciPy's splines and filters as the truth."""

import jax
import numpy as np
import pytest
from scipy.interpolate import BSpline
from scipy.signal import lsim

from gracejax import InputError
from gracejax.calibration import CalibrationOptions, Housekeeping, fit_to_model
from gracejax.calibration.result import mean_of_days
from gracejax.signal import Spline, TimeSeries

TIME = np.arange(17281) * 5.0
ANGLE = 2 * np.pi * TIME / 5640
LIT = np.cos(ANGLE - 1) > -0.4
SIGNAL = 1e-8 * np.c_[10 + 5 * np.cos(ANGLE) + np.sin(2 * ANGLE), 3 * LIT, 3 * LIT * np.sin(ANGLE)]
SHEAR, ROTATION = np.array([2e-3, -3e-3, 1e-3]), np.array([4e-3, 1e-3, -2e-3])
SCALE = np.array([[0.96, 6e-3, -4e-3], [-2e-3, 0.98, -1e-3], [-2e-3, 3e-3, 0.95]])
KNOTS = np.random.default_rng(0).normal(size=(7, 3)) * 1e-8 + [1e-6, -3e-5, 6e-7]
BIAS = BSpline(np.arange(-3, 8) * 21600.0, KNOTS, 3)(TIME)


def readings(signal=SIGNAL, seed=None):
    if seed is not None:
        frequency = np.fft.rfftfreq(40000, 5)[:, None] + 1e-6
        asd = [1e-10, 1e-9, 1e-10] * np.sqrt(1 + [0.005, 0.1, 0.005] / frequency)
        white = np.fft.rfft(np.random.default_rng(seed).normal(size=(40000, 3)), axis=0)
        signal = signal + np.fft.irfft(white * asd / np.sqrt(10), axis=0)[: len(TIME)]
    return np.linalg.solve(SCALE, (signal - BIAS).T).T


def test_spline_basis():
    basis = np.asarray(Spline(3, CalibrationOptions().bias_interval)(TIME))
    assert basis[0] == pytest.approx(np.array([1, 4, 1, 0, 0, 0, 0]) / 6)
    assert basis[2160] == pytest.approx(np.array([1, 23, 23, 1, 0, 0, 0]) / 48)


def test_exact_data_give_scale_shear_rotation_and_bias():
    fit = fit_to_model(readings(), SIGNAL)
    assert np.abs(fit.scale - SCALE).max() < 1e-10
    assert fit.components[3:] == pytest.approx(np.r_[SHEAR, ROTATION], abs=1e-10)
    assert np.abs(fit.apply(TimeSeries(0, TIME, readings())).values - SIGNAL).max() < 1e-15
    assert not fit.undetermined


def test_sigmas_are_honest_under_red_noise():
    fits = [fit_to_model(readings(seed=seed), SIGNAL) for seed in range(8)]
    scales = np.array([(fit.scale - SCALE) / fit.scale_sigma for fit in fits])
    biases = np.array([(fit.bias - BIAS) / fit.bias_sigma for fit in fits])
    assert np.abs(scales[0]).max() < 3 and np.abs(biases[0]).max() < 3
    assert 0.7 < np.sqrt(np.mean(scales**2)) < 1.3 and 0.7 < np.sqrt(np.mean(biases**2)) < 1.3


def test_rescaled_readings_rescale_the_estimate():
    gain = np.array([1.05, 0.97, 1.02])
    plain, rescaled = (fit_to_model(readings(seed=1) * g, SIGNAL) for g in (1, gain))
    assert np.diag(rescaled.scale) * gain == pytest.approx(np.diag(plain.scale), rel=2e-4)


@pytest.mark.parametrize("seed", [None, 2])
def test_a_constant_axis_is_flagged_and_still_calibrated_in_the_mean(seed):
    signal = SIGNAL * [1, 0, 1] + [0, 2e-8, 0]
    fit = fit_to_model(readings(signal, seed), signal)
    assert fit.undetermined == ("y",)
    assert (fit.scale[1, 1], fit.scale_sigma[1, 1]) == pytest.approx((1, 0.1))
    assert fit.apply(TimeSeries(0, TIME, readings(signal, seed))).values[:, 1].mean() == pytest.approx(
        2e-8, abs=1e-10
    )


def test_thruster_firings_are_left_out():
    begin = np.arange(102.0, 86000, 610)
    pulses = np.zeros_like(SIGNAL)
    pulses[(begin / 5).astype(int)[:, None] + np.arange(-1, 3)] = 1e-6
    quiet = Housekeeping(np.c_[begin, begin + 0.1]).quiet(10)
    assert (~quiet).sum() == 4 * len(begin)
    assert np.abs(fit_to_model(readings(SIGNAL + pulses), SIGNAL, used=quiet).scale - SCALE).max() < 1e-10


def test_thermal_term_and_its_lag():
    temperature = 0.4 * np.sin(2 * np.pi * TIME / 4100) + 0.2 * np.sign(np.sin(TIME / 1500))
    thermal = np.array([2e-9, 4e-8, -3e-9])
    drift = np.outer(lsim(([1], [700, 1]), temperature, TIME)[1], thermal)
    fit = fit_to_model(readings(SIGNAL - drift, 3), SIGNAL, temperature=temperature)
    assert fit.thermal_lag == pytest.approx(700, abs=15)
    assert fit.thermal == pytest.approx(thermal, rel=0.03, abs=0)


def test_diagonal_scale():
    fit = fit_to_model((SIGNAL - BIAS) / np.diag(SCALE), SIGNAL, CalibrationOptions(scale="diagonal"))
    assert fit.scale == pytest.approx(np.diag(np.diag(SCALE)), abs=1e-10)


def test_mean_of_days_skips_the_undetermined_and_widens_with_scatter():
    values, sigmas = np.array([[1.0, 5], [3, 7]]), np.full((2, 2), 0.1)
    assert np.array(mean_of_days(values, sigmas, np.array([[True, False], [True, True]]))) == pytest.approx(
        np.array([[2, 7], [1, 0.1]])
    )


def test_bad_input():
    with pytest.raises(InputError, match="finite"):
        fit_to_model(SIGNAL * np.nan, SIGNAL)
    with pytest.raises(InputError, match="shapes"):
        fit_to_model(SIGNAL[:100], SIGNAL[:100])


@pytest.mark.slow
def test_a_hundred_noise_draws_in_one_vmap_scatter_as_their_sigmas_say():
    draws = np.stack([readings(seed=seed) for seed in range(100)])
    fits = jax.jit(jax.vmap(lambda measured: fit_to_model(measured, SIGNAL)))(draws)
    assert fits.determined.shape == (100, 3) and fits.determined.all()
    ratio = np.std(fits.scale, axis=0, ddof=1) / np.sqrt(np.mean(fits.scale_sigma**2, axis=0))
    np.testing.assert_allclose(ratio, 1, atol=0.2)
    single = fit_to_model(draws[7], SIGNAL)
    assert (np.abs(fits.scale[7] - single.scale) < 1e-6 * single.scale_sigma).all()


def test_the_gradient_by_readings_and_model_matches_finite_differences():
    def quantity(given):
        fit = fit_to_model(*given)
        return fit.scale[2, 2] + 100 * fit.scale_sigma[0, 0] + 1e5 * fit.bias[5000, 2]

    given, random = np.stack([readings(seed=4), SIGNAL]), np.random.default_rng(0)
    direction = 1e-13 * random.normal(size=given.shape) + 1e-5 * SIGNAL[::-1]
    difference = (quantity(given + direction) - quantity(given - direction)) / 2
    assert np.vdot(jax.grad(quantity)(given), direction) == pytest.approx(difference, rel=1e-4)
