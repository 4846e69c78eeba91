"""A field with trends and periodic terms."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from gracejax.forces.force import Force, Perturbation, State
from gracejax.forces.static_gravity import StaticGravity
from gracejax.forces.varying_field import varying_field_acceleration
from gracejax.gravity import GravityField, TimeVariableField

_SAMPLES = 1000  # of a period, for its mean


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


class VariationAboutMean(Perturbation):
    """What a time-variable field adds to its mean over a period."""

    field: TimeVariableField
    mean_weights: Float[np.ndarray, " pattern"]
    """The mean factor of each of its patterns."""

    def acceleration(self, state: State) -> Float[Array, "epoch 3"]:
        weights = self.field.weights(state.environment.gps_time) - self.mean_weights
        static = self.field.static
        return varying_field_acceleration(self.field.patterns, weights, state, static.gm, static.radius)

    def mean(self, first: float, last: float) -> Float[np.ndarray, "2 degree order"]:
        """Its stacked C and S, averaged between two GPS seconds."""
        weights = _sampled_weights(self.field, first, last).mean(axis=0) - self.mean_weights
        return np.tensordot(weights, self.field.patterns, 1)


def _sampled_weights(
    field: TimeVariableField, first: float, last: float
) -> Float[np.ndarray, "sample pattern"]:
    time = first + (last - first) * (np.arange(_SAMPLES) + 0.5) / _SAMPLES
    return np.asarray(jax.jit(TimeVariableField.weights)(field, time))


def mean_and_variation(
    field: TimeVariableField, first: float, last: float, max_degree: int
) -> tuple[GravityField, VariationAboutMean]:
    """The mean of a field between two GPS seconds, and the force of its changes about that, up to `max_degree`."""
    field.at(first)
    field.at(last - 1)
    weights = _sampled_weights(field, first, last)
    whole = field.static.plus(np.tensordot(weights.mean(axis=0), field.patterns, 1))
    # A pattern holds a little beyond the period too, where only the margins of the arcs lie.
    varies, size = np.ptp(weights, axis=0) > 0, max_degree + 1
    validity = field.validity[:, varies]
    begin, end = (
        np.where(validity[0] <= first, -np.inf, validity[0]),
        np.where(validity[1] >= last, np.inf, validity[1]),
    )
    varying = TimeVariableField(
        field.static.with_max_degree(0),
        np.asarray(field.patterns)[varies, :, :size, :size],
        field.kind[varies],
        field.origin[varies],
        field.period[varies],
        np.array([begin, end]),
        field.given[varies, :size, :size],
    )
    mean = dataclasses.replace(field.static, c=whole.c, s=whole.s)
    return mean, VariationAboutMean(varying, weights.mean(axis=0)[varies])
