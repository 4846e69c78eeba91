"""Scale and bias from a comparison with modeled accelerations: step one of Klinger (2018).

Plain least squares would let the noise in the readings draw the scales towards zero, by several percent on
the y axis. So the model serves as the instrument: the residuals must be orthogonal to it and to the splines.
These few conditions are weighted by the residuals' own spectrum, since neither noise nor model errors are white.
"""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Float

from gracejax.arcs import Estimated
from gracejax.calibration.response import lagged
from gracejax.calibration.result import AccelerometerCalibration, assembled
from gracejax.errors import InputError
from gracejax.estimation import Block
from gracejax.estimation.linear_algebra import solve_triangular, triangular_root, whitening_of_columns
from gracejax.frames.environment import Series
from gracejax.recovery.parameters import scale_sigmas
from gracejax.runtime import fourier
from gracejax.runtime.tracing import as_values, is_traced
from gracejax.sensors.accelerometer import scale_matrix
from gracejax.settings.calibrate_accelerometer import CalibrationOptions
from gracejax.signal import Spline
from gracejax.signal.grid import DAILY

LEAST_EPOCHS = 720
THERMAL_SIGMA = 1e-5  # m/s^2/K
BIAS_SIGMA = 1e-5  # m/s^2
_NOISE_FLOOR = 1e-15  # m/s^2: keeps noise-free data from being weighted by their round-off
_LAGS = np.r_[0, np.geomspace(30, 10800, 13)]
_LAG_REFINEMENTS = 7  # each narrows the search to a quarter, and together to under 0.3 s
_PASSES = 3


@jax.jit
def lagged_anomaly(temperature: Float[Series, " epoch"], lag: Float[ArrayLike, ""]) -> Float[Array, " epoch"]:
    response = lagged(temperature, lag, DAILY.step)
    return response - response.mean()


def _orthonormal(columns: Float[Array, "epoch column"]) -> Float[Array, "epoch column"]:
    """An orthonormal basis of the span of the columns, with columns of zeros for the rank that they lack."""
    return columns @ whitening_of_columns(columns)


def _outside(
    basis: Float[Array, "epoch column"], values: Float[Array, "epoch ..."]
) -> Float[Array, "epoch ..."]:
    """What an `_orthonormal` basis leaves of the values. The second pass makes the derivative exact too."""
    for _ in range(2):
        values -= basis @ (basis.T @ values)
    return values


def _power(residual: Float[Array, " epoch"], count: Array) -> Float[Array, " frequency"]:
    """The periodogram as a mean by octaves. Below six cycles a day the splines empty it, and 1/f stands in."""
    transform = fourier.rfft(residual[:-1])
    edges, cycles = 6 * 2 ** np.arange(11), np.maximum(np.arange(len(transform)), 0.5)
    octave = np.searchsorted(edges, cycles, "right") == 1 + np.arange(len(edges))[:, None]
    level = octave @ (transform.real**2 + transform.imag**2) / (count * octave.sum(axis=1)) + _NOISE_FLOOR**2
    centers = edges * np.sqrt(2)
    between = np.stack([np.interp(np.log(cycles), np.log(centers), hat) for hat in np.eye(len(edges))])
    return jnp.exp(jnp.log(level) @ between) * np.maximum(centers[0] / cycles, 1)


def _conditions(
    instruments: Float[Array, "epoch rank"],
    power: Float[Array, " frequency"],
    rows: Float[Array, "epoch column"],
) -> Float[Array, "rank column"]:
    """The rows times the instruments, as conditions of unit variance for residuals of that spectrum."""
    colored = fourier.irfft(jnp.sqrt(power)[:, None] * fourier.rfft(instruments[:-1], axis=0), axis=0)
    root = triangular_root(jnp.concatenate([colored, jnp.diag(~instruments.any(axis=0)) * _NOISE_FLOOR]))
    return solve_triangular(root, instruments.T @ rows, trans="T")


def _best_lag(
    measured: Float[Series, "epoch 3"],
    others: Float[Series, "epoch column"],
    used: Bool[Series, " epoch"],
    temperature: Float[Series, " epoch"],
) -> Float[Array, ""]:
    """The lag of up to 3 h that explains most of what the `others` leave of the readings."""
    basis = _orthonormal(jnp.asarray(others))
    left = _outside(basis, jnp.asarray(measured))

    def misfit(lag: Array) -> Array:
        column = _outside(basis, used * lagged_anomaly(temperature, lag))
        rest = left - jnp.outer(column, column @ left) / jnp.maximum(column @ column, 1e-300)
        return jnp.log(jnp.sum(rest**2, axis=0) + _NOISE_FLOOR**2).sum()

    def bracket(lags: Any) -> Array:
        best = jnp.argmin(jax.vmap(misfit)(lags))
        return jnp.asarray(lags)[jnp.clip(best + np.array([-1, 1]), 0, len(lags) - 1)]

    return lax.fori_loop(
        0, _LAG_REFINEMENTS, lambda _, ends: bracket(jnp.linspace(ends[0], ends[1], 9)), bracket(_LAGS)
    ).mean()


