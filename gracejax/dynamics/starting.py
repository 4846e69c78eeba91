"""A first orbit from a bare state, by Picard iteration over windows of a fraction of a revolution."""

import functools
from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Float

from gracejax.dynamics.defects import MIN_STEPS
from gracejax.dynamics.transition import state_of
from gracejax.forces.force import Force, total_acceleration
from gracejax.frames import Environment
from gracejax.runtime import loops
from gracejax.signal import stencils

WINDOW = 960.0  # seconds: a sixth of the lowest orbit, over which the iteration converges fast
_MOST_STEPS = 192  # of a window, whose work grows with their square
_ITERATIONS = 10


@functools.cache
def _integrals(epochs: int) -> Float[np.ndarray, "_both epoch"]:
    """The matrix that takes accelerations to positions and then to velocities, from rest and by steps of one."""
    ends = np.pad(stencils.EXTRAPOLATION, ((0, 0), (0, epochs - len(stencils.INTEGRAL))))
    extended = np.concatenate([ends, np.eye(epochs), ends[::-1, ::-1]])
    reached = np.lib.stride_tricks.sliding_window_view(extended, len(stencils.INTEGRAL), axis=0)
    running_sum = np.tri(epochs, epochs - 1, -1)
    velocity = running_sum @ (reached @ stencils.INTEGRAL)
    return np.concatenate([running_sum @ (velocity[:-1] + reached @ stencils.DOUBLE_INTEGRAL), velocity])


def window_orbit(
    forces: Sequence[Force], state: Float[Array, "6"], environment: Environment, step: ArrayLike
) -> Float[Array, "epoch 6"]:
    """The orbit through at most `WINDOW` seconds and a few hundred epochs; a negative step runs backwards."""
    epochs = len(environment.offset)
    coasting = state + step * np.arange(epochs)[:, None] * jnp.pad(state[3:], (0, 3))

    def iterate(_: Array, orbit: Array) -> Array:
        acceleration = total_acceleration(forces, state_of(orbit, environment))
        position, velocity = jnp.split(jnp.matmul(_integrals(epochs), acceleration), 2)
        return coasting + step * jnp.concatenate([step * position, velocity], axis=1)

    return loops.fori_loop(0, _ITERATIONS, iterate, jnp.tile(state, (epochs, 1)))


def starting_orbit(
    forces: Sequence[Force], state: Float[Array, "6"], environment: Environment, step: float
) -> Float[Array, "epoch 6"]:
    """The orbit through every epoch, window after window."""
    steps = len(environment.offset) - 1
    length = min(steps, _MOST_STEPS, max(int(WINDOW / abs(step)), MIN_STEPS))

    def extend(window: Array, orbit: Array) -> Array:
        first = jnp.minimum(window * length, steps - length)  # the last window overlaps the one before
        part = window_orbit(forces, orbit[first], environment[first + jnp.arange(length + 1)], step)
        return lax.dynamic_update_slice_in_dim(orbit, part, first, axis=0)

    return loops.fori_loop(0, -(-steps // length), extend, jnp.tile(state, (steps + 1, 1)))
