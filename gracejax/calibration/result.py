"""The calibration of one accelerometer on one day, and the mean of several."""

import dataclasses
import functools
import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from gracejax.arcs import Estimated
from gracejax.frames.environment import Series
from gracejax.recovery.day_fit import calibration_of
from gracejax.runtime.tracing import array_module, is_traced
from gracejax.settings.calibrate_accelerometer import CalibrationOptions
from gracejax.signal import Spline, TimeSeries
from gracejax.signal.grid import DAILY

AXES = ("x", "y", "z")
_DETERMINED = 0.5  # the most that is left of a prior sigma


def components_of(scale: Float[Series, "*stack 3 3"]) -> Float[Series, "*stack 9"]:
    """The inverse of `sensors.scale_matrix`."""
    rows, columns = np.triu_indices(3, 1)
    upper, lower = scale[..., rows, columns], scale[..., columns, rows]
    parts = (
        scale[..., np.arange(3), np.arange(3)],
        (upper + lower) / 2,
        (upper - lower) / np.array([2, -2, 2]),
    )
    return array_module(scale).concatenate(parts, axis=-1)


@jax.tree_util.register_pytree_node_class
@dataclass(frozen=True)
class AccelerometerCalibration:
    """One accelerometer's calibration on one day: `a = scale @ measured + bias + thermal * temperature` in the SRF.

    Its series have an epoch every 5 s from midnight. It is a pytree, so `vmap` gives each field a leading axis.
    """

    scale: Float[Series, "3 3"]
    """The scale matrix. `scale_sigma` has the standard deviations of its elements."""
    scale_sigma: Float[Series, "3 3"]
    bias: Float[Series, "epoch 3"]
    """The bias in m/s^2. `bias_sigma` has its standard deviations."""
    bias_sigma: Float[Series, "epoch 3"]
    components: Float[Series, " component"]
    """The scale's diagonal and then, if it is full, the shears xy, xz, yz and the rotations about z, y, x."""
    component_sigma: Float[Series, " component"]
    residual_rms: Float[Series, "3"]
    """The misfit. Against a model it is in m/s^2 by axis of the SRF, and against an orbit in m by inertial axis."""
    thermal: Float[Series, "3"]
    """The bias per kelvin, in m/s^2/K. It is zero without a temperature term."""
    thermal_sigma: Float[Series, "3"]
    temperature: Float[Series, " epoch"]
    """The sensor's temperature after the lag, less its mean, in K."""
    thermal_lag: Any = 0.0
    """The time constant of that lag, in seconds."""
    undetermined: Any = ()
    """The names of the axes whose scale the data do not determine. They keep the nominal one, with its prior sigma.

    If the calibration is traced or batched, this is a flag for each axis instead.
    """

    def __post_init__(self) -> None:
        object.__setattr__(self, "undetermined", _named(self.undetermined))

    @property
    def determined(self) -> Bool[Series, "... 3"]:
        """Whether the data determine the scale of each axis."""
        flags = self.undetermined
        return ~np.isin(AXES, flags) if isinstance(flags, tuple | list) else ~flags

    def tree_flatten(self) -> tuple[list[Any], None]:
        *values, flags = (getattr(self, field.name) for field in dataclasses.fields(self))
        return [*values, np.isin(AXES, flags) if isinstance(flags, tuple | list) else flags], None

    @classmethod
    def tree_unflatten(cls, _: None, values: Sequence[Any]) -> "AccelerometerCalibration":
        calibration = object.__new__(cls)  # the leaves may be anything
        vars(calibration).update(zip((field.name for field in dataclasses.fields(cls)), values, strict=True))
        calibration.__post_init__()
        return calibration

    def apply(self, readings: TimeSeries) -> TimeSeries:
        """Calibrate readings (m/s^2, in the SRF) of any sampling, whose times count from this day's midnight."""
        total = self.bias + np.outer(self.temperature, self.thermal)
        bias = np.stack([np.interp(readings.offset, DAILY.time, axis) for axis in total.T], axis=1)
        return TimeSeries(readings.start, readings.offset, readings.values @ self.scale.T + bias)


