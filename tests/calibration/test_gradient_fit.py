"""Fits by optax against the truth and against SciPy's Gauss-Newton."""

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from scipy.optimize import least_squares
from scipy.signal import lsim

from gracejax import DataWarning, InputError, UndeterminedError
from gracejax.calibration import delayed, fit_by_gradient, spectral_loss
from gracejax.calibration.gradient_fit import whitened
from gracejax.calibration.response import lagged

TIME = np.arange(4000) * 5.0
TEMPERATURE = 0.3 * np.sin(TIME / 500) + 0.2 * np.sin(TIME / 170)


def signal(time):
    return 1e-7 * (np.cos(2 * np.pi * time * 4 / TIME[-1]) + 0.3 * np.cos(2 * np.pi * time * 37 / TIME[-1]))


def spectrum(knee):
    return lambda frequency: 1e-10 * jnp.sqrt(1 + knee / frequency)


def test_delay_quadratic_term_lag_and_knee():
    frequency = np.fft.rfftfreq(16000, 5) + 1e-6
    white = np.fft.rfft(np.random.default_rng(0).normal(size=16000))
    noise = np.fft.irfft(white * 1e-10 * np.sqrt((1 + 0.01 / frequency) / 10))[: len(TIME)]
    late = signal(TIME - 0.7)
    readings = late + 1e5 * late**2 + 1e-8 * lsim(([1], [400, 1]), TEMPERATURE, TIME)[1] + noise

    def residual(delay, quadratic, lag, thermal):
        late = delayed(signal(TIME), delay, 5)
        return readings - late - quadratic * late**2 - thermal * lagged(TEMPERATURE, lag, 5)

    def loss(values):
        return spectral_loss(residual(*values[:4]), spectrum(jnp.exp(values[4])), 5)

    start, size = np.array([0, 0, 150, 5e-9, -5]), np.array([0.05, 2e3, 10, 2e-10, 0.1])
    fit = fit_by_gradient(loss, start, size)
    assert fit.converged
    assert np.abs((fit.values - [0.7, 1e5, 400, 1e-8, np.log(0.01)]) / fit.sigma).max() < 3
    assert (fit.sigma < 3 * size).all()

    rows = jax.jit(lambda x: whitened(residual(*(x * size[:4])), spectrum(np.exp(fit.values[4])), 5))
    newton = least_squares(rows, start[:4] / size[:4], method="lm")
    assert np.abs((newton.x * size[:4] - fit.values[:4]) / fit.sigma[:4]).max() < 0.05
    assert np.sqrt(np.diag(np.linalg.inv(newton.jac.T @ newton.jac))) * size[:4] == pytest.approx(
        fit.sigma[:4], rel=0.05, abs=0
    )


def test_another_optimizer_and_a_fit_cut_short():
    def loss(values):
        return ((values["a"] - 3) / 0.5) ** 2 / 2

    fit = fit_by_gradient(loss, {"a": 0.0}, {"a": 1.0}, optimizer=optax.sgd(0.1))
    assert (fit.values["a"], fit.sigma["a"], fit.names) == (
        pytest.approx(3, abs=0.01),
        pytest.approx(0.5),
        ["a"],
    )
    with pytest.warns(DataWarning, match="from the minimum"):
        assert not fit_by_gradient(loss, {"a": 0.0}, {"a": 1.0}, steps=0).converged


def test_what_cannot_be_fitted_is_named():
    with pytest.raises(UndeterminedError, match="idle"):
        fit_by_gradient(lambda v: v["used"] ** 2, {"used": 1.0, "idle": 0.0}, {"used": 1.0, "idle": 1.0})
    with pytest.raises(InputError, match="not finite"):
        fit_by_gradient(jnp.log, -1.0, 1.0)
    with pytest.raises(InputError, match="does not match"):
        fit_by_gradient(jnp.sum, {"a": 0.0}, {"b": 1.0})
