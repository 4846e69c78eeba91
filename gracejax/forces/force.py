"""What every force is: a function of the state, written once and differentiated by JAX."""

import abc
from collections.abc import Sequence
from typing import Any

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float

from gracejax.errors import InputError
from gracejax.frames.environment import Environment, Series


class State(eqx.Module):
    """What a force sees of one satellite at a batch of epochs. Vectors are in the inertial frame."""

    position: Float[Series, "epoch 3"]
    """The position of the center of mass, in m."""
    velocity: Float[Series, "epoch 3"]
    """Its velocity, in m/s."""
    environment: Environment
    """The time, the Earth's rotation, and the Sun, Moon and planets at the same epochs."""


class Force(eqx.Module):
    """An acceleration of a satellite as a function of its state.

    To make your own, write `acceleration` in a subclass.

    Its array fields are parameters that JAX can differentiate, and any of them can be an `Unknown`.
    """

    @abc.abstractmethod
    def acceleration(self, state: State) -> Float[Array, "epoch 3"]:
        """The inertial acceleration in m/s^2. An epoch's result must depend on that epoch's state alone."""

    def approximation(self) -> "Force | None":
        """A cheap stand-in for starting orbits and Newton steps, or None if the force is too small to count there.

        It changes how fast an orbit converges, but not where to.
        """
        return self

    def central_term(self) -> float | None:
        """How many times the force holds its body's attraction GM / r^2: C00 of a field. None if that is not known."""
        return None

    def check_span(self, first: float, last: float) -> None:
        """Raise `InputError` if the model does not cover the GPS seconds from `first` to `last`."""

    def around(self, first: float, duration: float) -> "Force":
        """The same force, holding only the data needed for `duration` seconds from the GPS second `first`."""
        return self


class Perturbation(Force):
    """A force of a millionth of the Earth's attraction or less."""

    def approximation(self) -> None:
        return None

    def central_term(self) -> float:
        return 0.0


def check_forces(forces: Any) -> None:
    """Raise `InputError` unless `forces` is a list of force models that holds the Earth's attraction once."""
    if not isinstance(forces, Sequence) or not all(isinstance(force, Force) for force in forces):
        raise InputError("`forces` must be a list of force models, such as [forces.StaticGravity(field)].")
    terms = [force.central_term() for force in forces]
    total = sum(term or 0.0 for term in terms)
    if total < 0.5 and None not in terms:
        raise InputError(
            "`forces` lacks the Earth's attraction. Add forces.StaticGravity of a whole field, or give one to "
            "forces.Harmonics as its `reference`."
        )
    if total > 1.5:
        raise InputError(
            f"`forces` holds the Earth's attraction {total:.0f} times. Keep one whole field, and give any other "
            "forces.Harmonics no `reference`."
        )


def total_acceleration(forces: Sequence[Force], state: State) -> Float[Array, "epoch 3"]:
    """The sum of the forces. The first is added last, as it is usually the largest."""
    return sum((force.acceleration(state) for force in reversed(forces)), jnp.zeros(state.position.shape))


def approximations(forces: Sequence[Force]) -> tuple[Force, ...]:
    """The stand-ins of those forces that have one."""
    return tuple(cheap for force in forces if (cheap := force.approximation()) is not None)
