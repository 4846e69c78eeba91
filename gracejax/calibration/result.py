"""The calibration of one accelerometer on one day, and the mean of several."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from jaxtyping import Bool, Float

from gracejax.recovery import grid
from gracejax.settings.calibrate_accelerometer import CalibrationOptions
from gracejax.signal import TimeSeries

AXES = ("x", "y", "z")
_DETERMINED = 0.5  # the most that is left of a prior sigma


def prior_sigma(options: CalibrationOptions) -> Float[np.ndarray, " component"]:
    """Of the diagonal and, for the full matrix, of the shears and rotations."""
    return np.array([options.scale_sigma] * 3 + [options.cross_scale_sigma] * 6 * (options.scale == "full"))


def components_of(scale: Float[np.ndarray, "3 3"]) -> Float[np.ndarray, "9"]:
    """The inverse of `sensors.scale_matrix`."""
    upper = np.triu_indices(3, 1)
    return np.r_[np.diag(scale), (scale + scale.T)[upper] / 2, (scale - scale.T)[upper] / [2, -2, 2]]


@dataclass(frozen=True)
class AccelerometerCalibration:
    """`a = scale @ measured + bias + thermal * temperature` in the SRF. Series are every 5 s from midnight."""

    scale: Float[np.ndarray, "3 3"]
    scale_sigma: Float[np.ndarray, "3 3"]
    bias: Float[np.ndarray, "epoch 3"]
    bias_sigma: Float[np.ndarray, "epoch 3"]
    components: Float[np.ndarray, " component"]
    """The scale's diagonal; then, if it is full, the shears xy, xz, yz and the rotations about z, y, x."""
    component_sigma: Float[np.ndarray, " component"]
    residual_rms: Float[np.ndarray, "3"]
    """Against a model, by SRF axis (m/s^2); against the orbit, by inertial axis (m)."""
    thermal: Float[np.ndarray, "3"]
    """In m/s^2/K; zero without a temperature term."""
    thermal_sigma: Float[np.ndarray, "3"]
    temperature: Float[np.ndarray, " epoch"]
    """Lagged, and less its mean."""
    thermal_lag: float = 0.0
    undetermined: tuple[str, ...] = ()
    """The axes whose scale the data do not determine. They keep the nominal one, with its prior sigma."""

    @property
    def determined(self) -> Bool[np.ndarray, "3"]:
        return ~np.isin(AXES, self.undetermined)

    def apply(self, readings: TimeSeries) -> TimeSeries:
        """Calibrated readings, at any sampling; they count from this day's midnight."""
        total = self.bias + np.outer(self.temperature, self.thermal)
        bias = np.stack([np.interp(readings.offset, grid.TIME, axis) for axis in total.T], axis=1)
        return TimeSeries(readings.start, readings.offset, readings.values @ self.scale.T + bias)


def flagged(
    fit: AccelerometerCalibration,
    nominal: Float[np.ndarray, "3 3"],
    mean: Float[np.ndarray, "3"],
    sigma: float,
) -> AccelerometerCalibration:
    """With the nominal scale on the axes that owe too much to their prior. The `mean` reading keeps its meaning."""
    weak = np.diag(fit.scale_sigma) > _DETERMINED * sigma
    back, widened = weak * np.diag(nominal - fit.scale), weak * (sigma - np.diag(fit.scale_sigma))
    rest = (0, len(fit.components) - 3)
    return dataclasses.replace(
        fit,
        scale=fit.scale + np.diag(back),
        scale_sigma=fit.scale_sigma + np.diag(widened),
        components=fit.components + np.pad(back, rest),
        component_sigma=fit.component_sigma + np.pad(widened, rest),
        bias=fit.bias - back * mean,
        bias_sigma=np.hypot(fit.bias_sigma, weak * sigma * mean),
        undetermined=tuple(axis for axis, flag in zip(AXES, weak, strict=True) if flag),
    )


def mean_of_days(
    values: Sequence[np.ndarray],
    sigmas: Sequence[np.ndarray],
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
