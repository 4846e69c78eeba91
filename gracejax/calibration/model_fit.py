"""Scale and bias from a comparison with modeled accelerations: step one of Klinger (2018).

Plain least squares would let the noise in the readings draw the scales towards zero, by several percent on
the y axis. So the model serves as the instrument: the residuals must be orthogonal to it and to the splines.
These few conditions are weighted by the residuals' own spectrum, since neither noise nor model errors are white.
"""

import jax
import numpy as np
from jaxtyping import Array, Bool, Float
from scipy.optimize import minimize_scalar

from gracejax.calibration.response import lagged
from gracejax.calibration.result import AccelerometerCalibration, components_of, flagged, prior_sigma
from gracejax.errors import InputError
from gracejax.estimation import Block
from gracejax.recovery import grid
from gracejax.sensors import scale_matrix
from gracejax.settings.calibrate_accelerometer import CalibrationOptions
from gracejax.signal import Spline

LEAST_EPOCHS = 720
THERMAL_SIGMA = 1e-5  # m/s^2/K
_BIAS_SIGMA = 1e-5
_NOISE_FLOOR = 1e-15  # m/s^2: keeps noise-free data from being weighted by their round-off
_LAGS = np.r_[0, np.geomspace(30, 10800, 13)]
_PASSES = 3

_lagged = jax.jit(lagged, static_argnums=2)


def bias_basis(options: CalibrationOptions) -> Float[np.ndarray, "epoch function"]:
    return np.asarray(jax.jit(Spline.__call__)(Spline(3, options.bias_interval), grid.TIME))


def lagged_anomaly(temperature: Float[np.ndarray, " epoch"], lag: float) -> Float[np.ndarray, " epoch"]:
    response = np.asarray(_lagged(temperature, np.float64(lag), grid.STEP))
    return response - response.mean()


def _orthonormal(columns: Float[np.ndarray, "epoch column"]) -> Float[np.ndarray, "epoch rank"]:
    length = np.linalg.norm(columns, axis=0)
    basis, singular, _ = np.linalg.svd(columns / np.where(length > 0, length, 1), full_matrices=False)
    return basis[:, singular > 1e-9]


def _power(
    residual: Float[np.ndarray, " epoch"], used: Bool[np.ndarray, " epoch"]
) -> Float[np.ndarray, " frequency"]:
    """The periodogram as a mean by octaves. Below six cycles a day the splines empty it, and 1/f stands in."""
    power = np.abs(np.fft.rfft(residual[:-1])) ** 2 / used.sum()
    edges = 6 * 2 ** np.arange(11)
    level = np.add.reduceat(power, edges) / np.diff(np.r_[edges, len(power)]) + _NOISE_FLOOR**2
    cycles, centers = np.maximum(np.arange(len(power)), 0.5), edges * np.sqrt(2)
    return np.exp(np.interp(np.log(cycles), np.log(centers), np.log(level))) * np.maximum(
        centers[0] / cycles, 1
    )


def _conditions(
    instruments: Float[np.ndarray, "epoch rank"], power: Float[np.ndarray, " frequency"]
) -> np.ndarray:
    """Rows that turn residuals of that spectrum into conditions of unit variance."""
    colored = np.fft.irfft(np.sqrt(power)[:, None] * np.fft.rfft(instruments[:-1], axis=0), axis=0)
    return np.linalg.inv(np.linalg.qr(colored, mode="r")).T @ instruments.T


@jax.jit
def _solution(rows: Float[Array, "row column"]) -> tuple[Float[Array, " own"], Float[Array, "own own"]]:
    """Values and the root of their covariance. A block's own parameters are solved by QR, as exact data need."""
    block = Block(np.zeros((0, 0)), rows[:, -1], rows[:, :-1]).eliminate(np.ones(1))
    root = block.own_root(np.zeros((len(block.residual), 0)))
    return root @ (block.basis.T @ block.residual), root


def best_lag(
    measured: Float[np.ndarray, "epoch 3"],
    modeled: Float[np.ndarray, "epoch 3"],
    used: Bool[np.ndarray, " epoch"],
    temperature: Float[np.ndarray, " epoch"],
    options: CalibrationOptions,
) -> float:
    """The lag of the options, or else the one up to 3 h that explains most of the readings."""
    if options.thermal_lag is not None:
        return options.thermal_lag
    others = _orthonormal(np.c_[modeled, bias_basis(options)][used])
    left = measured[used] - others @ (others.T @ measured[used])

    def misfit(lag: float) -> float:
        column = lagged_anomaly(temperature, lag)[used]
        direction = _orthonormal((column - others @ (others.T @ column))[:, None])
        return float(
            np.log(np.sum((left - direction @ (direction.T @ left)) ** 2, axis=0) + _NOISE_FLOOR**2).sum()
        )

    best = int(np.argmin([misfit(lag) for lag in _LAGS]))
    bounds = _LAGS[max(best - 1, 0)], _LAGS[min(best + 1, len(_LAGS) - 1)]
    return float(minimize_scalar(misfit, bounds=bounds, method="bounded", options={"xatol": 0.1}).x)


