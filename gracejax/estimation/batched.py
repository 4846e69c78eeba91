"""Least squares on blocks that are built as they are needed, as one traced function with implicit derivatives.

With the whitened designs `A` (shared) and `L = Q R` (own) and the post-fit residuals `e`, the solution has
`A' e = P x` and `L' e = 0`. A change of the equations therefore moves the shared parameters by

    (N + P)^-1 [A' ((I - Q Q') de - Q R^-T dL' e) + dA' e - dP x],

where `de` is the change of the residuals at fixed parameters. That reuses the factor of the normals and takes
one more pass through the blocks, in which the own parameters leave without squaring their condition number.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, PyTree

from gracejax.estimation import diagnosis
from gracejax.estimation.block import Block, Reduced, Values
from gracejax.estimation.gram import add_gram
from gracejax.estimation.linear_algebra import inverse_root, solve_triangular
from gracejax.estimation.tracing import array_module, held, variation

Batches = Sequence[PyTree]
"""Each batch holds items of one structure, with their arrays stacked along a leading axis."""


def _varies(leaf: Any) -> bool:
    return eqx.is_array(leaf) or isinstance(leaf, float)


def stack(items: Sequence[PyTree]) -> PyTree:
    """Items of one structure, such as arcs, with their arrays and floats along a new leading axis for `vmap`."""
    join = array_module(items).stack
    return jax.tree.map(lambda *leaves: join(leaves) if _varies(leaves[0]) else leaves[0], *items)


def item_of(batch: PyTree, index: Any) -> PyTree:
    return jax.tree.map(lambda leaf: leaf[index] if eqx.is_array(leaf) else leaf, batch)


def alike(items: Sequence[PyTree]) -> list[list[int]]:
    """The indices of the items that can be stacked, for each structure among them."""
    kinds: list[Any] = []
    members: list[list[int]] = []
    for index, item in enumerate(items):
        leaves, structure = jax.tree.flatten(item)
        kind = structure, [np.shape(leaf) if _varies(leaf) else leaf for leaf in leaves]
        if kind not in kinds:
            kinds.append(kind)
            members.append([])
        members[kinds.index(kind)].append(index)
    return members


def scan_items(
    work: Callable[[PyTree, PyTree], tuple[PyTree, PyTree]], carry: PyTree, batches: Batches
) -> tuple[PyTree, list[PyTree]]:
    """`lax.scan` through all batches in turn. Derivatives recompute an item's work rather than store it."""
    results = []
    for batch in batches:
        arrays, rest = eqx.partition(batch, eqx.is_array)
        body = jax.checkpoint(
            lambda carry, item, rest=rest: work(carry, eqx.combine(item, rest)), prevent_cse=False
        )
        carry, result = lax.scan(body, carry, arrays)
        results.append(result)
    return carry, results


def map_items(work: Callable[[PyTree], PyTree], batches: Batches) -> list[PyTree]:
    """The result of `work` for each item, in batches as they came."""
    return scan_items(lambda _, item: (None, work(item)), None, batches)[1]


def sum_items(term: Callable[[PyTree], PyTree], zero: PyTree, batches: Batches) -> PyTree:
    return scan_items(lambda total, item: (jax.tree.map(jnp.add, total, term(item)), None), zero, batches)[0]


class Solved(NamedTuple):
    """A step of the shared parameters."""

    step: Float[Array, " parameter"]
    root: Float[Array, "parameter parameter"]
    """`root @ root.T` is their covariance."""
    misfit: Float[Array, ""]
    """Half the weighted sum of squared post-fit residuals, priors included."""
    weakness: Float[Array, " parameter"]
    normal: Float[Array, "parameter parameter"]
    """The normal matrix, priors included."""


class Sums(NamedTuple):
    """The normal equations of the shared parameters, with the blocks' own eliminated."""

    normal: Float[Array, "parameter parameter"]
    right: Float[Array, " parameter"]
    absorbed: Float[Array, " parameter"]
    square: Float[Array, ""]

    @classmethod
    def zero(cls, size: int) -> "Sums":
        return cls(jnp.zeros((size, size)), jnp.zeros(size), jnp.zeros(size), jnp.zeros(()))

    def plus(self, block: Reduced) -> "Sums":
        square = self.square + jnp.sum(block.project(block.residual) ** 2)
        if not len(self.right):
            return self._replace(square=square)
        rows, right, absorbed = block.normal_rows()
        return Sums(add_gram(self.normal, rows), self.right + right, self.absorbed + absorbed, square)

    def solve(self, prior: Float[Values, " parameter"], estimate: Float[Values, " parameter"]) -> Solved:
        """The step from `estimate`, under priors about zero with the inverse variances `prior`."""
        normal, pull = self.normal + jnp.diag(prior), prior * estimate
        root = inverse_root(normal)
        explained = (self.right - pull) @ root
        misfit = (self.square + pull @ estimate - explained @ explained) / 2
        weakness = diagnosis.weakness(jnp.sum(root**2, axis=1), jnp.diag(normal), self.absorbed)
        return Solved(root @ explained, root, misfit, weakness, normal)


def with_variations(
    solved: Solved,
    build: Callable[[PyTree], tuple[Block, Float[Values, " group"]]],
    batches: Batches,
    prior: Float[Values, " parameter"],
    estimate: Float[Values, " parameter"],
) -> Solved:
    """`solved`, with the first derivatives that follow from those of the blocks and of the prior.

    `build` gives an item's block and its variance factors.
    """

    def stationarity(item: PyTree) -> tuple[Array, Array]:
        """The block's part of the bracket above, and its misfit."""
        block, variance = build(item)
        fixed, leading = held(block).eliminate(held(variance)), block.design.shape[0]
        own = fixed.own_parameters(fixed.image(solved.step[:, None]))
        weight = lax.rsqrt(jnp.asarray(variance))[block.group]
        image = jnp.pad(block.design.apply(solved.step[:, None])[:, 0], (0, len(weight) - leading))
        residual = weight * (block.residual - image - block.local @ own)
        weighted = weight * held(residual)
        turned = fixed.basis @ solve_triangular(fixed.factor, weighted @ block.local, trans="T")
        moved = (fixed.weight * (fixed.project(residual) - turned))[:leading]
        return fixed.design.adjoint(moved) + block.design.adjoint(weighted[:leading]), residual @ residual / 2

    def normal(item: PyTree) -> Array:
        block, variance = build(item)
        reduced = block.eliminate(variance)
        beyond = len(reduced.weight) - block.design.shape[0]
        rows = reduced.project(
            reduced.weight[:, None] * jnp.pad(block.design.matrix(), ((0, beyond), (0, 0)))
        )
        return rows.T @ rows

    total = estimate + solved.step
    slope, misfit = sum_items(stationarity, (-prior * total, jnp.sum(prior * total**2) / 2), batches)
    varied = solved.normal + variation(sum_items(normal, jnp.diag(prior), batches))
    return solved._replace(
        step=solved.step + variation(solved.root @ (slope @ solved.root)),
        root=solved.root + variation(inverse_root(varied)),
        misfit=solved.misfit + variation(misfit),
    )
