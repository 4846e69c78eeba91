"""The attraction of coefficients that change with time, which all tides share."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Float

from gracejax.data.constants import EARTH_RADIUS, GM_EARTH
from gracejax.forces.force import State
from gracejax.gravity.synthesis import gradient, gradients
from gracejax.runtime import loops

_PIECE, _LONGEST_STEP = 128, 5.0  # epochs and seconds; M2 turns by 0.09 rad in such a piece
# Up to which degree a piece's constant, linear, quadratic and cubic change counts. Each term is over twenty times
# smaller than the one before, and the height of an orbit damps the degrees that it leaves out.
_TERM_DEGREES = (None, 110, 54, 30)
_LEAST_TERMS = 12000  # patterns times squared degree; with fewer, the direct sum is as fast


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


def tidal_field_acceleration(
    patterns: Float[ArrayLike, "pattern 2 degree order"],
    weights_at: Callable[[Array], Array],
    state: State,
) -> Float[Array, "epoch 3"]:
    """`varying_field_acceleration` for weights with periods of hours, which `weights_at` gives for Doodson arguments.

    Along an orbit with even steps of up to 5 s, its cost hardly depends on the number of patterns.
    """

    def directly() -> Float[Array, "epoch 3"]:
        return varying_field_acceleration(patterns, weights_at(jnp.asarray(state.environment.doodson)), state)

    count, _, size, _ = jnp.shape(patterns)
    if len(state.position) < 8 * _PIECE or size <= 32 or count * size**2 < _LEAST_TERMS:
        return directly()
    steps = jnp.diff(jnp.asarray(state.environment.gps_time))
    is_dense = (jnp.ptp(steps) < 1e-5) & (jnp.abs(steps[0]) < _LONGEST_STEP + 1e-5)
    return loops.cond(is_dense, lambda: _piece_by_piece(jnp.asarray(patterns), weights_at, state), directly)


def _piece_by_piece(
    patterns: Float[Array, "pattern 2 degree order"], weights_at: Callable[[Array], Array], state: State
) -> Float[Array, "epoch 3"]:
    """In each piece of the orbit the weights are cubics in time, so all patterns add up to four fields."""
    earth, epochs = state.environment, len(state.position)
    # The last piece reaches back, so that it is whole.
    index = np.minimum(np.arange(0, epochs, _PIECE), epochs - _PIECE)[:, None] + np.arange(_PIECE)
    basis = np.polynomial.chebyshev.chebvander(np.linspace(-1, 1, _PIECE), len(_TERM_DEGREES) - 1)
    nodes = np.round((np.polynomial.chebyshev.chebpts1(len(_TERM_DEGREES)) + 1) * (_PIECE - 1) / 2).astype(
        int
    )
    weights = weights_at(jnp.asarray(earth.doodson)[index[:, nodes].ravel()]).reshape(
        len(index), len(nodes), -1
    )
    shares = jnp.einsum("tn,cnp->tcp", np.linalg.inv(basis[nodes]), weights)
    sizes = [None if degree is None else degree + 1 for degree in _TERM_DEGREES]
    fields = [jnp.tensordot(share, patterns[..., :n, :n], 1) for share, n in zip(shares, sizes, strict=True)]

    def piece(parts: tuple[list[Array], Float[Array, "point 3"]]) -> Float[Array, "point 3"]:
        terms = jnp.stack([gradient(field, parts[1]) for field in parts[0]], axis=1)
        return jnp.sum(basis[..., None] * terms, axis=1)

    position = earth.to_earth_fixed(state.position) / EARTH_RADIUS
    pieces = lax.map(jax.checkpoint(piece), (fields, position[index]))
    total = jnp.concatenate([pieces[:-1].reshape(-1, 3), pieces[-1, index.size - epochs :]])
    return earth.to_inertial(total) * GM_EARTH / EARTH_RADIUS**2


def unit_patterns(degrees: list[int], orders: list[int]) -> Float[np.ndarray, "pattern 2 degree order"]:
    """One pattern for the C of each given term, then one for each S."""
    size, count = max(degrees) + 1, len(degrees)
    patterns = np.zeros((2, count, 2, size, size))
    for kind in range(2):
        patterns[kind, np.arange(count), kind, degrees, orders] = 1
    return patterns.reshape(-1, 2, size, size)