def fit_to_model(
    measured: Float[np.ndarray, "epoch 3"],
    modeled: Float[np.ndarray, "epoch 3"],
    options: CalibrationOptions | None = None,
    *,
    used: Bool[np.ndarray, " epoch"] | None = None,
    nominal: Float[np.ndarray, "3 3"] | None = None,
    temperature: Float[np.ndarray, " epoch"] | None = None,
) -> AccelerometerCalibration:
    """Calibrate a day of readings against modeled accelerations, both in the SRF, every 5 s from midnight to midnight.

    Only the epochs `used` count. The scale's prior is centered on `nominal`, the identity by default. A
    `temperature` adds a thermal term.
    """
    options, nominal = options or CalibrationOptions(), np.eye(3) if nominal is None else nominal
    count = len(grid.TIME)
    if not np.shape(measured) == np.shape(modeled) == (count, 3):
        raise InputError(
            f"Readings and model have the shapes {np.shape(measured)} and {np.shape(modeled)}. Give ({count}, 3)."
        )
    used = (np.arange(count) < grid.STEPS) & (True if used is None else used)
    finite = np.isfinite(np.c_[measured, modeled][used]).all() and (
        temperature is None or np.isfinite(temperature).all()
    )
    if used.sum() < LEAST_EPOCHS or not finite:
        raise InputError("A calibration needs an hour or more of finite values. Mark the others as not used.")
    lag, anomaly, splines = 0.0, np.zeros(count), bias_basis(options)
    if temperature is not None:
        lag = best_lag(measured, modeled, used, temperature, options)
        anomaly = lagged_anomaly(temperature, lag)
    mean, sigma = measured[used].mean(axis=0), prior_sigma(options)
    centered, modeled, slow = (
        np.where(used[:, None], x, 0) for x in (measured - mean, modeled, np.c_[splines, anomaly])
    )
    units = np.asarray(jax.jit(scale_matrix)(np.eye(len(sigma))))
    designs = [np.c_[centered @ units[:, i].T, np.kron(np.eye(3)[i], slow)] for i in range(3)]
    observed = (modeled - centered @ nominal.T).T
    instruments = [_orthonormal(np.c_[modeled if len(sigma) > 3 else modeled[:, i], slow]) for i in range(3)]
    priors = np.diag(1 / np.r_[sigma, np.tile([_BIAS_SIGMA] * splines.shape[1] + [THERMAL_SIGMA], 3)])

    residuals = [
        values - basis @ (basis.T @ values) for values, basis in zip(observed, instruments, strict=True)
    ]
    for _ in range(_PASSES):
        conditions = [
            _conditions(basis, _power(r, used)) for basis, r in zip(instruments, residuals, strict=True)
        ]
        rows = np.concatenate(
            [c @ np.c_[a, y] for c, a, y in zip(conditions, designs, observed, strict=True)]
        )
        rows = np.r_[
            np.pad(rows, ((0, 3 * (slow.shape[1] + 3) - len(rows)), (0, 0))),
            np.c_[priors, np.zeros(len(priors))],
        ]
        values, root = jax.device_get(_solution(rows))
        residuals = [y - a @ values for a, y in zip(designs, observed, strict=True)]

    n = len(sigma)
    scale, scale_root = nominal + np.tensordot(values[:n], units, 1), np.tensordot(root[:n].T, units, 1)
    slow_values, slow_root = values[n:].reshape(3, -1), root[n:].reshape(3, slow.shape[1], -1)
    bias_root = splines @ slow_root[:, :-1] - (scale_root @ mean).T[:, None]
    fit = AccelerometerCalibration(
        scale=scale,
        scale_sigma=np.linalg.norm(scale_root, axis=0),
        bias=splines @ slow_values[:, :-1].T - scale @ mean,
        bias_sigma=np.linalg.norm(bias_root, axis=2).T,
        components=components_of(scale)[:n],
        component_sigma=np.linalg.norm(root[:n], axis=1),
        residual_rms=np.sqrt(np.sum(np.square(residuals), axis=1) / used.sum()),
        thermal=slow_values[:, -1] * (temperature is not None),
        thermal_sigma=np.linalg.norm(slow_root[:, -1], axis=1) * (temperature is not None),
        temperature=anomaly,
        thermal_lag=lag,
    )
    return flagged(fit, nominal, mean, options.scale_sigma)
