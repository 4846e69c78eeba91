"""Signal paths between two satellites. States are inertial, and path 0 is the one that satellite 0 receives."""

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from gracejax.data.constants import GM_EARTH, SPEED_OF_LIGHT
from gracejax.frames.satellite import unit


def signal_paths(states: Float[ArrayLike, "2 ... 6"]) -> Float[Array, "2 ..."]:
    """The distance (m) to each satellite from where the other was when it sent the signal, in flat space."""
    position, velocity = jnp.split(jnp.asarray(states), 2, axis=-1)
    gravity = -GM_EARTH * position / jnp.linalg.norm(position, axis=-1, keepdims=True) ** 3
    path = jnp.zeros((*position.shape[:-1], 1))
    for _ in range(4):  # each pass gains a factor v / c
        delay = path / SPEED_OF_LIGHT
        back = delay * (velocity[::-1] - gravity[::-1] * delay / 2)
        path = jnp.linalg.norm(position - position[::-1] + back, axis=-1, keepdims=True)
    return path[..., 0]


def shapiro_delay(states: Float[ArrayLike, "2 ... _component"]) -> Float[Array, "..."]:
    """The length (m) that the Earth's gravity adds to the path between two states or positions: 0.28 mm at 220 km."""
    first, second = jnp.asarray(states)[..., :3]
    radii = jnp.linalg.norm(first, axis=-1) + jnp.linalg.norm(second, axis=-1)
    return 4 * GM_EARTH / SPEED_OF_LIGHT**2 * jnp.arctanh(jnp.linalg.norm(second - first, axis=-1) / radii)


def light_time_correction(
    states: Float[ArrayLike, "2 ... 6"], frequencies: Float[ArrayLike, "2"]
) -> Float[Array, "..."]:
    """The correction (m) that is added to the dual one-way range to get the instantaneous range, in flat space.

    `frequencies` are the carriers of the two satellites in Hz. The correction is of first order in the velocities
    (Frommknecht 2008), so the errors of a real orbit hardly change it.
    """
    first, second = jnp.asarray(states)
    line, (own, other) = unit((second - first)[..., :3]), jnp.asarray(frequencies)
    to_first, to_second = signal_paths(states) / SPEED_OF_LIGHT
    moved = (other * to_first)[..., None] * second[..., 3:] - (own * to_second)[..., None] * first[..., 3:]
    return jnp.sum(line * moved, axis=-1) / (own + other)
