"""The inverse of a Cholesky factor, computed and kept in the square tiles of its triangle.

Each tile takes the place of the one that it came from, so the work needs little more memory than half the matrix.
The tiles of the lower triangle lie column by column. Independent diagonal blocks of the normals have a triangle each.
"""

import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from gracejax.estimation.block import Values
from gracejax.estimation.linear_algebra import cholesky, solve_triangular
from gracejax.runtime import loops

Triangle = Float[Array, "tile width width"]
Triangles = Float[Array, "block tile width width"]


def _side(tiles: int) -> int:
    """How many rows of tiles a triangle has."""
    return math.isqrt(2 * tiles)


def _places(tiles: int) -> tuple[np.ndarray, np.ndarray]:
    """The row and the column of each of a triangle's tiles."""
    columns, rows = np.triu_indices(_side(tiles))
    return rows, columns


def _tile(tiles: Triangle, row: Array, column: Array) -> Float[Array, "width width"]:
    return lax.dynamic_index_in_dim(
        tiles, _place(tiles, row, column), keepdims=False, allow_negative_indices=False
    )


def _place(tiles: Triangle, row: Array, column: Array) -> Array:
    return (column * (2 * _side(len(tiles)) - column - 1) >> 1) + row


def _summed(first: Any, end: Any, term: Callable[[Array], Array], start: Array) -> Array:
    return loops.fori_loop(first, end, lambda k, total: total + term(k), start)


def _for_each_tile(tiles: Triangle, new_tile: Callable[[Triangle, Array, Array], Array]) -> Triangle:
    """Replace the tiles row by row. `new_tile` is given all of them, and the row and column of one."""

    def replace(tiles: Triangle, at: Any) -> tuple[Triangle, None]:
        return lax.dynamic_update_index_in_dim(tiles, new_tile(tiles, *at), _place(tiles, *at), 0), None

    return loops.scan(replace, tiles, np.tril_indices(_side(len(tiles))))[0]


def _factor_tile(tiles: Triangle, row: Array, column: Array) -> Float[Array, "width width"]:
    """A tile of the lower Cholesky factor, from those before it."""
    rest = _summed(
        0, column, lambda k: -(_tile(tiles, row, k) @ _tile(tiles, column, k).T), _tile(tiles, row, column)
    )
    pivot = _tile(tiles, column, column)
    return loops.cond(row == column, lambda: cholesky(rest), lambda: solve_triangular(pivot, rest.T, True).T)


def _inverse_tile(tiles: Triangle, row: Array, column: Array) -> Float[Array, "width width"]:
    """A tile of the factor's inverse. The tiles before it are already the inverse's."""
    identity = jnp.eye(tiles.shape[-1], dtype=tiles.dtype) * (row == column)
    rest = _summed(column, row, lambda k: -(_tile(tiles, row, k) @ _tile(tiles, k, column)), identity)
    return solve_triangular(_tile(tiles, row, row), rest, lower=True)


@jax.jit
def inverse_root(
    panels: list[Any], prior: Float[Values, "block column"], shift: float
) -> tuple[Triangles, Float[Array, "block column"], Float[Array, "block column"]]:
    """For the matrix in the `panels` of a `TiledSum` plus a diagonal `prior`, scaled to a unit diagonal plus `shift`:
    the inverse of its lower Cholesky factor, the diagonal of its inverse, and its diagonal before scaling.
    """
    blocks, width, _ = panels[0].shape
    diagonal = jnp.concatenate([jnp.diagonal(panel, 0, 1, 2) for panel in panels], axis=1) + prior
    scale = lax.rsqrt(jnp.where(diagonal > 0, diagonal, 1)).astype(panels[0].dtype).reshape(blocks, -1, width)
    upper = jnp.concatenate([panel.reshape(blocks, width, -1, width) for panel in panels], axis=2)
    rows, columns = _places(upper.shape[2])
    scaled = upper.transpose(0, 2, 3, 1) * scale[:, rows, :, None] * scale[:, columns, None]
    tiles = jnp.where((rows == columns)[:, None, None] & jnp.eye(width, dtype=bool), 1 + shift, scaled)

    def invert(tiles: Triangle) -> Triangle:
        with jax.default_matmul_precision("highest"):
            return _for_each_tile(_for_each_tile(tiles, _factor_tile), _inverse_tile)

    inverse = invert(tiles[0])[None] if blocks == 1 else jax.vmap(invert)(tiles)
    squares = _by_side(columns, _each_tile(lambda tile, _: jnp.sum(tile**2, axis=-2), inverse, columns))
    return inverse, squares, diagonal


def _each_tile(function: Callable[[Array, Array], Array], inverse: Triangles, places: np.ndarray) -> Array:
    """The results for each tile of all blocks, with its entry in `places`."""
    return lax.map(lambda each: function(inverse[:, each[0]], each[1]), (np.arange(len(places)), places))


def _by_side(
    places: np.ndarray, parts: Float[Array, "tile block width ..."]
) -> Float[Array, "block column ..."]:
    """The sums of the parts with the same place, one after the other."""
    sums = jax.ops.segment_sum(parts, places, _side(len(places))).swapaxes(0, 1)
    return sums.reshape(len(sums), -1, *parts.shape[3:])


@jax.jit
def times(
    inverse: Triangles, vectors: Float[Values, "block column vector"]
) -> Float[Array, "block column vector"]:
    """The root of the covariance, which is the transposed `inverse`, times vectors."""
    rows, columns = _places(inverse.shape[1])
    parts = jnp.asarray(vectors, inverse.dtype).reshape(
        len(vectors), -1, inverse.shape[-1], vectors.shape[-1]
    )

    def product(tile: Array, row: Array) -> Array:
        return jnp.matmul(parts[:, row].mT, tile, precision=lax.Precision.HIGHEST).mT

    return _by_side(columns, _each_tile(product, inverse, rows))


@jax.jit
def transposed_times(
    inverse: Triangles, vector: Float[Values, "block column"]
) -> Float[Array, "block column 1"]:
    """The transposed root times a vector."""
    rows, columns = _places(inverse.shape[1])
    parts = jnp.asarray(vector, inverse.dtype).reshape(len(vector), -1, inverse.shape[-1], 1)

    def product(tile: Array, column: Array) -> Array:
        return jnp.matmul(tile, parts[:, column], precision=lax.Precision.HIGHEST)

    return _by_side(rows, _each_tile(product, inverse, columns))


def assembled(inverse: Triangles) -> Float[np.ndarray, "block column column"]:
    """The root as whole matrices, on the host."""
    blocks, count, width, _ = inverse.shape
    side = _side(count)
    root = np.zeros((blocks, side, width, side, width), inverse.dtype)
    for tile, row, column in zip(np.asarray(inverse).swapaxes(0, 1), *_places(count), strict=True):
        root[:, column, :, row] = tile.mT
    return root.reshape(blocks, side * width, -1)
