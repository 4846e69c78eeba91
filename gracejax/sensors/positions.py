"""Positions from GPS."""

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, PRNGKeyArray

from gracejax.signal import colored_noise


class Positions(eqx.Module):
    """First-order Gauss-Markov noise of `sigma` metres in each coordinate."""

    sigma: float | Float[Array, ""] = 0.02
    correlation_time: float | Float[Array, ""] = 60.0

    def asd(self, frequency: Float[ArrayLike, " frequency"]) -> Float[Array, "3 frequency"]:
        """Noise in m/sqrt(Hz)."""
        tau = self.correlation_time
        return jnp.outer(
            jnp.full(3, self.sigma), jnp.sqrt(4 * tau / (1 + (2 * jnp.pi * tau * frequency) ** 2))
        )

    def measure(
        self, position: Float[ArrayLike, "epoch 3"], key: PRNGKeyArray, step: float
    ) -> Float[Array, "epoch 3"]:
        """Noisy positions of an orbit sampled every `step` seconds."""
        return colored_noise(key, self.asd, jnp.shape(position)[0], step) + position
