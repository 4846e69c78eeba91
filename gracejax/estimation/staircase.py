"""Few and mostly empty rows, whose Gram matrix is nearly a block's reduced normal matrix.

A design with a staircase has three kinds of rows. Every column reaches the low rows. Of the high rows, a column
reaches only those up to its own level. The weak rows tell hardly anything about the shared parameters, but hold
some of the block's own in place.

Eliminating the own parameters exactly would fill the staircase. But they lie almost wholly in the low rows, and
reach the high and the weak ones in a few directions only. So they are eliminated from the low rows and those
directions. The high rows stay as they are, less their part `u` in these directions, and the other weak rows are
left out:

    N = short' short + high' high - u' u,    short = [low; weak in its directions; u] after elimination.

A few dense columns may border the staircase. They take the same way, so that their correlations with the others are
those of one consistent matrix. What that leaves out of their own Gram matrix comes back as one more row for each.
"""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from gracejax.estimation.block import EMPTY, WEAK, Block, Reduced
from gracejax.estimation.linear_algebra import (
    DIAGNOSTIC_SHIFT,
    cholesky,
    one_at_a_time,
    product,
    qr,
    solve_triangular,
)
from gracejax.estimation.tiles import Rows

_HIGH_DIRECTIONS = 32
_WEAK_DIRECTIONS = 280
_DENSE_DIRECTIONS = 1000  # with positions every 5 s, 280 would leave a sigma up to a quarter too large
_DENSE_ROWS = 5000  # weak ones
_FEW_OWN = 500
_MANY_OWN = 1200
_MIXTURES = 3


def _directions(own: Float[Array, "row own"], count: int) -> Float[Array, "row direction"]:
    """Orthonormal combinations of the rows, which hold most of the own parameters' columns."""
    if count < own.shape[1]:
        own = own @ product(own.T, own @ np.random.default_rng(0).normal(size=(own.shape[1], count)))
    return qr(own)[0] if own.size else own[:, :0]


