"""Surface forces on a sphere: enough to give the accelerometers a signal of the right size and shape."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from gracejax.data.constants import EARTH_RADIUS
from gracejax.forces.force import Perturbation, State
from gracejax.frames.satellite import unit


class SphereSurfaceForces(Perturbation):
    """Drag in a co-rotating, exponential atmosphere that swells by day, and sunlight with a soft shadow."""

    drag_area_to_mass: float = 0.0055
    radiation: float = 4e-8

    def acceleration(self, state: State) -> Float[Array, "epoch 3"]:
        up, sun = unit(state.position), unit(state.environment.bodies["sun"])
        radius = jnp.linalg.norm(state.position, axis=-1, keepdims=True)
        zenith = jnp.sum(up * sun, axis=-1, keepdims=True)
        height = radius - EARTH_RADIUS * (1 - up[:, 2:] ** 2 / 298.257)
        density = 6e-13 * jnp.exp((470e3 - height) / 60e3 + 0.6 * zenith)
        wind = state.velocity - jnp.cross(state.environment.angular_velocity, state.position)
        drag = -0.5 * self.drag_area_to_mass * density * jnp.linalg.norm(wind, axis=-1, keepdims=True) * wind
        lit = jax.nn.sigmoid((zenith + jnp.sqrt(1 - (EARTH_RADIUS / radius) ** 2)) / 0.004)
        return drag - self.radiation * lit * sun
