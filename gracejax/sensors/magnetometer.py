"""The fluxgate magnetometer (Wang 2003)."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, PRNGKeyArray

from gracejax.frames import quaternion


class Magnetometer(eqx.Module):
    """In tesla. Noise, resolution and range default to GRACE's."""

    bias: Float[ArrayLike, "3"] = eqx.field(default_factory=lambda: np.zeros(3))
    misalignment: Float[ArrayLike, "3"] = eqx.field(default_factory=lambda: np.zeros(3))
    """The turn (rad) from the SRF to its axes."""
    sigma: float | Float[Array, ""] = 3e-9
    resolution: float | Float[Array, ""] = 25e-9
    limit: float | Float[Array, ""] = 50e-6

    def measure(self, field: Float[ArrayLike, "epoch 3"], key: PRNGKeyArray) -> Float[Array, "epoch 3"]:
        """Readings of a field that is given in the SRF."""
        noisy = jnp.add(field, self.bias) + self.sigma * jax.random.normal(key, jnp.shape(field))
        turned = quaternion.to_body(quaternion.from_rotation_vector(self.misalignment), noisy)
        unit = jnp.where(self.resolution > 0, self.resolution, 1)
        rounded = jnp.where(self.resolution > 0, unit * jnp.round(turned / unit), turned)
        return jnp.clip(rounded, -self.limit, self.limit)
