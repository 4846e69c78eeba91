"""Frames that fly with a satellite. Each matrix has the axes as rows: it turns inertial to that frame."""

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from gracejax.frames import quaternion
from gracejax.frames.vectors import dot
from gracejax.runtime.tracing import Traceable, array_module


def unit(vector: Float[ArrayLike, "... axis"]) -> Float[Array, "... axis"]:
    """The direction of a vector that is not zero."""
    return jnp.divide(vector, jnp.sqrt(dot(vector, vector)))


def orbit_frame(
    position: Float[ArrayLike, "... 3"], velocity: Float[ArrayLike, "... 3"]
) -> Float[Array, "... 3 3"]:
    """The axes along track, along the orbit's normal and radially up, from an inertial position and velocity.

    They are the rows of the matrix, which therefore turns inertial components into those of this frame.
    """
    up, normal = unit(position), unit(jnp.cross(position, velocity))
    return jnp.stack([jnp.cross(normal, up), normal, up], axis=-2)


def line_of_sight_frame(
    position: Float[ArrayLike, "... 3"], other: Float[ArrayLike, "... 3"]
) -> Float[Array, "... 3 3"]:
    """The nominal science reference frame (SRF), from the inertial positions of a satellite and its partner `other`.

    x points at the partner, and z towards nadir. The axes are the rows of the matrix, in inertial components.
    """
    x = unit(jnp.subtract(other, position))
    y = unit(jnp.cross(x, position))
    return jnp.stack([x, y, jnp.cross(x, y)], axis=-2)


def k_band_frame(
    attitude: Float[ArrayLike, "... 4"], phase_center: Float[ArrayLike, "3"]
) -> Float[Array, "... 3 3"]:
    """The frame whose x axis passes through the K-band antenna's `phase_center`, which is given in the SRF.

    `attitude` is the quaternion from inertial axes to the SRF. The axes are the rows of the matrix, in inertial
    components.
    """
    x = quaternion.to_inertial(attitude, unit(phase_center))
    z = unit(jnp.cross(x, quaternion.to_inertial(attitude, jnp.array([0.0, 1.0, 0.0]))))
    return jnp.stack([x, jnp.cross(z, x), z], axis=-2)


def angular_rate(orbit: Float[Traceable, "epoch 6"]) -> Float[Traceable, " epoch"]:
    """How fast the orbit frame turns (rad/s), from inertial states."""
    position, velocity = orbit[:, :3], orbit[:, 3:]
    arrays = array_module(orbit)
    return arrays.linalg.norm(arrays.cross(position, velocity), axis=1) / arrays.sum(position**2, axis=1)
