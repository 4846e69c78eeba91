"""Euler's equations and their integration. Rates and torques are in body axes."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, PyTree

from gracejax.frames import quaternion
from gracejax.frames.satellite import unit
from gracejax.runtime import loops

GRACE_INERTIA = np.array([[80, -3, -3], [-3, 420, -0.3], [-3, -0.3, 470]])  # kg m^2 (Wang 2003)
# The classical Runge-Kutta method: where in the step each stage lies, and its weight.
_STAGES = np.array([[0, 1 / 6], [0.5, 1 / 3], [0.5, 1 / 3], [1, 1 / 6]])


def angular_momentum(
    inertia: Float[ArrayLike, "3 3"], rate: Float[ArrayLike, "... 3"]
) -> Float[Array, "... 3"]:
    return jnp.sum(inertia * jnp.asarray(rate)[..., None, :], axis=-1)


def angular_acceleration(
    inertia: Float[ArrayLike, "3 3"], rate: Float[ArrayLike, "... 3"], torque: Float[ArrayLike, "... 3"]
) -> Float[Array, "... 3"]:
    """A rigid body's angular acceleration in rad/s^2, by Euler's equations.

    The inertia tensor (kg m^2), the angular velocity against inertial space (rad/s), the torque (N m) and the
    result are all in body axes.
    """
    rows = jnp.asarray(inertia)
    adjugate = jnp.cross(jnp.roll(rows, -1, axis=0), jnp.roll(rows, 1, axis=0))
    net = torque - jnp.cross(rate, angular_momentum(rows, rate))
    return jnp.sum(adjugate / (rows[0] @ adjugate[0]) * net[..., None, :], axis=-1)


def propagate_attitude(
    inertia: Float[ArrayLike, "3 3"],
    attitude: Float[ArrayLike, "4"],
    rate: Float[ArrayLike, "3"],
    torque: Callable[[Float[Array, "4"], Any], Float[Array, "3"]],
    inputs: PyTree[Float[ArrayLike, "epoch ..."]],
    step: float,
) -> tuple[Float[Array, "epoch 4"], Float[Array, "epoch 3"]]:
    """Integrate a rigid body's attitude, and return its quaternions and angular velocities every `step` seconds.

    `attitude` is the initial quaternion from inertial to body axes, and `rate` the initial angular velocity in
    rad/s in body axes. `torque(attitude, inputs at that time)` gives the torque in N m. The inputs have a row for
    each epoch, and are linear in between. The quaternion keeps whatever length it has, so that all four of its
    elements can be estimated.
    """

    def advance(state: Array, ends: tuple[Any, Any]) -> tuple[Array, Array]:
        def stage(slope: Array, tableau: Array) -> tuple[Array, Array]:
            q, w = jnp.split(state + step * tableau[0] * slope, [4])
            now = jax.tree.map(lambda early, late: early + tableau[0] * (late - early), *ends)
            turning = quaternion.multiply(q, jnp.pad(w, (1, 0))) / 2
            slope = jnp.concatenate([turning, angular_acceleration(inertia, w, torque(unit(q), now))])
            return slope, tableau[1] * slope

        state = state + step * loops.scan(stage, jnp.zeros(7), jnp.asarray(_STAGES))[1].sum(axis=0)
        return state, state

    initial = jnp.concatenate([jnp.asarray(attitude, float), jnp.asarray(rate, float)])
    ends = jax.tree.map(lambda rows: rows[:-1], inputs), jax.tree.map(lambda rows: rows[1:], inputs)
    states = jnp.concatenate([initial[None], loops.scan(advance, initial, ends)[1]])
    return states[:, :4], states[:, 4:]
