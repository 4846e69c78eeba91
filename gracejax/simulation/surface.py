"""The surface forces on each satellite of a simulated pair."""

from collections.abc import Sequence

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from gracejax.dynamics.starting import starting_orbit
from gracejax.dynamics.transition import state_of
from gracejax.forces import Force, Msis, Pointing, State, SurfaceModel
from gracejax.forces.force import Perturbation, approximations, total_acceleration
from gracejax.frames import Environment
from gracejax.frames.satellite import unit
from gracejax.runtime.tracing import Traceable, array_module, as_values, needs_values

_starting_orbit = eqx.filter_jit(starting_orbit)


class DragCompensated(Perturbation):
    """Surface forces, with a noise-free thruster that cancels a `share` of them along the inertial velocity."""

    forces: tuple[Force, ...]
    share: float

    def acceleration(self, state: State) -> Float[Array, "epoch 3"]:
        total, forward = total_acceleration(self.forces, state), unit(state.velocity)
        return total - self.share * jnp.sum(total * forward, axis=-1, keepdims=True) * forward


def towards(state: Float[Traceable, "6"], other: Float[Traceable, "6"]) -> Pointing:
    """The attitude of a satellite that keeps pointing at the other, from their first states."""
    return Pointing(as_values((other[:3] - state[:3]) @ state[3:] / (state[3:] @ state[3:])))


def forces_on_pair(
    model: SurfaceModel | Sequence[Force],
    names: Sequence[str],
    states: Float[Traceable, "2 6"],
    gravity: Sequence[Force],
    environment: Environment,
) -> list[tuple[Force, ...]]:
    """The surface forces on each satellite through the day of `environment`, which begins with these `states`.

    Each satellite points at the other, without jitter.
    """
    if not isinstance(model, SurfaceModel):
        return [
            tuple(force.around(float(environment.start[0]), float(environment.offset[-1])) for force in model)
        ] * 2
    step, forces = float(environment.offset[1] - environment.offset[0]), []
    for name, state, other in zip(names, states, states[::-1], strict=True):
        orbit = array_module(state).broadcast_to(state, (len(environment.offset), 6))
        if isinstance(model.atmosphere, Msis):  # the one atmosphere that must know the orbit beforehand
            with needs_values(
                "MSIS is no JAX function, so its orbit cannot be traced. Use AnalyticAtmosphere."
            ):
                orbit = np.asarray(_starting_orbit(approximations(gravity), state, environment, step))
        forces.append(tuple(model.forces(name, towards(state, other), state_of(orbit, environment)).values()))
    return forces
