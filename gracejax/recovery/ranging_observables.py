"""What the ranging contributes on a short arc: its rate, or its acceleration."""

from dataclasses import dataclass
from typing import Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from scipy.ndimage import minimum_filter1d

from gracejax.recovery import grid
from gracejax.sensors import range_rate

Steps = Float[np.ndarray, " step"]
_DIFFERENCE = np.array([3, -32, 168, -672, 0, 672, -168, 32, -3]) / (840 * grid.STEP)  # central, of order 8


class Observable(Protocol):
    @property
    def derivative(self) -> int:
        """How often the range rate is differentiated in time."""

    def observed(self, rate: Steps, weight: Steps) -> tuple[Steps, Steps]:
        """Values and weights, from those of the range rate."""

    def covariance(self, of_rate: Float[np.ndarray, " lag"], lags: int) -> Float[np.ndarray, " lags"]:
        """At the first `lags` lags, from that of the range rate, which is zero beyond those given."""

    def computed(
        self, states: Float[Array, "2 epoch 6"], forces: Float[Array, "2 epoch 3"]
    ) -> Float[Array, " epoch"]:
        """The model."""


@dataclass(frozen=True)
class RangeRate:
    derivative: int = 0

    def observed(self, rate: Steps, weight: Steps) -> tuple[Steps, Steps]:
        return rate, weight

    def covariance(self, of_rate: Float[np.ndarray, " lag"], lags: int) -> Float[np.ndarray, " lags"]:
        return np.pad(of_rate, (0, lags))[:lags]

    def computed(
        self, states: Float[Array, "2 epoch 6"], forces: Float[Array, "2 epoch 3"]
    ) -> Float[Array, " epoch"]:
        return range_rate(states)


@dataclass(frozen=True)
class RangeAcceleration:
    """The forces along the line of sight plus the velocity term: `e . df + (|dv|^2 - rate^2) / range`."""

    derivative: int = 1

    def observed(self, rate: Steps, weight: Steps) -> tuple[Steps, Steps]:
        least = minimum_filter1d(weight, len(_DIFFERENCE), mode="constant")
        return np.correlate(rate, _DIFFERENCE, "same"), least

    def covariance(self, of_rate: Float[np.ndarray, " lag"], lags: int) -> Float[np.ndarray, " lags"]:
        reach = len(_DIFFERENCE) - 1
        padded = np.pad(of_rate, (0, lags + reach))[np.abs(np.arange(-reach, lags + reach))]
        return np.convolve(padded, np.correlate(_DIFFERENCE, _DIFFERENCE, "full"), "valid")

    def computed(
        self, states: Float[Array, "2 epoch 6"], forces: Float[Array, "2 epoch 3"]
    ) -> Float[Array, " epoch"]:
        return jax.jvp(range_rate, (states,), (jnp.concatenate([states[..., 3:], forces], axis=-1),))[1]