def _named(flags: Any) -> Any:
    """The names of the flagged axes, if these are the plain flags of one calibration."""
    plain = isinstance(flags, Series) and not is_traced(flags) and (flags.shape, flags.dtype) == ((3,), bool)
    return tuple(itertools.compress(AXES, np.asarray(flags))) if plain else flags


def assembled(
    scale: Estimated,
    bias: Estimated,
    thermal: tuple[Estimated, Float[Series, " epoch"], Any] | None,
    nominal: Float[Series, "3 3"],
    mean: Float[Series, "3"],
    residual_rms: Float[Series, "3"],
    options: CalibrationOptions,
) -> AccelerometerCalibration:
    """The result of a fit of the `scale` less `nominal`, and of the `bias` of readings less their `mean`.

    `thermal` is the estimate of a thermal term, with its lagged temperature and that lag.
    """
    found = _assembled(
        scale, bias, thermal, nominal, mean, residual_rms, options.bias_interval, options.scale_sigma
    )
    return (
        found
        if is_traced(found)
        else dataclasses.replace(jax.device_get(found), thermal_lag=float(found.thermal_lag))
    )


@functools.partial(jax.jit, static_argnums=6)
def _assembled(
    scale: Estimated,
    bias: Estimated,
    thermal: tuple[Estimated, Array, Array] | None,
    nominal: Array,
    mean: Array,
    residual_rms: Array,
    bias_interval: float,
    prior_sigma: Array,
) -> AccelerometerCalibration:
    """An axis that owes too much to its prior gets the nominal scale, with a bias that keeps the mean acceleration."""
    fit, count = (
        calibration_of(scale, bias, Spline(3, bias_interval), nominal, mean, DAILY.time),
        scale.value.size,
    )
    weak = ~(jnp.diag(fit.scale_sigma) <= _DETERMINED * prior_sigma)
    back, widened = weak * jnp.diag(nominal - fit.scale), weak * (prior_sigma - jnp.diag(fit.scale_sigma))
    term, temperature, lag = thermal or (
        Estimated(jnp.zeros(3), jnp.zeros(3), None),
        jnp.zeros(DAILY.epochs),
        0.0,
    )
    return AccelerometerCalibration(
        scale=fit.scale + jnp.diag(back),
        scale_sigma=fit.scale_sigma + jnp.diag(widened),
        bias=fit.bias - back * mean,
        bias_sigma=jnp.hypot(fit.bias_sigma, weak * prior_sigma * mean),
        components=components_of(fit.scale + jnp.diag(back))[:count],
        component_sigma=scale.sigma.ravel() + jnp.pad(widened, (0, count - 3)),
        residual_rms=residual_rms,
        thermal=term.value.ravel(),
        thermal_sigma=term.sigma.ravel(),
        temperature=temperature,
        thermal_lag=lag,
        undetermined=weak,
    )


def mean_of_days(
    values: Sequence[Series] | Series,
    sigmas: Sequence[Series] | Series,
    counted: Bool[np.ndarray, "day ..."] | bool = True,
) -> tuple[np.ndarray, np.ndarray]:
    """The weighted mean and its sigma, which grows if the days scatter by more than theirs.

    Where no day is `counted`, the first day's value and sigma stay.
    """
    value, sigma = np.array(values), np.array(sigmas)
    used = counted & (sigma > 0)
    weight = used / np.where(used, sigma, 1) ** 2
    total = np.where(used.any(axis=0), weight.sum(axis=0), 1)
    mean = np.sum(weight * value, axis=0) / total
    scatter = np.sum(weight * (value - mean) ** 2, axis=0) / np.maximum(used.sum(axis=0) - 1, 1)
    return (
        np.where(used.any(axis=0), mean, value[0]),
        np.where(used.any(axis=0), np.sqrt(np.maximum(scatter, 1) / total), sigma[0]),
    )
