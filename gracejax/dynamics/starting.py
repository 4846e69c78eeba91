"""A first orbit from a bare state, by Picard iteration over windows of a fraction of a revolution."""

from collections.abc import Sequence

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Float

from gracejax.dynamics.defects import MIN_STEPS, over_steps, running_sum
from gracejax.dynamics.transition import state_of
from gracejax.forces.force import Force, total_acceleration
from gracejax.frames import Environment
from gracejax.runtime import loops
from gracejax.signal import stencils

WINDOW = 960.0  # seconds: a sixth of the lowest orbit, over which the iteration converges fast
_ITERATIONS = 10


def window_orbit(
    forces: Sequence[Force], state: Float[Array, "6"], environment: Environment, step: ArrayLike
) -> Float[Array, "epoch 6"]:
    """The orbit through at most `WINDOW` seconds; a negative step runs backwards."""

    def integrate(acceleration: Array) -> Array:
        velocity = state[3:] + step * running_sum(over_steps(stencils.INTEGRAL, acceleration))
        drift = velocity[:-1] + step * over_steps(stencils.DOUBLE_INTEGRAL, acceleration)
        return jnp.concatenate([state[:3] + step * running_sum(drift), velocity], axis=1)

    def iterate(_: Array, orbit: Array) -> Array:
        return integrate(total_acceleration(forces, state_of(orbit, environment)))

    return loops.fori_loop(0, _ITERATIONS, iterate, jnp.tile(state, (len(environment.offset), 1)))


def starting_orbit(
    forces: Sequence[Force], state: Float[Array, "6"], environment: Environment, step: float
) -> Float[Array, "epoch 6"]:
    """The orbit through every epoch, window after window."""
    steps = len(environment.offset) - 1
    length = min(steps, max(int(WINDOW / abs(step)), MIN_STEPS))

    def extend(window: Array, orbit: Array) -> Array:
        first = jnp.minimum(window * length, steps - length)  # the last window overlaps the one before
        part = window_orbit(forces, orbit[first], environment[first + jnp.arange(length + 1)], step)
        return lax.dynamic_update_slice_in_dim(orbit, part, first, axis=0)

    return loops.fori_loop(0, -(-steps // length), extend, jnp.tile(state, (steps + 1, 1)))
