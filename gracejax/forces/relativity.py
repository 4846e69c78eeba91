"""The three terms of general relativity (Petit and Luzum 2010, equation 10.12, beta = gamma = 1)."""

import jax.numpy as jnp
from jaxtyping import Array, Float

from gracejax.data.constants import GM_BODIES, GM_EARTH, SPEED_OF_LIGHT
from gracejax.forces.force import Perturbation, State
from gracejax.frames.vectors import dot, over_cube


class Schwarzschild(Perturbation):
    """The relativistic acceleration from the Earth's mass, whose `gm` is in m^3/s^2 (Petit and Luzum 2010, 10.12)."""

    gm: float | Float[Array, ""] = GM_EARTH

    def acceleration(self, state: State) -> Float[Array, "epoch 3"]:
        r, v = state.position, state.velocity
        distance = jnp.sqrt(dot(r, r))
        terms = (4 * self.gm / distance - dot(v, v)) * r + 4 * dot(r, v) * v
        return self.gm / (SPEED_OF_LIGHT**2 * distance**3) * terms


class LenseThirring(Perturbation):
    """The relativistic frame dragging by the Earth's rotation (Petit and Luzum 2010, equation 10.12).

    `angular_momentum` is the Earth's per unit mass, in m^2/s along the Earth-fixed z axis.
    """

    angular_momentum: float | Float[Array, ""] = 9.8e8

    def acceleration(self, state: State) -> Float[Array, "epoch 3"]:
        r, v = state.position, state.velocity
        spin = self.angular_momentum * state.environment.rotation[:, 2]
        terms = 3 / dot(r, r) * jnp.cross(r, v) * dot(r, spin) + jnp.cross(v, spin)
        return 2 * GM_EARTH / (SPEED_OF_LIGHT**2 * dot(r, r) ** 1.5) * terms


class DeSitter(Perturbation):
    """The relativistic geodetic precession from the Earth's motion about the Sun (Petit and Luzum 2010, 10.12)."""

    def acceleration(self, state: State) -> Float[Array, "epoch 3"]:
        sun = state.environment.bodies["sun"]
        field = -GM_BODIES["sun"] * over_cube(sun) / SPEED_OF_LIGHT**2
        return 3 * jnp.cross(jnp.cross(state.environment.sun_velocity, field), state.velocity)
