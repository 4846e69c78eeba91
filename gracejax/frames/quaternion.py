"""Quaternions: scalar first, Hamilton product, rotating inertial axes to body axes as in SCA1B.

`to_matrix(q) @ v` gives the body components of an inertial vector, and
`to_matrix(multiply(p, q)) = to_matrix(q) @ to_matrix(p)`. All functions broadcast over leading axes.
"""

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

__all__ = [
    "angular_velocity",
    "from_matrix",
    "to_body",
    "to_inertial",
]


def multiply(p: Float[ArrayLike, "... 4"], q: Float[ArrayLike, "... 4"]) -> Float[Array, "... 4"]:
    """The quaternion of the rotation `p` followed by `q`."""
    (p0, u), (q0, v) = jnp.split(p, [1], axis=-1), jnp.split(q, [1], axis=-1)
    scalar = p0 * q0 - jnp.sum(u * v, axis=-1, keepdims=True)
    return jnp.concatenate([scalar, p0 * v + q0 * u + jnp.cross(u, v)], axis=-1)


def conjugate(q: Float[ArrayLike, "... 4"]) -> Float[Array, "... 4"]:
    """The conjugate of a quaternion, which is the inverse rotation if it has unit length."""
    return jnp.asarray(q) * jnp.array([1.0, -1.0, -1.0, -1.0])


def to_body(q: Float[ArrayLike, "... 4"], vector: Float[ArrayLike, "... 3"]) -> Float[Array, "... 3"]:
    """The body components of an inertial vector, for the attitude `q`."""
    scalar, axis = jnp.split(q, [1], axis=-1)
    twist = 2 * jnp.cross(axis, vector)
    return vector - scalar * twist + jnp.cross(axis, twist)


def to_inertial(q: Float[ArrayLike, "... 4"], vector: Float[ArrayLike, "... 3"]) -> Float[Array, "... 3"]:
    """The inertial components of a vector in body axes, for the attitude `q`."""
    return to_body(conjugate(q), vector)


def to_matrix(q: Float[ArrayLike, "... 4"]) -> Float[Array, "... 3 3"]:
    """The rotation matrix of the attitude `q`. Its rows are the body axes in inertial components."""
    return to_inertial(jnp.asarray(q)[..., None, :], jnp.eye(3))


def from_matrix(matrix: Float[ArrayLike, "... 3 3"]) -> Float[Array, "... 4"]:
    """The quaternion of a rotation matrix, and so the inverse of `to_matrix` (Shepperd 1978)."""
    r = jnp.asarray(matrix)
    trace = jnp.trace(r, axis1=-2, axis2=-1)[..., None, None]
    skew = (r - r.mT)[..., (1, 2, 0), (2, 0, 1)]
    products = jnp.block(
        [[1 + trace, skew[..., None, :]], [skew[..., None], r + r.mT + (1 - trace) * jnp.eye(3)]]
    )
    pivot = jnp.argmax(jnp.diagonal(products, axis1=-2, axis2=-1), axis=-1)
    q = jnp.take_along_axis(products, pivot[..., None, None], axis=-2)[..., 0, :]
    return q / jnp.linalg.norm(q, axis=-1, keepdims=True)


def from_rotation_vector(angle: Float[ArrayLike, "... 3"]) -> Float[Array, "... 4"]:
    """The quaternion that turns the axes about `angle` by its length in radians. It is differentiable at zero."""
    square = jnp.sum(jnp.square(angle), axis=-1, keepdims=True)
    small = square < 1e-8
    size = jnp.sqrt(jnp.where(small, 1.0, square))
    scalar = jnp.where(small, 1 - square / 8, jnp.cos(size / 2))
    factor = jnp.where(small, 0.5 - square / 48, jnp.sin(size / 2) / size)
    return jnp.concatenate([scalar, factor * angle], axis=-1)


def to_rotation_vector(q: Float[ArrayLike, "... 4"]) -> Float[Array, "... 3"]:
    """The axis of the rotation `q` times its angle in radians, by the shorter way round."""
    scalar, axis = jnp.split(q, [1], axis=-1)
    square = jnp.sum(axis**2, axis=-1, keepdims=True)
    small = square < 1e-8
    size = jnp.sqrt(jnp.where(small, 1.0, square))
    factor = jnp.where(small, 2 + square / 3, 2 * jnp.arctan2(size, jnp.abs(scalar)) / size)
    return jnp.where(scalar < 0, -factor, factor) * axis


def slerp(
    p: Float[ArrayLike, "... 4"], q: Float[ArrayLike, "... 4"], fraction: Float[ArrayLike, "..."]
) -> Float[Array, "... 4"]:
    """The attitude a `fraction` of the way from `p` to `q` at a constant rate, whatever their signs."""
    turn = to_rotation_vector(multiply(conjugate(p), q))
    return multiply(p, from_rotation_vector(jnp.asarray(fraction)[..., None] * turn))


def continuous(q: Float[ArrayLike, "epoch 4"]) -> Float[Array, "epoch 4"]:
    """The same attitudes without sign flips from one epoch to the next."""
    series = jnp.asarray(q)
    flips = jnp.cumsum(jnp.sum(series[1:] * series[:-1], axis=-1) < 0)
    return series * jnp.concatenate([jnp.ones(1), 1.0 - 2 * (flips % 2)])[:, None]


def angular_velocity(q: Float[ArrayLike, "... 4"], rate: Float[ArrayLike, "... 4"]) -> Float[Array, "... 3"]:
    """The angular velocity (rad/s) in body axes, from a quaternion and its derivative in time, `rate`.

    Given the second derivative instead, it is the angular acceleration.
    """
    return 2 * multiply(conjugate(q), rate)[..., 1:]


def cardan_angles(matrix: Float[ArrayLike, "... 3 3"]) -> Float[Array, "... 3"]:
    """Roll, pitch and yaw in radians, of the rotation matrix `R1(roll) R2(pitch) R3(yaw)`."""
    r = jnp.asarray(matrix)
    pitch = -jnp.arcsin(jnp.clip(r[..., 0, 2], -1, 1))
    return jnp.stack(
        [jnp.arctan2(r[..., 1, 2], r[..., 2, 2]), pitch, jnp.arctan2(r[..., 0, 1], r[..., 0, 0])], axis=-1
    )
