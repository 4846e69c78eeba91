"""Positions from GPS."""

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, PRNGKeyArray

from gracejax.estimation import GaussMarkovNoise, Noise
from gracejax.estimation.block import Values
from gracejax.estimation.whitening import Recursion
from gracejax.signal import colored_noise


class Positions(Noise):
    """The errors of an orbit from GPS: first-order Gauss-Markov noise in each coordinate.

    They are also the `noise` of a `PositionSensor`.
    """

    sigma: float | Float[Array, ""] = 0.02
    """The standard deviation of each coordinate, in m."""
    correlation_time: float | Float[Array, ""] = 60.0
    """The seconds after which the errors' correlation has fallen to 1/e."""

    @property
    def _process(self) -> GaussMarkovNoise:
        return GaussMarkovNoise(self.sigma, self.correlation_time)

    def autocovariance(self, lags: int, step: float) -> Float[Array, "*channel lag"]:
        return self._process.autocovariance(lags, step)

    def draw(
        self, key: PRNGKeyArray, count: int, channels: int, step: float
    ) -> Float[Array, "count channels"]:
        return self._process.draw(key, count, channels, step)

    def recursion(self, weight: Float[Values, " epoch"], step: float) -> Recursion:
        return self._process.recursion(weight, step)

    def recursion_at(self, weight: Float[Values, " epoch"], time: Float[Values, " epoch"]) -> Recursion:
        return self._process.recursion_at(weight, time)

    def asd(self, frequency: Float[ArrayLike, " frequency"]) -> Float[Array, "3 frequency"]:
        """The noise of each coordinate at these frequencies (Hz), in m/sqrt(Hz)."""
        tau = self.correlation_time
        return jnp.outer(
            jnp.full(3, self.sigma), jnp.sqrt(4 * tau / (1 + (2 * jnp.pi * tau * frequency) ** 2))
        )

    def measure(
        self, position: Float[ArrayLike, "epoch 3"], key: PRNGKeyArray, step: float
    ) -> Float[Array, "epoch 3"]:
        """Noisy positions of an orbit sampled every `step` seconds."""
        return colored_noise(key, self.asd, jnp.shape(position)[0], step) + position
