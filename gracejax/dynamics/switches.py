"""Whether the grid of an orbit resolves a user's own forces. One that switches between two epochs would be missed."""

from collections.abc import Sequence

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from gracejax.dynamics.transition import state_of
from gracejax.errors import InputError
from gracejax.forces.force import Force, total_acceleration
from gracejax.frames import Environment
from gracejax.frames.environment import Series
from gracejax.runtime.tracing import without_gradient
from gracejax.signal.between import TAPS, Between

_PROBES = 8  # in each step
# A force is resolved if it is missed by less than the first (m/s) over a step, plus the second of its size. The
# edges of the Earth's shadow stay below that.
_MISSED_SPEED, _MISSED_SHARE = 5e-7, 1e-7
_CYCLES = 3  # in a revolution; what long steps miss of so slow a force is no switch


def users_forces(forces: Sequence[Force]) -> tuple[Force, ...]:
    """Those that are not the package's own, which are smooth or small."""
    return tuple(force for force in forces if not type(force).__module__.startswith("gracejax."))


@eqx.filter_jit
def switch_time(
    forces: Sequence[Force], orbit: Float[Series, "epoch 6"], environment: Environment, step: float
) -> Float[Array, ""]:
    """The first offset (s) near which the forces depart from the polynomials through the epochs; NaN if none."""
    if not forces:
        return jnp.array(jnp.nan)
    forces, orbit, environment = without_gradient((forces, orbit, environment))
    at_epochs, count = total_acceleration(forces, state_of(orbit, environment)), len(orbit)
    speed, radius = (jnp.linalg.norm(part, axis=1) for part in (orbit[:, 3:], orbit[:, :3]))
    share = _MISSED_SHARE + (_CYCLES * step * speed / radius) ** TAPS
    limit = _MISSED_SPEED / abs(step) + share * jnp.linalg.norm(at_epochs, axis=1)

    def excess(phase: Array) -> Float[Array, " epoch"]:
        between = Between.polynomial(jnp.minimum(np.arange(count) + phase, count - 1), count)
        probed = total_acceleration(forces, state_of(between.of_large(orbit), environment.between(between)))
        return jnp.linalg.norm(probed - between(at_epochs), axis=1) / limit

    worst = lax.map(excess, np.arange(1, _PROBES) / _PROBES).max(axis=0)
    return jnp.where(
        worst.max() > 1, jnp.asarray(environment.offset)[jnp.argmax(worst > worst.max() / 2)], jnp.nan
    )


def refuse_switch(forces: Sequence[Force], time: float | jax.Array) -> None:
    """Raise `InputError` unless the `switch_time` of these forces is NaN."""
    if not np.isnan(time):
        names = " or ".join(dict.fromkeys(type(force).__name__ for force in forces))
        raise InputError(
            f"The orbit is not converged: the force {names} changes faster than its steps can follow, about "
            f"{time:.0f} s from the start. Write a thrust that switches as a forces.Burn, or smooth the force "
            "over ten steps or more."
        )
