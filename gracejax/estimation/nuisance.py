"""Nuisance parameters that outnumber a block's rows, eliminated as noise.

Parameters with the design `B` and the diagonal prior `S` add `B S B'` to the unit covariance of the weighted rows.
They reach few of the rows, so only those are whitened once more, by `T = inverse(cholesky(I + B S B'))`. With the
post-fit residuals `e` of the whitened block, their estimate is `S B' T' e`.
"""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from gracejax.estimation.block import WEAK, Block, Design, Reduced, Result, Values
from gracejax.estimation.linear_algebra import (
    cholesky,
    lower_gram,
    lower_inverse,
    lower_product,
    product,
    qr,
)

# Beside a staircase the weak rows see the parameters in few directions. Without one, all rows count as weak.
_WEAK_DIRECTIONS, _ALL_DIRECTIONS = 384, 1536
_LOADING = 1e-14  # of the largest variance, added to all so that the covariance always has a factor
_FACTOR_LIMITS, _FACTOR_SWEEPS = (1e-3, 1e4), 200
DRAWS = 8


class _Reach(eqx.Module):
    """The rows that the parameters reach: some of a staircase as they are, then mixtures of the weak ones."""

    kept: Int[Values, " kept"]
    """From the highest level down, so that a lower triangle leaves the staircase's zeros in place."""
    weak: Int[Values, " weak"]
    directions: Float[Values, "weak direction"]

    def taken(self, rows: Float[Values, "row column"]) -> Float[Array, "reached column"]:
        mixed = product(self.directions.T.astype(rows.dtype), rows[self.weak])
        return jnp.concatenate([rows[self.kept], mixed])

    def changed(
        self, rows: Float[Array, "row column"], change: Callable[[Array], Values]
    ) -> Float[Array, "row column"]:
        """The rows, moved as little as it takes for `taken` to give the `change` of what it gives now."""
        count = len(self.kept)
        old = self.taken(rows)
        new = change(old)
        of_weak = self.directions.astype(rows.dtype) @ (new[count:] - old[count:])
        return rows.at[self.kept].set(new[:count]).at[self.weak].add(of_weak)


class Marginalized(Design):
    """The design `inner`, whitened against the nuisance parameters. It is still to be multiplied by `weight`."""

    inner: Design
    reach: _Reach
    weight: Float[Values, " row"]
    whitening: Float[Values, "reached reached"]
    """`T`."""
    effect: Float[Values, "reached nuisance"]
    """`B`, in single precision."""
    sigma: Float[Values, " nuisance"]
    """The prior standard deviations."""

    def whitened(self, rows: Float[Array, "_leading column"]) -> Float[Array, "_leading column"]:
        weight = self.weight[: len(rows), None].astype(rows.dtype)
        whiten = functools.partial(lower_product, jnp.asarray(self.whitening, rows.dtype))
        return self.reach.changed(weight * rows, whiten) / weight

    @property
    def shape(self) -> tuple[int, int]:
        return self.inner.shape

    def matrix(self) -> Float[Array, "row parameter"]:
        return self.whitened(self.inner.matrix())

    def apply(self, vectors: Float[Values, "parameter column"]) -> Float[Array, "row column"]:
        return self.whitened(self.inner.apply(vectors))

    def map_columns(self, function: Callable[[Float[Array, "row column"]], Result]) -> Result:
        return self.inner.map_columns(lambda columns: function(self.whitened(columns)))

    def staircase(self, dtype: Any) -> tuple[Design, Int[np.ndarray, " row"]] | None:
        found = self.inner.staircase(dtype)
        return found and (dataclasses.replace(self, inner=found[0]), found[1])

    def border(self) -> Design | None:
        found = self.inner.border()
        return found and dataclasses.replace(self, inner=found)

    def standardized(self, residuals: Float[Array, "row column"]) -> Float[Values, "nuisance column"]:
        """The estimates that follow from post-fit residuals, in units of their prior sigmas."""
        return self.sigma[:, None] * ((self.reach.taken(residuals).T @ self.whitening) @ self.effect).T


def marginalize(
    block: Block,
    variance: Float[Values, " group"],
    nuisance: Design,
    sigma: Float[Values, " nuisance"],
    applied: Float[Values, " nuisance"],
    level: float,
) -> Block:
    """The block with the `nuisance` parameters as noise, for these `variance` factors of its groups.

    Its residual was computed with the values `applied`, whose effect is put back. If the nuisance design has a
    staircase, it must be negligible in the rows above the first step at or over `level`.
    """
    found = _marginalized(block, variance, nuisance, sigma, applied, level)
    # A compiled program returns a copy of each array that the design's parts and segments share.
    return eqx.tree_at(lambda each: each.design.inner, found, block.design)


