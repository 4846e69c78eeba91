"""How a satellite stands towards its partner and the Sun (Klinger 2018)."""

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from gracejax.frames import line_of_sight_frame, quaternion
from gracejax.frames.satellite import k_band_frame, unit


def pointing_angles(
    position: Float[ArrayLike, "... 3"],
    other: Float[ArrayLike, "... 3"],
    attitude: Float[ArrayLike, "... 4"],
    phase_center: Float[ArrayLike, "3"],
) -> Float[Array, "... 3"]:
    """Roll, pitch and yaw (rad) from a satellite's K-band frame to the line of sight to its partner.

    `position` and `other` are inertial, `attitude` rotates inertial axes to the SRF, and `phase_center` is in the
    SRF. The angles lead back to the line of sight, so a body that is turned by +2 mrad about y has a pitch of -2
    mrad.
    """
    return quaternion.cardan_angles(
        line_of_sight_frame(position, other) @ k_band_frame(attitude, phase_center).mT
    )


def beta_prime(state: Float[ArrayLike, "... 6"], sun: Float[ArrayLike, "... 3"]) -> Float[Array, "..."]:
    """The Sun's elevation (rad) above the plane of an orbit, from an inertial state and the Sun's inertial position.

    It is positive on the side of the orbit's angular momentum.
    """
    position, velocity = jnp.split(state, 2, axis=-1)
    return jnp.arcsin(jnp.sum(unit(jnp.cross(position, velocity)) * unit(sun), axis=-1))
