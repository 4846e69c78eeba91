"""A field with trends and periodic terms."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from gracejax.forces.force import Force, State
from gracejax.forces.static_gravity import StaticGravity
from gracejax.forces.varying_field import varying_field_acceleration
from gracejax.gravity import TimeVariableField


class TimeVariableGravity(Force):
    """The whole attraction of a time-variable field, in place of `StaticGravity`."""

    field: TimeVariableField

    def acceleration(self, state: State) -> Float[Array, "epoch 3"]:
        static = self.field.static
        acceleration = StaticGravity(static).acceleration(state)
        if not len(self.field.kind):
            return acceleration
        weights = self.field.weights(state.environment.gps_time)
        return acceleration + varying_field_acceleration(
            self.field.patterns, weights, state, static.gm, static.radius
        )

    def approximation(self) -> Force:
        # C20 itself may be among the patterns: take it at the start of the latest span.
        return StaticGravity(self.field.evaluate(jnp.max(self.field.origin, initial=0.0))).approximation()

    def central_term(self) -> float | None:
        return StaticGravity(self.field.static).central_term()

    def check_span(self, first: float, last: float) -> None:
        if not any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(self)):
            self.field.at(first)
            self.field.at(last)