@eqx.filter_jit
def _marginalized(
    block: Block,
    variance: Float[Values, " group"],
    nuisance: Design,
    sigma: Float[Values, " nuisance"],
    applied: Float[Values, " nuisance"],
    level: float,
) -> Block:
    weight = jax.lax.rsqrt(jnp.asarray(variance))[block.group]
    design, levels = nuisance.staircase(np.float32) or (nuisance, np.full(nuisance.shape[0], WEAK))
    top = levels[levels >= level].min(initial=max(levels.max(), 0))
    order = np.argsort(-levels, kind="stable")
    kept, weak = order[(levels[order] >= 0) & (levels[order] <= top)], np.flatnonzero(levels == WEAK)

    def reached(columns: Array) -> tuple[Array, Array]:
        weighted = (weight[: len(columns), None].astype(columns.dtype) * columns).astype(np.float32)
        return weighted[kept], weighted[weak]

    with jax.default_matmul_precision("highest"):
        strong, faint = design.map_columns(reached)
        count = min(_WEAK_DIRECTIONS if len(kept) else _ALL_DIRECTIONS, len(weak), len(sigma))
        mixing = sigma[:, None] * np.random.default_rng(0).normal(size=(len(sigma), count))
        directions = (
            qr((faint @ mixing.astype(np.float32)).astype(float))[0] if count else jnp.zeros((len(weak), 0))
        )
        effect = jnp.concatenate([strong, product(directions.T.astype(np.float32), faint)])
    covariance = lower_gram(effect * sigma)
    lower = cholesky(covariance + (1 + _LOADING * jnp.diag(covariance).max()) * jnp.eye(len(effect)))
    whitening = lower_inverse(lower)
    reach = _Reach(kept, weak, directions)
    found = Marginalized(block.design, reach, weight, whitening, effect, sigma)
    weighted = (weight * block.residual)[:, None]
    # The directions know nothing of parameters without a prior variance, so their effect is put back in every row.
    restored = weighted.at[weak, 0].add(faint @ jnp.where(sigma == 0, applied, 0).astype(np.float32))
    reached_residual = reach.taken(weighted) + (effect @ applied)[:, None]
    residual = reach.changed(restored, lambda _: reached_residual) / weight[:, None]
    local = found.whitened(jnp.asarray(block.local))
    return Block(found, found.whitened(residual)[:, 0], local, block.group, block.count, block.limits)


@eqx.filter_jit
def nuisance_estimate(block: Reduced, images: Float[Values, "row _column"]) -> Float[Values, " nuisance"]:
    """The nuisance parameters of a block from `marginalize`, for the shared ones whose image is the first column."""
    assert isinstance(block.design, Marginalized)
    residual = block.project(block.residual[:, None] - images[:, :1])
    return block.design.sigma * block.design.standardized(residual)[:, 0]


def nuisance_error(
    block: Reduced, own_error: Float[np.ndarray, " own"], random: np.random.Generator
) -> Float[np.ndarray, " nuisance"]:
    """A random error of the nuisance parameters that goes with this one of the block's own, for known shared ones."""
    assert isinstance(block.design, Marginalized)
    noise, signal = (random.normal(size=size) for size in block.design.effect.shape)
    return np.asarray(_nuisance_error(block, block.design, own_error, noise, signal))


@eqx.filter_jit
def _nuisance_error(
    block: Reduced,
    design: Marginalized,
    own_error: Float[Values, " own"],
    noise: Float[Values, " reached"],
    signal: Float[Values, " nuisance"],
) -> Float[Array, " nuisance"]:
    """The estimate from a random `signal` and `noise` of unit variance, less that signal."""
    of_own = design.reach.taken(jnp.matmul(block.basis, block.factor @ own_error)[:, None])[:, 0]
    residual = design.whitening @ (noise + design.effect @ (design.sigma * signal)) - of_own
    estimate = design.sigma * (residual @ design.whitening @ design.effect)
    return jnp.multiply(design.sigma, estimate - signal)


class PriorStatistics(NamedTuple):
    """Sums of squared standardized estimates, one for each component of the prior. They add up over blocks."""

    observed: Float[Values, " component"]
    shared: Float[Values, " component"]
    """How much of what is expected the shared parameters take away."""
    of_noise: Float[Values, " component"]
    """What the observations' noise alone would give."""
    of_priors: Float[Values, "component component"]
    """What each component alone, along the second axis, would give if its prior were right."""

    def factors(self) -> tuple[Float[np.ndarray, " component"], float]:
        """The variance factors under which the observed sums are the expected ones, and how far those now are off.

        Plain VCE makes one sweep of this for each solution, which is slow for components that look alike.
        """
        redundancy = self.of_noise + self.of_priors.sum(axis=1)
        seen = redundancy > 0
        left = np.clip(1 - self.shared / np.where(seen, redundancy, 1), 0.05, 1)
        factors = np.ones(len(seen))
        for _ in range(_FACTOR_SWEEPS):
            expected = np.where(seen, left * (self.of_noise + self.of_priors @ factors), 1)
            factors = np.clip(factors * np.where(seen, self.observed / expected, 1), *_FACTOR_LIMITS)
        ratio = (self.of_noise + self.of_priors @ factors)[seen] / redundancy[seen]
        return factors, float(np.abs(np.log(ratio)).max(initial=0))


@eqx.filter_jit
def prior_statistics(
    block: Reduced,
    images: Float[Values, "row column"],
    shares: Float[Values, "component nuisance"],
    white: Float[Values, "row+nuisance draw"],
) -> PriorStatistics:
    """`images` are those of the shared parameters and of their probes, as for `misfit`.

    The components have these `shares` of each parameter's prior variance. Expected sums come from the `white` draws.
    """
    design, (rows, count) = block.design, (len(block.residual), white.shape[1])
    assert isinstance(design, Marginalized)
    drawn = (design.sigma * jnp.sqrt(shares)).T[..., None] * white[rows:, None]
    signal = design.whitening @ (design.effect @ drawn.reshape(len(drawn), -1))
    noise = design.reach.changed(jnp.asarray(white[:rows]), lambda taken: design.whitening @ taken)
    parts = (
        block.residual[:, None] - images[:, :1],
        images[:, 1:],
        noise,
        design.reach.changed(jnp.zeros((rows, signal.shape[1])), lambda _: signal),
    )
    sums = shares @ design.standardized(block.project(jnp.concatenate(parts, axis=1))) ** 2
    observed, shared, of_noise, of_priors = jnp.split(
        sums, np.cumsum([p.shape[1] for p in parts[:-1]]), axis=1
    )
    of_priors = of_priors.reshape(len(shares), len(shares), count)
    return PriorStatistics(observed[:, 0], shared.sum(axis=1), of_noise.mean(axis=1), of_priors.mean(axis=2))