def _with_waves(own: Float[Array, "row own"], columns: int) -> Float[Array, "row direction"]:
    """The columns of a few own parameters, and mixtures of them times slow waves, up to so many `columns`.

    With few own parameters, the slow part of the weak rows does tell something about the shared ones.
    """
    rows, count = len(own), columns - own.shape[1]
    waves = jnp.cos(np.pi * jnp.outer(jnp.arange(0.5, rows) / rows, 1 + jnp.arange(count) // _MIXTURES))
    return jnp.concatenate(
        [own, waves * (own @ np.random.default_rng(0).normal(size=(own.shape[1], count)))], axis=1
    )


def _high_directions(own: int) -> int:
    """Very many own parameters are accelerations on close knots, of which those along the track reach the high rows."""
    return _HIGH_DIRECTIONS if own < _MANY_OWN else own // 4


def _weak_directions(own: Float[Array, "row own"]) -> Float[Array, "row direction"]:
    """The combinations of the weak rows that are kept."""
    rows, count = own.shape
    is_dense = rows > _DENSE_ROWS
    if count < (least := _DENSE_DIRECTIONS if is_dense else _FEW_OWN):
        return _directions(_with_waves(own, least), least)
    return _directions(own, max(_DENSE_DIRECTIONS if is_dense else _WEAK_DIRECTIONS, count // 2))


def staircase_rows(block: Reduced, dtype: Any) -> Rows:
    """A block's rows for the summed matrix, in `dtype` and with no right-hand side; exact ones if it has no
    staircase.
    """
    if (staircase := block.design.staircase(dtype)) is None:
        return Rows(*block.normal_rows(dtype))
    (design, level), whole = staircase, jnp.asarray(block.basis)
    tops, own = np.unique(level[level >= 0]).tolist(), whole.shape[1]
    low, weak, empty = (np.flatnonzero(level == kind) for kind in (tops[0], WEAK, EMPTY))
    high = np.argsort(level, kind="stable")[len(low) + len(weak) + len(empty) :]
    to_weak = _weak_directions(whole[weak]).T
    to_high = _directions(whole[high], _high_directions(own)).T

    def shortened(rows: Array) -> tuple[Array, Array]:
        """The short rows, and the high ones."""
        upper = rows[high]
        combined = [
            product(to.astype(rows.dtype), part) for to, part in ((to_high, upper), (to_weak, rows[weak]))
        ]
        return jnp.concatenate([*combined, rows[low]]), upper

    count = len(to_high) + len(to_weak) + len(low)
    unseen = jnp.concatenate(
        [whole[empty], whole[len(level) :]]
    )  # by the design: only their Gram matrix counts
    root = cholesky(product(unseen.T, unseen) + DIAGNOSTIC_SHIFT * jnp.eye(own)).T
    local = jnp.concatenate([shortened(whole)[0], root])
    short_system = Block(np.zeros((count, 0)), np.zeros(len(local)), local).eliminate(np.ones(1))
    basis, spread = (part.astype(dtype) for part in short_system.projection())

    def reduce(columns: Array) -> tuple[Array, Array]:
        short, upper = shortened(block.weight[: len(level), None].astype(dtype) * columns.astype(dtype))
        absorbed = product(basis.T, short)
        rows = jnp.concatenate([short[: len(to_high)], short - spread @ absorbed, upper])
        return rows, jnp.sum(absorbed.astype(float) ** 2, axis=0)

    with jax.default_matmul_precision("highest"):
        rows, absorbed = design.map_columns(reduce)
    steps = tuple((top, len(to_high) + count + int(np.sum(level[high] <= top))) for top in tops)
    if (border := block.design.border()) is not None:
        columns = dataclasses.replace(block, design=border).image(np.eye(border.shape[1]))
        beyond = jnp.concatenate([columns[empty], columns[len(level) :]])
        through_own = _through_own(short_system, solve_triangular(root, unseen.T @ beyond, trans="T"))
        rows = rows.at[len(to_high) : len(to_high) + count, -border.shape[1] :].add(through_own.astype(dtype))
        rows = jnp.concatenate([rows, _remainder(block.project(columns), rows, len(to_high))])
    return Rows(rows, jnp.zeros(len(absorbed)), absorbed, len(to_high), steps)


def _through_own(system: Reduced, beyond: Float[Array, "own dense"]) -> Float[Array, "short dense"]:
    """What the short rows of columns gain from their part in the system's last rows, which `projection` takes as zero.

    That projection is a reflection. With `W C` the QR decomposition of the basis in those rows, it adds
    `-S (I + C') W'` times that part.
    """
    turn, root = qr(system.basis[system.design.shape[0] :])
    sign = jnp.where(jnp.diag(root) < 0, -1, 1)[:, None]
    turned = sign * (turn.T @ beyond)
    return -system.projection()[1] @ (turned + (sign * root).T @ turned)


def _remainder(
    exact: Float[Array, "_all dense"], rows: Float[Array, "row parameter"], negative: int
) -> Float[Array, "dense parameter"]:
    """The rows that give the last columns of a staircase the Gram matrix of their `exact` reduced ones."""
    count = exact.shape[1]
    length = jnp.linalg.norm(exact, axis=0)
    length = jnp.where(length > 0, length, 1)
    exact, summed = exact / length, rows[:, -count:].astype(float) / length
    sign = np.where(np.arange(len(rows)) < negative, -1.0, 1.0)[:, None]
    values, vectors = one_at_a_time(
        lambda a: tuple(jnp.linalg.eigh(a)), exact.T @ exact - summed.T @ (sign * summed)
    )
    root = jnp.sqrt(jnp.maximum(values, 0))[:, None] * vectors.T * length
    return jnp.pad(root.astype(rows.dtype), ((0, 0), (rows.shape[1] - count, 0)))
