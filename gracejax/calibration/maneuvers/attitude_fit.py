"""A satellite's motion from its known torques, with the initial state fitted to the star cameras."""

import functools
from typing import Literal, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from gracejax.calibration.maneuvers.fitting import fit
from gracejax.dynamics import attitude as body
from gracejax.frames import quaternion
from gracejax.frames.satellite import unit
from gracejax.sensors.maneuver_records import CAMERA_SIGMA, DRIVE_RATE, Cameras, Drive

Form = Literal["full", "residual"]
"""The unknowns: the quaternion and the rate (7), or a small turn from a reference and the rate (6)."""
STEPS = 2  # the start is good to a milliradian, and the error is squared in each


class Trajectory(NamedTuple):
    attitude: Float[Array, "... tick 4"]
    rate: Float[Array, "... tick 3"]


def known_torque(inertia: Float[ArrayLike, "3 3"], attitude: Float[Array, "... 4"], drive: Drive) -> Array:
    """The torque (N m, in the SRF) of the rods and of the gravity gradient."""
    gradient = body.gravity_gradient_torque(inertia, quaternion.to_body(attitude, drive.position))
    return body.magnetic_torque(drive.dipole, drive.field(attitude)) + gradient


def _reference(cameras: Cameras) -> tuple[Array, Array]:
    """The initial attitude and the rate of a steady turn through the first and the last attitude seen."""
    seen, attitude = jnp.any(cameras.seen, axis=1), jnp.asarray(cameras.attitude)
    first, last = jnp.argmax(seen), len(seen) - 1 - jnp.argmax(seen[::-1])
    turn = quaternion.to_rotation_vector(
        quaternion.multiply(quaternion.conjugate(attitude[first]), attitude[last])
    )
    rate = turn / jnp.maximum(last - first, 1)
    return quaternion.multiply(attitude[first], quaternion.from_rotation_vector(-first * rate)), rate


def state_size(form: Form) -> int:
    return 7 if form == "full" else 6


def trajectory(
    state: Float[Array, " state"], cameras: Cameras, drive: Drive, inertia: Float[ArrayLike, "3 3"]
) -> Trajectory:
    """The attitude and rate at the epochs of the drive.

    `state` is the initial state in either form. It counts from a steady turn through the cameras' attitudes.
    """
    attitude, rate = _reference(cameras)
    if len(state) == state_size("full"):
        attitude += state[:4]
    else:
        attitude = quaternion.multiply(attitude, quaternion.from_rotation_vector(state[:3]))
    torque = functools.partial(known_torque, inertia)
    return Trajectory(
        *body.propagate_attitude(inertia, attitude, rate + state[-3:], torque, drive, 1 / DRIVE_RATE)
    )


def camera_rows(motion: Trajectory, cameras: Cameras, form: Form) -> Float[Array, " row"]:
    """The whitened residuals of the cameras at each second: four differences of quaternions, or three small angles."""
    modeled = motion.attitude[::DRIVE_RATE]
    if form == "full":
        sign = jnp.sign(jnp.sum(modeled * cameras.attitude, axis=1, keepdims=True))
        misfit = 2 * (sign * cameras.attitude - modeled)
    else:
        turn = quaternion.multiply(quaternion.conjugate(unit(modeled)), cameras.attitude)
        misfit = quaternion.to_rotation_vector(turn)
    return (jnp.asarray(misfit) * jnp.any(cameras.seen, axis=1)[:, None]).ravel() / CAMERA_SIGMA


@functools.partial(jax.jit, static_argnames="form")
def fit_attitude(
    cameras: Cameras, drive: Drive, inertia: Float[ArrayLike, "3 3"], *, form: Form
) -> Trajectory:
    """Fit the motion in each maneuver to the cameras, by Wang's (2003) full (FDE) or residual (RDE) dynamics."""

    def one(cameras: Cameras, drive: Drive) -> Trajectory:
        def residual(state: Array, _own: Array, _data: None) -> list[Array]:
            return [camera_rows(trajectory(state, cameras, drive, inertia), cameras, form)]

        state = fit(residual, jnp.zeros(state_size(form)), jnp.zeros((1, 0)), None, STEPS).shared
        return trajectory(state, cameras, drive, inertia)

    return jax.vmap(one)(cameras, drive)
