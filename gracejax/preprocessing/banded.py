"""Symmetric band matrices, stored by rows: `band[i, j]` is the element `(i, i + j)`.

There is no LAPACK call in here, so that many small systems run well under `vmap` on any device.
"""

import jax.numpy as jnp
from jaxtyping import Array, Float

from gracejax.runtime import loops


def solve_banded(
    band: Float[Array, "row width"], right: Float[Array, "row column"]
) -> tuple[Float[Array, "row column"], Float[Array, "row width"]]:
    """Solve the system by L D L', and also return the band of its inverse (Takahashi et al. 1973)."""
    width, columns = band.shape[1], right.shape[1]

    def eliminate(owed: tuple[Array, Array], given: tuple[Array, Array]) -> tuple[tuple, tuple]:
        row = given[0] - jnp.pad(owed[0][0], (0, 1))
        side, factor = given[1] - owed[1][0], row[1:] / row[0]
        matrix = jnp.pad(owed[0][1:, 1:], (0, 1)) + factor[:, None] * row[1:]
        sides = jnp.pad(owed[1][1:], ((0, 1), (0, 0))) + factor[:, None] * side
        return (matrix, sides), (row[0], factor, side)

    def substitute(later: tuple[Array, Array], given: tuple[Array, Array, Array]) -> tuple[tuple, tuple]:
        (inverse, solution), (pivot, factor, side) = later, given
        value = side / pivot - jnp.sum(factor[:, None] * solution, axis=0)
        beside = -jnp.sum(factor[:, None] * inverse, axis=0)
        row = jnp.concatenate([(1 / pivot - jnp.sum(factor * beside))[None], beside])
        below = jnp.concatenate([beside[:-1, None], inverse[:-1, :-1]], axis=1)
        block = jnp.concatenate([row[None, :-1], below])
        return (block, jnp.concatenate([value[None], solution[:-1]])), (value, row)

    empty = jnp.zeros((width - 1, width - 1)), jnp.zeros((width - 1, columns))
    return loops.scan(substitute, empty, loops.scan(eliminate, empty, (band, right))[1], reverse=True)[1]
