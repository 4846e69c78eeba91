"""The first derivatives of a measurement's compressed rows, for which no factorization is differentiated.

A segment's rows are `Z = P Y`, with the projection `P` of `band_limit.compress`. A change of the partials or the
residuals `Y` changes them by `P dY`. A change of the noise's covariance `C` changes their Gram matrix by `-Z' S Z`,
with `S = P dC P'`. That is left to the estimator, which mostly needs `S` times a single vector.
"""

from collections.abc import Sequence

import equinox as eqx
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int

from gracejax.arcs.variational.band_limit import Compressed
from gracejax.estimation import Block
from gracejax.frames.environment import Series
from gracejax.runtime import fourier
from gracejax.runtime.tracing import variation

_FEW_COLUMNS = 100  # for more, the matrix `S` repays its making


def with_variation(
    compressed: Compressed,
    projection: Float[Array, "segment row epoch"],
    rows: Float[Array, "segment epoch column"],
    residual: Float[Array, "segment epoch"],
) -> Compressed:
    """The compressed rows of all segments, with their derivative by the `rows` and `residual` that they came from."""
    # A batch of these products would transpose slowly.
    direct = lax.map(lambda each: (each[0] @ each[1], each[0] @ each[2]), (projection, rows, residual))
    return Compressed(compressed.columns + variation(direct[0]), compressed.residual + variation(direct[1]))


def _colored(lags: Array, weight: Series, series: Array) -> Float[Array, "segment column epoch"]:
    """Each segment's covariance times its series."""
    length = series.shape[-1]
    size = 2 * length
    power = 2 * fourier.rfft(lags, size).real - lags[0]
    stationary = fourier.irfft(power * fourier.rfft(series, size))[..., :length]
    outlying = lags[0] * (1 - weight) / jnp.where(weight > 0, weight, 1)
    return stationary + outlying[:, None] * series


class RowCovariance(eqx.Module):
    """`P C P'` of each segment. It is the identity, and has the derivative `S`."""

    projection: Float[Array, "segment row epoch"]
    lags: Float[Array, " lag"]
    weight: Float[Series, "segment epoch"]
    matrix: Float[Array, "segment row row"]
    """Like all that is traced, it is computed only if it is used."""

    @classmethod
    def of(cls, projection: Array, lags: Array, weight: Series) -> "RowCovariance":
        return cls(projection, lags, weight, _colored(lags, weight, projection) @ projection.mT)

    def times(self, rows: Float[Array, "segment row column"]) -> Float[Array, "segment row column"]:
        if rows.shape[-1] > _FEW_COLUMNS:
            return self.matrix @ rows
        return self.projection @ _colored(self.lags, self.weight, rows.mT @ self.projection).mT


Placed = tuple[RowCovariance, Int[Series, "segment row"]]
"""The covariance of a measurement's rows, and the indices of those in their block."""


class VariedBlock(Block):
    """A block whose compressed rows have the derivative by their noise in its `covariance_change`."""

    covariances: Sequence[Placed]

    def __init__(self, block: Block, covariances: Sequence[Placed]) -> None:
        super().__init__(block.design, block.residual, block.local, block.group, block.count, block.limits)
        self.covariances = covariances

    def covariance_change(self, columns: Float[Array, "row column"]) -> Float[Array, "row column"]:
        change = jnp.zeros_like(columns)
        for covariance, places in self.covariances:
            change = change.at[places].set(covariance.times(columns[places]), unique_indices=True)
        return variation(change)