def fit_to_model(
    measured: Float[Series, "_epoch _axis"],
    modeled: Float[Series, "_modeled_epoch _modeled_axis"],
    options: CalibrationOptions | None = None,
    *,
    used: Bool[Series, " _used"] | None = None,
    nominal: Float[Series, "3 3"] | None = None,
    temperature: Float[Series, " _sample"] | None = None,
) -> AccelerometerCalibration:
    """Calibrate a day of readings against modeled accelerations, both in the SRF, every 5 s from midnight to midnight.

    Only the epochs `used` count. The scale's prior is centered on `nominal`, the identity by default. A
    `temperature` adds a thermal term, whose lag is fitted unless the options give it, and then taken as exact.
    `modeled` is taken as true: the scales take on any error of its size.

    This is a pure function, for `jit`, `vmap` and `grad`. A fit that fails there leaves all axes undetermined.
    """
    options, nominal = options or CalibrationOptions(), np.eye(3) if nominal is None else nominal
    count = DAILY.epochs
    if not np.shape(measured) == np.shape(modeled) == (count, 3):
        raise InputError(
            f"Readings and model have the shapes {np.shape(measured)} and {np.shape(modeled)}. Give ({count}, 3)."
        )
    counted: Any = (np.arange(count) < DAILY.steps) & (True if used is None else used)
    if not is_traced(measured, modeled, counted, temperature):
        finite = np.isfinite(np.c_[measured, modeled][counted]).all()
        if counted.sum() < LEAST_EPOCHS or not (
            finite and (temperature is None or np.isfinite(temperature).all())
        ):
            raise InputError(
                "A calibration needs an hour or more of finite values. Mark the others as not used."
            )
    sigma = scale_sigmas(options.scale == "full", options.scale_sigma, options.cross_scale_sigma)
    lag = None if options.thermal_lag is None else np.array(options.thermal_lag)
    given = as_values(measured), as_values(modeled), counted, as_values(nominal), temperature, lag
    scale, bias, thermal, mean, residual_rms = _fit(*given, sigma, Spline(3, options.bias_interval))
    return assembled(scale, bias, thermal, nominal, mean, residual_rms, options)


@eqx.filter_jit
def _fit(
    measured: Float[Series, "epoch 3"],
    modeled: Float[Series, "epoch 3"],
    used: Bool[Series, " epoch"],
    nominal: Float[Series, "3 3"],
    temperature: Float[Series, " epoch"] | None,
    lag: Float[Series, ""] | None,
    scale_sigma: Float[Series, " component"],
    basis: Spline,
) -> tuple[Estimated, Estimated, tuple[Estimated, Array, Series] | None, Array, Array]:
    """The estimates that `assembled` takes. Each axis has its own rows, and all share the components of the scale."""

    def masked(series: Series) -> Array:
        return jnp.where(used[:, None], series, 0)

    mean, slow = masked(measured).sum(axis=0) / used.sum(), basis(DAILY.time)
    centered, modeled, anomaly = masked(measured - mean), masked(modeled), jnp.zeros(len(used))
    if temperature is not None:
        if lag is None:
            lag = _best_lag(*lax.stop_gradient((centered, jnp.c_[modeled, masked(slow)], used, temperature)))
        anomaly = lagged_anomaly(temperature, lag)
    slow, size = masked(jnp.c_[slow, anomaly]), len(scale_sigma)
    units, observed = scale_matrix(np.eye(size)), (modeled - centered @ nominal.T).T
    designs = jnp.stack([jnp.c_[centered @ units[:, i].T, jnp.kron(np.eye(3)[i], slow)] for i in range(3)])
    instruments = lax.map(lambda own: _orthonormal(jnp.c_[modeled if size > 3 else own, slow]), modeled.T)
    priors = jnp.diag(1 / jnp.r_[scale_sigma, np.tile([BIAS_SIGMA] * basis.size + [THERMAL_SIGMA], 3)])

    def reweight(residuals: Array, _: None) -> tuple[Array, tuple[Array, Array]]:
        """One solution, with the conditions weighted by the spectrum of the last one's residuals."""

        def conditions(axis: tuple[Array, ...]) -> Array:
            own, residual, design, values = axis
            return _conditions(own, _power(residual, used.sum()), jnp.c_[design, values])

        rows = jnp.concatenate(
            [
                *lax.map(conditions, (instruments, residuals, designs, observed)),
                jnp.pad(priors, ((0, 0), (0, 1))),
            ]
        )
        # A block's own parameters are solved by QR, as exact data need.
        block = Block(np.zeros((0, 0)), rows[:, -1], rows[:, :-1]).eliminate(np.ones(1))
        values = block.own_parameters(np.zeros((len(rows), 1)))
        return observed - designs @ values, (values, block.own_root(np.zeros((len(rows), 0))))

    residuals, solutions = lax.scan(reweight, jax.vmap(_outside)(instruments, observed), length=_PASSES)
    values, root = (part[-1] for part in solutions)

    def estimated(index: np.ndarray) -> Estimated:
        return Estimated(values[index], jnp.linalg.norm(root[index], axis=1), root[index])

    by_axis = size + np.arange(3 * slow.shape[1]).reshape(3, -1)
    thermal = None if temperature is None or lag is None else (estimated(by_axis[:, -1]), anomaly, lag)
    rms = jnp.sqrt(jnp.sum(residuals**2, axis=1) / used.sum())
    return estimated(np.arange(size)), estimated(by_axis[:, :-1].ravel()), thermal, mean, rms
