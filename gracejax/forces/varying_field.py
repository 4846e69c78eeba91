"""The attraction of coefficients that change with time, which all tides share."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from gracejax.data.constants import EARTH_RADIUS, GM_EARTH
from gracejax.forces.force import State
from gracejax.gravity.synthesis import gradients


def varying_field_acceleration(
    patterns: Float[ArrayLike, "pattern 2 degree order"],
    weights: Float[ArrayLike, "epoch pattern"],
    state: State,
    gm: ArrayLike = GM_EARTH,
    radius: ArrayLike = EARTH_RADIUS,
) -> Float[Array, "epoch 3"]:
    """Inertial acceleration from fixed patterns of C and S, each with a weight for every epoch."""
    earth = state.environment
    each = gradients(patterns, earth.to_earth_fixed(state.position) / radius)
    return (
        earth.to_inertial(jnp.sum(jnp.asarray(weights)[..., None] * each, axis=1)) * gm / jnp.square(radius)
    )


def unit_patterns(degrees: list[int], orders: list[int]) -> Float[np.ndarray, "pattern 2 degree order"]:
    """One pattern for the C of each given term, then one for each S."""
    size, count = max(degrees) + 1, len(degrees)
    patterns = np.zeros((2, count, 2, size, size))
    for kind in range(2):
        patterns[kind, np.arange(count), kind, degrees, orders] = 1
    return patterns.reshape(-1, 2, size, size)
