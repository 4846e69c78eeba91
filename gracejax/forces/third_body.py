"""The direct tide of the Sun, the Moon or a planet."""

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float

from gracejax.data.constants import GM_BODIES
from gracejax.errors import InputError
from gracejax.forces.force import Perturbation, State
from gracejax.frames.vectors import over_cube


class ThirdBody(Perturbation):
    """The direct tide of a `body`: its pull on the satellite, less its pull on the Earth.

    `body` is "sun", "moon", "mercury", "venus", "mars", "jupiter" or "saturn". Its `gm` is in m^3/s^2, and is that
    of DE421 by default.
    """

    body: str = eqx.field(static=True)
    gm: float | Float[Array, ""]

    def __init__(self, body: str, gm: float | Float[Array, ""] | None = None) -> None:
        if body not in GM_BODIES:
            raise InputError(f"There is no ephemeris for {body!r}. Choose from {', '.join(GM_BODIES)}.")
        self.body = body
        self.gm = GM_BODIES[body] if gm is None else gm

    def acceleration(self, state: State) -> Float[Array, "epoch 3"]:
        body = state.environment.bodies[self.body]
        on_satellite, on_earth = over_cube(jnp.stack([body - state.position, body]))
        return self.gm * (on_satellite - on_earth)
