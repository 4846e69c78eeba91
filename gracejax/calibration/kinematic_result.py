"""The calibration of one accelerometer from its satellite's positions, with the covariance of all its parameters."""

import functools
import itertools
from dataclasses import dataclass

import jax
import numpy as np
from jaxtyping import Bool, Float

from gracejax.calibration.flight_fit import FlightNoise
from gracejax.calibration.result import AXES, AccelerometerCalibration, components_of
from gracejax.sensors.accelerometer import scale_matrix
from gracejax.signal.grid import DAILY

UNDETERMINED = 0.05  # a scale's sigma
MODEL_ERROR = 0.3  # the relative error of modeled surface forces
_INFORMED = 0.9  # of the prior sigma: the data have added a quarter to what was known


@functools.cache
def scale_partials(count: int) -> Float[np.ndarray, "count 3 3"]:
    """The partials of the scale matrix by its first `count` components."""
    return np.asarray(jax.jit(scale_matrix)(np.eye(count)))


@dataclass(frozen=True)
class KinematicScale:
    """One day's calibration from positions: `a = S (measured - mean) + bias(t) + thermal * temperature` in the SRF.

    On an axis that the instrument lacks, the modeled acceleration takes the place of `measured`.
    """

    values: Float[np.ndarray, " parameter"]
    """The components of the scale, the terms of each axis's bias, and any thermal term of each axis."""
    root: Float[np.ndarray, "parameter column"]
    """`root @ root.T` is their covariance."""
    mean: Float[np.ndarray, "3"]
    sensitivity: Float[np.ndarray, "3 3"]
    """The most that each scale (column) shifts by an unmodeled 1 nm/s^2, once a revolution, along each axis (row)."""
    noise: FlightNoise
    """The noise of the positions, with the variance factors of the accelerometer in and across the orbit's plane."""
    residual_rms: Float[np.ndarray, "3"]
    nominal: Float[np.ndarray, "3"]
    """The scales that the fit started from, and `prior_sigma` the sigmas that they had then."""
    prior_sigma: Float[np.ndarray, "3"]
    component_count: int
    """Three for a diagonal scale, and nine for a full one."""
    bias_functions: Float[np.ndarray, "epoch function"]
    lacking: Bool[np.ndarray, "3"]
    """Whether the instrument lacks each axis."""
    modeled: Float[np.ndarray, "epoch 3"]
    """The modeled acceleration on those axes, and zero on the others."""
    temperature: Float[np.ndarray, " epoch"] | None
    """The temperature after its lag, less its mean, if there is a thermal term."""
    thermal_lag: float = 0.0

    @property
    def scale(self) -> Float[np.ndarray, "3"]:
        """The diagonal of the scale. For an axis that the instrument lacks, it is the factor of the model."""
        return self.values[:3]

    @property
    def scale_sigma(self) -> Float[np.ndarray, "3"]:
        return np.linalg.norm(self.root[:3], axis=1)

    @property
    def informed(self) -> Bool[np.ndarray, "3"]:
        """Whether the data have added to what the prior says of each of the instrument's scales."""
        return ~self.lacking & (self.scale_sigma <= _INFORMED * self.prior_sigma)

    @property
    def determined(self) -> Bool[np.ndarray, "3"]:
        return self.informed & (self.scale_sigma <= UNDETERMINED)

    @property
    def bias_correlation(self) -> Float[np.ndarray, "3 function"]:
        """The correlation of each axis's scale with the terms of its bias."""
        unit = self.root / np.linalg.norm(self.root, axis=1, keepdims=True)
        functions = self.bias_functions.shape[1]
        biases = unit[self.component_count :][: 3 * functions].reshape(3, functions, -1)
        return np.einsum("ac,afc->af", unit[:3], biases)

    def design(self, measured: Float[np.ndarray, "epoch 3"]) -> Float[np.ndarray, "epoch 3 parameter"]:
        """The partials of the calibrated readings on the grid by `values`."""
        centered = np.where(self.lacking, self.modeled, measured) - self.mean
        parts = [
            np.einsum("cab,eb->eac", scale_partials(self.component_count), centered),
            np.einsum("ab,ef->eabf", np.eye(3), self.bias_functions).reshape(DAILY.epochs, 3, -1),
        ]
        if self.temperature is not None:
            parts.append(np.eye(3) * self.temperature[:, None, None])
        return np.concatenate(parts, axis=2)

    def calibration(self, sigma: float) -> AccelerometerCalibration:
        """The calibration in its usual form.

        An undetermined scale is set to the nominal one, with that `sigma`, and the other parameters follow it.
        The readings of a lacking axis get the scale zero, and what stands in for them enters the bias.
        """
        weak = np.flatnonzero(~self.determined & ~self.lacking)
        following = self.root @ np.linalg.pinv(self.root[weak])
        values = self.values + following @ (self.nominal - self.scale)[weak]
        root = np.c_[self.root - following @ self.root[weak], sigma * following]

        count, thermal = self.component_count, 0 if self.temperature is None else 3
        partials = scale_partials(count) * ~self.lacking
        scale = np.tensordot(values[:count], partials, 1)
        scale_root = np.tensordot(root[:count].T, partials, 1)
        components = components_of(np.r_[scale[None], scale_root])[:, :count]
        steady = slice(len(values) - thermal)
        at_zero = self.design(np.zeros((DAILY.epochs, 3)))[..., steady]
        model_error = MODEL_ERROR * np.sqrt(np.mean(self.modeled**2, axis=0))
        return AccelerometerCalibration(
            scale=scale,
            scale_sigma=np.linalg.norm(scale_root, axis=0),
            bias=at_zero @ values[steady],
            bias_sigma=np.hypot(np.linalg.norm(at_zero @ root[steady], axis=2), model_error),
            components=components[0],
            component_sigma=np.linalg.norm(components[1:], axis=0),
            residual_rms=self.residual_rms,
            thermal=values[-3:] if thermal else np.zeros(3),
            thermal_sigma=np.linalg.norm(root[-3:], axis=1) if thermal else np.zeros(3),
            temperature=np.zeros(DAILY.epochs) if self.temperature is None else self.temperature,
            thermal_lag=self.thermal_lag,
            undetermined=tuple(itertools.compress(AXES, ~self.determined)),
        )
