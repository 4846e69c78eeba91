"""Fits by optax against the truth and against SciPy's Gauss-Newton."""

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from scipy.fft import dct
from scipy.optimize import least_squares
from scipy.signal import lsim

from gracejax import DataWarning, InputError, UndeterminedError
from gracejax.calibration import delayed, fit_by_gradient, spectral_loss, whitened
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

    squares = fit_by_gradient(rows, start[:4] / size[:4], np.ones(4))
    assert np.abs((squares.values - newton.x) / squares.sigma).max() < 0.01
    np.testing.assert_allclose(squares.covariance, np.linalg.inv(newton.jac.T @ newton.jac), rtol=1e-2)
    assert len(squares.losses) < len(fit.losses) / 2


def dense_covariance(knee, count):
    cosines = dct(np.eye(count), axis=0, norm="ortho")
    frequency = np.maximum(np.arange(count), 0.5) / (10 * count)
    return cosines.T * (1e-20 * (1 + knee / frequency) / 10) @ cosines


def test_the_loss_with_gaps_is_the_density_of_the_other_values():
    epoch = np.arange(600)
    mask = (epoch % 47 != 3) & ~((epoch > 200) & (epoch < 330))
    values = np.linalg.cholesky(dense_covariance(0.01, 600)) @ np.random.default_rng(0).normal(size=600)
    loss = jax.jit(
        lambda knee: spectral_loss(np.where(mask, values, 9.0), spectrum(knee), 5, mask, mean=True)
    )
    for knee in (0.002, 0.01, 0.1):
        covariance = dense_covariance(knee, 600)[np.ix_(mask, mask)]
        squares = values[mask] @ np.linalg.solve(covariance, values[mask])
        assert loss(knee) == pytest.approx((squares + np.linalg.slogdet(covariance)[1]) / 2, abs=0.1)
    without_mean = jax.jit(lambda bias: spectral_loss(values + bias, spectrum(0.01), 5, mask))
    assert abs(without_mean(1e-6) - without_mean(0.0)) < 1e-6


def test_many_fits_of_a_bias_through_their_own_gaps():
    random = np.random.default_rng(0)
    masks = np.abs(np.arange(600) - random.uniform(0, 600, (200, 1))) > 40
    noise = random.normal(size=(200, 600)) @ np.linalg.cholesky(dense_covariance(0.01, 600)).T
    shape = signal(5 * TIME[:600])
    readings = np.where(masks, 0.98 * shape + 3e-7 + noise, 0.0)

    def fit(readings, mask):
        def rows(values):
            return whitened(readings - values[0] * shape - values[1], spectrum(0.01), 5, mask, mean=True)

        return fit_by_gradient(rows, np.array([1.0, 0.0]), np.array([1e-3, 1e-9]))

    fits = jax.jit(jax.vmap(fit))(readings, masks)
    assert fits.converged.all()
    np.testing.assert_allclose(
        np.mean(((fits.values - np.array([0.98, 3e-7])) / fits.sigma) ** 2, 0) ** 0.5, 1, 0.15
    )
    design, covariance = np.c_[shape, np.ones(600)][masks[0]], dense_covariance(0.01, 600)
    weighted = np.linalg.solve(covariance[np.ix_(masks[0], masks[0])], design)
    np.testing.assert_allclose(fits.covariance[0], np.linalg.inv(design.T @ weighted), rtol=1e-5)
    np.testing.assert_allclose(
        fits.values[0], fits.covariance[0] @ (readings[0, masks[0]] @ weighted), rtol=1e-6
    )


def test_a_traced_fit_tells_of_failure_and_has_a_derivative():
    def fit(target, weight):
        return fit_by_gradient(lambda x: weight * (jnp.exp(x) - target * x), 0.0, 0.1)

    fits = jax.vmap(fit)(np.array([2.0, 3.0, 2.0]), np.array([100.0, 100.0, 0.0]))
    assert fits.converged.tolist() == [True, True, False]
    np.testing.assert_allclose(fits.values[:2], np.log([2, 3]), atol=1e-3)
    assert jax.grad(lambda target: fit(target, 100.0).values)(2.0) == pytest.approx(0.5, rel=1e-3)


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
