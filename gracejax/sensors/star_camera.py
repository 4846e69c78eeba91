"""The star cameras' merged attitude."""

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, PRNGKeyArray

from gracejax.frames import quaternion
from gracejax.signal import colored_noise


class StarCamera(eqx.Module):
    """The errors of the star cameras' merged attitude, as small rotations about the SRF axes.

    The default level is GRACE's 100 microradians in a 5 s sample (Klinger 2018).
    """

    level: Float[ArrayLike, "3"] = eqx.field(default_factory=lambda: np.full(3, 3.2e-4))
    """The white noise about each axis, in rad/sqrt(Hz)."""
    knee: float | Float[Array, ""] = 1e-3
    """The frequency (Hz) below which the noise power rises as 1/f."""

    def shape(self, frequency: Float[ArrayLike, "..."]) -> Float[Array, "..."]:
        """The noise at these frequencies (Hz), in units of its level."""
        return jnp.sqrt(1 + jnp.divide(self.knee, frequency))

    def asd(self, frequency: Float[ArrayLike, " frequency"]) -> Float[Array, "3 frequency"]:
        """The noise about each axis at these frequencies (Hz), in rad/sqrt(Hz)."""
        return jnp.outer(self.level, self.shape(frequency))

    def measure(
        self, attitude: Float[ArrayLike, "epoch 4"], key: PRNGKeyArray, step: float
    ) -> Float[Array, "epoch 4"]:
        """Noisy quaternions of an attitude sampled every `step` seconds."""
        error = colored_noise(key, self.asd, jnp.shape(attitude)[0], step)
        return quaternion.multiply(attitude, quaternion.from_rotation_vector(error))
