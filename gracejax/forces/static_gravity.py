"""The Earth's static field."""

import numpy as np
from jaxtyping import Array, Float

from gracejax.forces.force import Force, State
from gracejax.gravity import GravityField
from gracejax.runtime.tracing import is_traced

_APPROXIMATION_DEGREE = 10


class StaticGravity(Force):
    """The attraction of a field that turns with the Earth, the central term included."""

    field: GravityField

    def acceleration(self, state: State) -> Float[Array, "epoch 3"]:
        earth = state.environment
        return earth.to_inertial(self.field.acceleration(earth.to_earth_fixed(state.position)))

    def approximation(self) -> "StaticGravity":
        return StaticGravity(self.field.with_max_degree(min(self.field.max_degree, _APPROXIMATION_DEGREE)))

    def central_term(self) -> float | None:
        return None if is_traced(self.field.c) else float(np.asarray(self.field.c)[..., 0, 0].max())
