"""Few and mostly empty rows, whose Gram matrix is nearly a block's reduced normal matrix.

A design with a staircase has three kinds of rows. Every column reaches the low rows. Of the high rows, a column
reaches only those up to its own level. The weak rows tell hardly anything about the shared parameters, but hold
some of the block's own in place.

Eliminating the own parameters exactly would fill the staircase. But they lie almost wholly in the low rows, and
reach the high and the weak ones in a few directions only. So they are eliminated from the low rows and those
directions. The high rows stay as they are, less their part `u` in these directions, and the other weak rows are
left out:

    N = short' short + high' high - u' u,    short = [low; weak in its directions; u] after elimination.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from gracejax.estimation.block import EMPTY, WEAK, Block, Reduced
from gracejax.estimation.linear_algebra import DIAGNOSTIC_SHIFT, cholesky, product, qr
from gracejax.estimation.normals import Rows

_HIGH_DIRECTIONS, _WEAK_DIRECTIONS = 32, 280
_FEW_OWN, _MIXTURES = 500, 3


def _directions(own: Float[Array, "row own"], count: int) -> Float[Array, "row direction"]:
    """Orthonormal combinations of the rows, which hold most of the own parameters' columns."""
    if count < own.shape[1]:
        own = own @ product(own.T, own @ np.random.default_rng(0).normal(size=(own.shape[1], count)))
    return qr(own)[0] if own.size else own[:, :0]


def _with_waves(own: Float[Array, "row own"]) -> Float[Array, "row direction"]:
    """The columns of a few own parameters, and mixtures of them times slow waves along the rows.

    With few own parameters, the slow part of the weak rows does tell something about the shared ones.
    """
    rows, count = len(own), max(_FEW_OWN - own.shape[1], 0)
    waves = jnp.cos(np.pi * jnp.outer(jnp.arange(0.5, rows) / rows, 1 + jnp.arange(count) // _MIXTURES))
    return jnp.concatenate(
        [own, waves * (own @ np.random.default_rng(0).normal(size=(own.shape[1], count)))], axis=1
    )


def _weak_directions(own: int) -> int:
    return _FEW_OWN if own < _FEW_OWN else max(_WEAK_DIRECTIONS, own // 2)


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
    to_weak = _directions(_with_waves(whole[weak]), _weak_directions(own)).T
    to_high = _directions(whole[high], _HIGH_DIRECTIONS).T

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
    basis, spread = (
        part.astype(dtype)
        for part in Block(np.zeros((count, 0)), np.zeros(len(local)), local)
        .eliminate(np.ones(1))
        .projection()
    )

    def reduce(columns: Array) -> tuple[Array, Array]:
        short, upper = shortened(block.weight[: len(level), None].astype(dtype) * columns.astype(dtype))
        absorbed = product(basis.T, short)
        rows = jnp.concatenate([short[: len(to_high)], short - spread @ absorbed, upper])
        return rows, jnp.sum(absorbed.astype(float) ** 2, axis=0)

    with jax.default_matmul_precision("highest"):
        rows, absorbed = design.map_columns(reduce)
    steps = tuple((top, len(to_high) + count + int(np.sum(level[high] <= top))) for top in tops)
    return Rows(rows, jnp.zeros(len(absorbed)), absorbed, len(to_high), steps)
