"""Variance component estimation (Koch and Kusche 2002).

A group's variance is its sum of squared residuals over its redundancy: its observations, less its shares of
the block's own parameters and of the shared ones. The first share is exact. The second comes from probes,
the columns of a (random) square root of the shared parameters' covariance.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from gracejax.estimation.block import Reduced, Values
from gracejax.estimation.linear_algebra import cholesky, solve_triangular

PROBES = 24
_LEAST_REDUNDANCY = 5.0  # a group with less keeps its variance


class Components(NamedTuple):
    variance: Float[Array, "... group"]
    redundancy: Float[Array, "... group"]


def updated_variance(
    variance: Float[Values, " group"],
    square_sum: Float[Values, " group"],
    redundancy: Float[Values, " group"],
    limits: Float[Values, "2 ..."],
) -> Float[Array, " group"]:
    """The next factors, from the squared residuals as weighted by the current ones."""
    ratio = jnp.where(
        redundancy > _LEAST_REDUNDANCY, square_sum / jnp.maximum(redundancy, _LEAST_REDUNDANCY), 1
    )
    return jnp.clip(variance * ratio, limits[0], limits[1])


def by_group(block: Reduced, rows: Float[Values, " row"]) -> Float[Array, " group"]:
    return jax.ops.segment_sum(rows, block.group, len(block.count))


def misfit(
    block: Reduced, images: Float[Values, "row 1+probe"]
) -> tuple[Float[Array, " row"], Float[Array, " group"]]:
    """The weighted post-fit residuals, and each group's share of the shared parameters.

    `images` are those of the shared parameters, then of the probes.
    """
    images = block.project(images)
    return block.project(block.residual) - images[:, 0], by_group(block, jnp.sum(images[:, 1:] ** 2, axis=1))


def estimate_components(
    block: Reduced, residual: Float[Values, " row"], share: Float[Values, " group"], sweeps: int = 1
) -> Components:
    """New variance factors from the results of `misfit`.

    While a factor changes by more than half, up to `sweeps - 1` more sweeps refit the block's own
    parameters under the new weights, which speeds up groups of low redundancy such as priors.
    """

    def update(variance: Array, error: Array, leverage: Array) -> Components:
        redundancy = block.count - by_group(block, leverage) - share
        return Components(
            updated_variance(variance, by_group(block, error**2), redundancy, block.limits), redundancy
        )

    def sweep(carry: tuple[int, Array, Components]) -> tuple[int, Array, Components]:
        done, _, last = carry
        weight = jnp.sqrt(block.variance / last.variance)[block.group]
        basis = weight[:, None] * block.basis
        rows = solve_triangular(cholesky(basis.T @ basis), basis.T, lower=True)  # orthonormal again
        error = weight * residual - (rows @ (weight * residual)) @ rows
        new = update(last.variance, error, jnp.sum(rows**2, axis=0))
        return (
            done + 1,
            last.variance,
            jax.tree.map(lambda a, b: jnp.where(jnp.isfinite(error).all(), a, b), new, last),
        )

    def unsettled(carry: tuple[int, Array, Components]) -> Array:
        done, before, last = carry
        return (done < sweeps) & (jnp.abs(jnp.log(last.variance / before)).max() > jnp.log(1.5))

    variance = jnp.asarray(block.variance)
    first = update(variance, jnp.asarray(residual), jnp.sum(block.basis**2, axis=1))
    return (
        lax.while_loop(unsettled, sweep, (1, variance, first))[2]
        if sweeps > 1 and block.basis.shape[1]
        else first
    )
