"""Least squares with variance components as one pure function, for `jit`, `vmap`, `grad` and GPUs."""

from collections.abc import Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from gracejax.errors import UndeterminedError
from gracejax.estimation import diagnosis
from gracejax.estimation.block import Block, Reduced, Values
from gracejax.estimation.normal_equations import NormalEquations, Solved
from gracejax.estimation.variance_components import PROBES, variance_components
from gracejax.runtime import loops
from gracejax.runtime.executors import Scanned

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

    def solve(factors: Array) -> tuple[Scanned[Reduced], Solved]:
        (reduced,) = Scanned([stack]).map("equations", Block.eliminate, Scanned([factors])).batches
        reduced = eqx.tree_at(lambda each: each.design, reduced, stack.design)  # and not the loop's copy
        return Scanned([reduced]), NormalEquations.of([reduced], size).solve(np.zeros(size), np.zeros(size))

    def reweight(factors: Array, _: None) -> tuple[Any, None]:
        reduced, solved = solve(factors)
        vectors = jnp.c_[solved.step, solved.root @ standard_probes(size, seed)]
        images = reduced.map("fitting", lambda block: block.image(vectors))
        return variance_components(reduced, images, size).gathered()[0].variance, None

    def own_results(block: Reduced) -> tuple[Array, Array]:
        return block.own_parameters(block.image(solved.step[:, None])), diagnosis.own_weakness(block.factor)

    factors = jnp.broadcast_to(1.0 if variance is None else variance, stack.count.shape).astype(float)
    if iterations > 1:
        factors, _ = loops.scan(reweight, factors, length=iterations - 1)
    reduced, solved = solve(factors)
    ((own, own_weakness),) = reduced.map("results", own_results).batches
    sigma = jnp.linalg.norm(solved.root, axis=1)
    return Estimate(solved.step, sigma, own, factors, solved.weakness, own_weakness, solved.root)


def standard_probes(size: int, seed: int) -> Float[np.ndarray, "parameter probe"]:
    """Columns whose outer products add up to the identity: exactly for a small system, else on average."""
    if size <= 100:
        return np.eye(size)
    return np.random.default_rng(seed).choice([-1.0, 1.0], (size, PROBES)) / np.sqrt(PROBES)
