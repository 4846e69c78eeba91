"""Least squares with variance components as one pure function, for `jit`, `vmap`, `grad` and GPUs."""

from collections.abc import Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from gracejax.errors import UndeterminedError
from gracejax.estimation import diagnosis
from gracejax.estimation.batched import Solved, Sums
from gracejax.estimation.block import Block, Values
from gracejax.estimation.variance_components import PROBES, estimate_components, misfit
from gracejax.runtime.batches import scan_items

REMEDY = "Add data, estimate fewer parameters, or give them a prior."


class Estimate(eqx.Module):
    """A least-squares solution. Where `weakness` reaches one, the values mean nothing: see `check`."""

    shared: Float[Values, "... parameter"]
    """The estimates of the parameters that all blocks share."""
    sigma: Float[Values, "... parameter"]
    """Their formal errors."""
    own: Float[Values, "... block own"]
    """The estimates of each block's own parameters."""
    variance: Float[Values, "... block group"]
    """The variance factors that weighted this solution."""
    weakness: Float[Values, "... parameter"]
    """A measure for each shared parameter, which is one or more if the data leave it undetermined."""
    own_weakness: Float[Values, "... block own"]
    """The same measure for each block's own parameters."""
    root: Float[Values, "... parameter parameter"] | None = None
    """A matrix such that `root @ root.T` is the covariance of the shared parameters."""

    def check(self, names: Sequence[str] | None = None, remedy: str = REMEDY) -> "Estimate":
        """Raise `UndeterminedError` if the system was singular. Call this outside `jit`."""
        size, own = self.weakness.shape[-1], self.own_weakness.shape[-1]
        labels = [
            *(names or (f"parameter {i}" for i in range(size))),
            *(f"block parameter {i}" for i in range(own)),
        ]
        worst = [
            np.max(part, axis=tuple(range(part.ndim - 1))) for part in (self.weakness, self.own_weakness)
        ]
        if found := diagnosis.undetermined(np.concatenate(worst), labels):
            raise UndeterminedError(found, remedy)
        return self


def stack_blocks(blocks: Block | Sequence[Block]) -> Block:
    """Blocks of one shape along a leading axis; a stack stays as it is."""
    if isinstance(blocks, Block):
        if blocks.residual.ndim > 1:
            return blocks
        blocks = [blocks]
    return jax.tree.map(lambda *leaves: jnp.stack(leaves), *blocks)


@eqx.filter_jit
def least_squares(
    blocks: Block | Sequence[Block],
    *,
    variance: Float[Values, "block group"] | None = None,
    iterations: int = 1,
    seed: int = 0,
) -> Estimate:
    """Solve one block, or several of one shape that share parameters.

    Variance factors start at `variance` (one by default) and are estimated anew between `iterations`
    solutions, so one iteration keeps them. Their traces are exact up to 100 parameters, and beyond that
    come from random probes drawn with `seed`.
    """
    stack = stack_blocks(blocks)
    size = stack.design.shape[1]

    def solve(factors: Array) -> Solved:
        def add(sums: Sums, item: tuple[Block, Array]) -> tuple[Sums, None]:
            return sums.plus(item[0].eliminate(item[1])), None

        return scan_items(add, Sums.zero(size), [(stack, factors)])[0].solve(np.zeros(size), np.zeros(size))

    def reweight(factors: Array, _: None) -> tuple[Array, None]:
        shared, root = solve(factors)[:2]
        probes = root @ standard_probes(size, seed)

        def fit(item: tuple[Block, Array]) -> tuple[Array, Array]:
            reduced = item[0].eliminate(item[1])
            return misfit(reduced, reduced.image(jnp.concatenate([shared[:, None], probes], axis=1)))

        residual, share = lax.map(fit, (stack, factors))
        share = share * size / share.sum()  # the shares add up to the number of parameters

        def components(item: Any) -> Values:
            return estimate_components(item[0].eliminate(item[1]), *item[2:]).variance

        return lax.map(components, (stack, factors, residual, share)), None

    def back_substitute(item: tuple[Block, Array]) -> tuple[Array, Array]:
        reduced = item[0].eliminate(item[1])
        return reduced.own_parameters(reduced.image(shared[:, None])), diagnosis.own_weakness(reduced.factor)

    factors = jnp.broadcast_to(1.0 if variance is None else variance, stack.count.shape).astype(float)
    if iterations > 1:
        factors, _ = lax.scan(reweight, factors, length=iterations - 1)
    shared, root, _, weakness, *_ = solve(factors)
    own, own_weakness = lax.map(back_substitute, (stack, factors))
    return Estimate(shared, jnp.linalg.norm(root, axis=1), own, factors, weakness, own_weakness, root)


def standard_probes(size: int, seed: int) -> Float[np.ndarray, "parameter probe"]:
    """Columns whose outer products add up to the identity: exactly for a small system, else on average."""
    if size <= 100:
        return np.eye(size)
    return np.random.default_rng(seed).choice([-1.0, 1.0], (size, PROBES)) / np.sqrt(PROBES)
