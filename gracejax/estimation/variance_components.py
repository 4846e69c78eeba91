"""Variance component estimation (Koch and Kusche 2002).

A group's variance is its sum of squared residuals over its redundancy: its observations, less its shares of
the block's own parameters and of the shared ones. The first share is exact. The second comes from probes,
the columns of a (random) square root of the shared parameters' covariance.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from gracejax.errors import InputError
from gracejax.estimation.block import VARIANCE_LIMITS, Reduced, Values
from gracejax.estimation.linear_algebra import cholesky, lower_inverse, product
from gracejax.runtime import loops
from gracejax.runtime.calls import Call
from gracejax.runtime.executors import Items
from gracejax.runtime.tracing import array_module

PROBES = 24
_LEAST_REDUNDANCY = 5.0  # a group with less keeps its variance
_NOISE_FREE = 1e-5  # of the stated variance; a group is noise-free from here, until it has ten times that


@dataclass(frozen=True)
class VarianceGroup:
    """Observations or priors whose stated variances are scaled by one estimated factor."""

    name: str
    """The name under which the results hold the factor."""
    least: float = 1e-2
    """The floor of the factor. Residuals of under 0.3 % of the stated sigma are no noise, and keep the factor one."""
    greatest: float = VARIANCE_LIMITS[1]
    """The ceiling of the factor. Equal limits fix it."""
    start: float = 1.0
    """The factor with which the first iteration is weighted."""
    by_segment: bool = False
    """Whether a sensor has a factor for every three hours, rather than one for each arc."""
    reluctance: float = 0.0
    """A number that is added to the redundancy, so that a group with hardly any evidence sinks to its floor.

    Without it, a group with a redundancy of five or less keeps its factor.
    """
    owner: str = ""
    """Priors of one name have a factor for each owner, such as each satellite of an arc."""

    def __post_init__(self) -> None:
        if not (0 < self.least <= self.greatest and self.reluctance >= 0):
            raise InputError(
                f"The variance group {self.name} needs 0 < least <= greatest, and reluctance >= 0."
            )

    @classmethod
    def fixed(cls, name: str = "prior") -> "VarianceGroup":
        """A group that keeps its stated variances."""
        return cls(name, 1.0, 1.0)


class VarianceRules(NamedTuple):
    """The settings of several groups, as arrays."""

    start: Float[np.ndarray, " group"]
    limits: Float[np.ndarray, "2 group"]
    reluctance: Float[np.ndarray, " group"]

    @classmethod
    def of(cls, groups: Sequence[VarianceGroup]) -> "VarianceRules":
        table = np.array([(g.start, g.least, g.greatest, g.reluctance) for g in groups], float).T
        return cls(np.clip(*table[:3]), table[1:3], table[3])


class Components(NamedTuple):
    """The variance factor and the redundancy of each group."""

    variance: Float[Values, "... group"]
    redundancy: Float[Values, "... group"]


def updated_variance(
    variance: Float[Values, " group"],
    square_sum: Float[Values, " group"],
    redundancy: Float[Values, " group"],
    limits: Float[Values, "2 ..."],
    reluctance: Float[Values, " group"] | float = 0.0,
) -> Float[Array, " group"]:
    """The next factors, from the squared residuals as weighted by the current ones."""
    judged = (redundancy > _LEAST_REDUNDANCY) | (reluctance > 0)
    ratio = jnp.where(judged, square_sum / jnp.where(judged, jnp.maximum(redundancy, 0) + reluctance, 1), 1)
    estimate, stated = variance * ratio, jnp.clip(1.0, limits[0], limits[1])
    # Readings that were simulated without noise tell nothing of it, so the stated noise holds.
    threshold = jnp.where(variance == stated, 10 * _NOISE_FREE, _NOISE_FREE)
    is_noise_free = judged & (reluctance == 0) & (estimate < jnp.minimum(threshold, limits[0]))
    return jnp.where(is_noise_free, stated, jnp.clip(estimate, limits[0], limits[1]))


def by_group(block: Reduced, rows: Float[Values, " row"]) -> Float[Array, " group"]:
    """The sum of these values over the rows of each group."""
    return jax.ops.segment_sum(rows, block.group, len(block.count))


@eqx.filter_jit
def misfit(
    block: Reduced, images: Float[Values, "row column"]
) -> tuple[Float[Array, " row"], Float[Array, " group"]]:
    """The weighted post-fit residuals, and each group's share of the shared parameters.

    `images` are those of the shared parameters, then of the probes.
    """
    images = block.project(images)
    return block.project(block.residual) - images[:, 0], by_group(block, jnp.sum(images[:, 1:] ** 2, axis=1))


@eqx.filter_jit
def estimate_components(
    block: Reduced,
    residual: Float[Values, " row"],
    share: Float[Values, " group"],
    sweeps: int = 1,
    reluctance: Float[Values, " group"] | float = 0.0,
    tolerance: float = 1.5,
) -> Components:
    """New variance factors from the results of `misfit`.

    While a factor changes by over the ratio `tolerance`, up to `sweeps - 1` more sweeps refit the block's own
    parameters under the new weights, which speeds up groups of low redundancy such as priors.
    """

    def update(variance: Values, error: Values, leverage: Values) -> Components:
        redundancy = block.count - by_group(block, leverage) - share
        squares = by_group(block, error**2)
        return Components(
            updated_variance(variance, squares, redundancy, block.limits, reluctance), redundancy
        )

    def sweep(carry: tuple[int, Values, Components]) -> tuple[int, Values, Components]:
        done, _, last = carry
        weight = jnp.sqrt(block.variance / last.variance)[block.group]
        rows = jax.lax.optimization_barrier(block.basis.T * weight)
        rows = product(lower_inverse(cholesky(rows @ rows.T)), rows)  # orthonormal again
        error = weight * residual - (rows @ (weight * residual)) @ rows
        new = update(last.variance, error, jnp.sum(rows**2, axis=0))
        return (
            done + 1,
            last.variance,
            jax.tree.map(lambda a, b: jnp.where(jnp.isfinite(error).all(), a, b), new, last),
        )

    def unsettled(carry: tuple[int, Values, Components]) -> Array:
        done, before, last = carry
        return (done < sweeps) & (jnp.abs(jnp.log(last.variance / before)).max() > jnp.log(tolerance))

    variance = jnp.asarray(block.variance)
    first = update(variance, jnp.asarray(residual), jnp.sum(block.basis**2, axis=1))
    start: tuple[int, Values, Components] = 1, variance, first
    return loops.while_loop(unsettled, sweep, start)[2] if sweeps > 1 and block.basis.shape[1] else first


def variance_components(
    blocks: Items[Reduced],
    images: Items[Values],
    rank: Any,
    settings: Callable[..., tuple[Any, ...]] = lambda: (),
    *given: Items[Any],
) -> Items[Components]:
    """The variance components of each block, from the `images` that `misfit` takes.

    The shares of all blocks are scaled to add up to `rank`, the number of shared parameters that the data determine.
    `settings` makes the last arguments of `estimate_components` from each block's entries in `given`.
    """
    misfits: Items[Any] = blocks.map(
        "residuals", lambda block, image: Call(misfit, block.without_design(), image), images
    )
    total = sum(share.sum() for share in misfits.select(lambda found: found[1]).gathered())
    scale = rank / array_module(total).where(total > 0, total, 1)

    def estimate(block: Reduced, found: tuple[Values, Values], *own: Any) -> Any:
        residual, share = found
        return Call(estimate_components, block.without_design(), residual, scale * share, *settings(*own))

    return blocks.map("variance components", estimate, misfits, *given)
