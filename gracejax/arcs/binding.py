"""Forces and sensors at the current estimates of their unknowns, and their partials by those.

Binding drops the unknowns' names. So two satellites with the same kinds of forces share their compiled programs.
"""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, PyTree

from gracejax.arcs.gridded_force import GriddedForce
from gracejax.estimation.unknown import Unknown, replace_unknowns, unknowns_in
from gracejax.forces import Burn, Force, State
from gracejax.frames.environment import Environment, Series
from gracejax.signal import TimeBasis


class Expansion(eqx.Module):
    """An unknown at its current estimate: `value` plus `coefficients` times the functions of `basis`."""

    value: Float[Series, "..."]
    coefficients: Float[Series, " coefficient"]
    basis: TimeBasis | None
    origin: Float[ArrayLike, ""]
    """The GPS second from which the basis counts."""

    def functions(self, environment: Environment) -> Float[Array, "epoch function"]:
        """The functions of the time basis at the epochs of `environment`."""
        time = jnp.subtract(environment.start, self.origin) + environment.offset
        return jnp.ones((len(time), 1)) if self.basis is None else self.basis(time)

    @property
    def constant(self) -> Float[Array, "..."]:
        """The estimate, without any part that varies in time."""
        return jnp.add(self.value, self.coefficients.reshape(self.value.shape) if self.basis is None else 0)

    def at(self, environment: Environment) -> Float[Array, "..."]:
        """The estimate at the epochs of `environment`; without a time basis, one value for all."""
        if self.basis is None:
            return self.constant
        series = self.functions(environment) @ self.coefficients.reshape(self.value.size, -1).T
        return series.reshape(-1, *self.value.shape) + self.value


def _is_expansion(node: Any) -> bool:
    return isinstance(node, Expansion)


def expansions_in(model: PyTree) -> list[Expansion]:
    """The expansions that a force or sensor holds, in the order of `unknowns_in`."""
    return [node for node in jax.tree.leaves(model, is_leaf=_is_expansion) if _is_expansion(node)]


def substituted(model: PyTree, replacements: list[Any]) -> PyTree:
    """The model with these in place of its expansions."""
    remaining = iter(replacements)
    return jax.tree.map(
        lambda node: next(remaining) if _is_expansion(node) else node, model, is_leaf=_is_expansion
    )


def _at_constants(model: PyTree) -> PyTree:
    return substituted(model, [node.constant for node in expansions_in(model)])


def evaluate(model: PyTree, method: Callable[..., Array], *states: Any) -> Array:
    """`method(model, *states)` at the model's current estimates.

    An unknown with a time basis has another value at each epoch. The model then gets one epoch at a time, under
    `vmap`, so that it always sees the shape that it was written for. A `GriddedForce` is written for all epochs.
    """
    expansions = expansions_in(model)
    values = [expansion.at(states[0].environment) for expansion in expansions]
    if isinstance(model, GriddedForce) or all(expansion.basis is None for expansion in expansions):
        return method(substituted(model, values), *states)

    def one_epoch(values: list[Array], states: Any) -> Array:
        return method(substituted(model, values), *jax.tree.map(lambda series: series[None], states))[0]

    axes = [None if expansion.basis is None else 0 for expansion in expansions]
    return jax.vmap(one_epoch, (axes, 0))(values, states)


class BoundForce(Force):
    """A force that holds expansions."""

    model: Force

    def acceleration(self, state: State) -> Float[Array, "epoch 3"]:
        return evaluate(self.model, lambda force, state: force.acceleration(state), state)

    def approximation(self) -> Force | None:
        return _at_constants(self.model).approximation()


def is_burn(force: Force) -> bool:
    """Whether it is a `Burn`, bound or not."""
    return isinstance(force.model if isinstance(force, BoundForce) else force, Burn)


def burns_in(forces: Sequence[Force]) -> list[Burn]:
    """The burns among bound forces, with their current estimates as plain arrays."""
    models = (force.model if isinstance(force, BoundForce) else force for force in filter(is_burn, forces))
    return list(map(_at_constants, models))


def with_coefficients(model: PyTree, coefficients: Sequence[Series]) -> PyTree:
    """The model with these coefficients in its expansions."""
    pairs = zip(expansions_in(model), coefficients, strict=True)
    return substituted(model, [dataclasses.replace(node, coefficients=own) for node, own in pairs])


@dataclasses.dataclass(frozen=True)
class Binding:
    """Puts the current estimates into the forces and sensors of one arc."""

    coefficients: Mapping[str, Series]
    arc_start: Any
    epoch: Any
    """The GPS second from which the time bases of shared unknowns count."""

    def __call__(self, model: PyTree) -> PyTree:
        def expansion(unknown: Unknown) -> Expansion:
            origin = self.arc_start if unknown.per_arc else self.epoch
            return Expansion(
                unknown.value, self.coefficients[unknown.name], unknown.basis, origin.astype(float)
            )

        return replace_unknowns(model, expansion)

    def forces(self, forces: tuple[Force, ...]) -> tuple[Force, ...]:
        """The forces, with the current estimates in place of their unknowns."""
        return tuple(BoundForce(self(force)) if unknowns_in(force) else force for force in forces)


def partials(
    function: Callable[[PyTree], Array], model: PyTree, environment: Environment
) -> list[tuple[Float[Array, "epoch ... _component"], Float[Array, "epoch _function"]]]:
    """For each expansion in `model`, the two factors of the partials of `function(model)` by its coefficients.

    They are the derivative by its components and the functions of its basis. Epochs are independent, so one
    shift of each component serves them all.
    """
    expansions = expansions_in(model)

    def shifted(shifts: list[Array]) -> Array:
        moved = [
            dataclasses.replace(node, value=node.value + shift.reshape(node.value.shape))
            for node, shift in zip(expansions, shifts, strict=True)
        ]
        return function(substituted(model, moved))

    by_component = (
        jax.jacfwd(shifted)([jnp.zeros(node.value.size) for node in expansions]) if expansions else []
    )
    return [(part, node.functions(environment)) for part, node in zip(by_component, expansions, strict=True)]


def force_partials(forces: tuple[Force, ...], state: State) -> list[tuple[Array, Array]]:
    """The `partials` of the acceleration, for all the forces in turn."""
    return [
        factors
        for force in forces
        for factors in partials(lambda model: model.acceleration(state), force, state.environment)
    ]
