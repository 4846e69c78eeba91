"""From a measurement's partials to rows of unit white noise."""

import functools
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, PyTree

from gracejax.arcs.arc import Measurement
from gracejax.arcs.epochs import Spacing
from gracejax.arcs.variational import band_limit
from gracejax.arcs.variational.band_limit import Compressed, Interpolation
from gracejax.arcs.variational.columns import Split
from gracejax.arcs.variational.variations import RowCovariance, with_variation
from gracejax.errors import InputError
from gracejax.estimation import Noise
from gracejax.estimation.noise import autocovariance_of
from gracejax.estimation.whitening import Recursion, Whitening
from gracejax.frames.environment import Series
from gracejax.runtime import loops
from gracejax.runtime.batches import item_of
from gracejax.runtime.cache import SharedResults
from gracejax.runtime.tracing import without_gradient
from gracejax.signal.grid import Grid


class RowFilter(eqx.Module):
    """The whitening of a measurement's rows: first across the channels of each epoch, and then along time."""

    across: Float[Series, "_epoch channel channel"] | None
    """A matrix for each epoch that decorrelates its channels, or None if they are independent."""
    along: Recursion | tuple[Float[Series, "_channel row _input"], ...]
    """The whitening along time: a recursion over the whole arc, or a matrix for each segment."""
    hop: int = eqx.field(static=True)
    """The number of input rows from the start of one segment to that of the next."""
    needed: int | None = eqx.field(default=None, static=True)
    """If set, only so many leading rows of each segment are computed, and the others are zero."""
    interpolation: Interpolation | None = eqx.field(default=None, static=True)
    """If given, the rows come on a coarse grid, from which this takes them to the measurement's epochs."""

    def __call__(self, rows: Float[Array, "_epoch channel column"]) -> Float[Array, "row column"]:
        if self.interpolation is not None:
            rows = self.interpolation(rows)
        if self.across is not None:
            rows = jnp.sum(rows[:, None] * self.across[..., None], axis=-2)
        if isinstance(self.along, Recursion):
            return self.along(rows).reshape(-1, rows.shape[-1])
        by_channel = rows.swapaxes(0, 1)
        segments = [
            matrix[:, : self.needed].astype(rows.dtype)
            @ by_channel[:, k * self.hop : k * self.hop + matrix.shape[-1]]
            for k, matrix in enumerate(self.along)
        ]
        rest = (0, 0), (0, self.along[0].shape[1] - segments[0].shape[1]), (0, 0)
        return jnp.concatenate([jnp.pad(segment, rest).reshape(-1, rows.shape[-1]) for segment in segments])


def scan_segments(
    factor: Callable[[Array], PyTree], work: Callable[[PyTree, Array], PyTree], weights: Array
) -> PyTree:
    """The stacked results of `work(factor(weight), index)` for each segment's row of `weights`.

    A segment with the same weights as the one before takes over its factors.
    """

    def advance(last: tuple[Array, PyTree], item: tuple[Array, Array]) -> tuple[tuple[Array, PyTree], PyTree]:
        weight, index = item
        factors = loops.cond((weight == last[0]).all(), lambda: last[1], lambda: factor(weight))
        return (weight, factors), work(factors, index)

    nothing = jax.tree.map(jnp.zeros_like, jax.eval_shape(factor, weights[0]))
    return loops.scan(advance, (-jnp.ones_like(weights[0]), nothing), (weights, jnp.arange(len(weights))))[1]


def _unstacked(stacked: PyTree, count: int) -> list[PyTree]:
    return [item_of(stacked, index) for index in range(count)]


@jax.jit
def _whitening_matrices(
    covariance: Float[Series, "channel lag"], weight: Float[Series, " epoch"]
) -> Float[Array, "channel epoch epoch"]:
    return lax.map(lambda lags: Whitening(lags, weight)(jnp.eye(len(weight))), covariance)


@eqx.filter_jit
def _recursion(
    noise: Noise,
    weight: Float[Series, " epoch"],
    step: float,
    channels: int,
    time: Float[Series, " epoch"] | None,
) -> Recursion | None:
    autocovariance_of(noise, 1, step, channels)  # checks the channels
    weight = without_gradient(weight)
    return noise.recursion(weight, step) if time is None else noise.recursion_at(weight, time)


def recursion_of(
    measurement: Measurement, noise: Noise, weight: Float[Series, " epoch"], step: float
) -> Recursion | None:
    """The whitening of a measurement that looks back by one epoch at most, if its noise has one."""
    uneven = None if measurement.spacing else measurement.time
    recursion = _recursion(noise, weight, step, measurement.channels, uneven)
    if recursion is None and uneven is not None:
        raise InputError(
            f"The epochs of {measurement.key} were laid out for another noise. Add its readings anew by "
            "`with_measurement`."
        )
    return recursion


def sampled_filter(
    measurement: Measurement,
    noise: Noise,
    weight: Float[Series, " epoch"],
    spacing: Spacing,
    cache: SharedResults | None,
) -> RowFilter:
    """The whitening of a measurement that keeps a row for each reading. It can be traced if there is no `cache`."""
    (step, length), across, channels = spacing, measurement.whitening, measurement.channels
    if (recursion := recursion_of(measurement, noise, weight, step)) is not None:
        return RowFilter(across, recursion, length)
    covariance, weights = (
        autocovariance_of(noise, length, step, channels),
        without_gradient(weight).reshape(-1, length),
    )
    factor = functools.partial(_whitening_matrices, covariance)
    if cache is None:
        return RowFilter(
            across, tuple(scan_segments(factor, lambda matrices, _: matrices, jnp.asarray(weights))), length
        )
    kind = (np.asarray(covariance).tobytes(),)
    return RowFilter(across, tuple(cache.factors(factor, kind, own) for own in np.asarray(weights)), length)


@eqx.filter_jit
def _compressed_rows(
    band: band_limit.Band, columns: Split, residual: Float[Array, "epoch 1"], first: Any, count: int
) -> list[Compressed]:
    """The rows of `count` segments from the `first` on, which share the `band`."""
    every = columns.smooth, columns.rough, residual.reshape(columns.rough.shape[:2])
    some = (lax.dynamic_slice_in_dim(part, first, count) for part in every)
    return _unstacked(jax.vmap(functools.partial(band_limit.compress, band))(*some)[0], count)


def slow_series(grid: Grid, cache: SharedResults) -> Float[Array, "epoch slow"]:
    """`band_limit.slow_series` on the device."""
    return cache.once((grid,), lambda: jax.device_put(band_limit.slow_series(grid)))


def compressed_segments(
    noise: Noise,
    weight: Float[Series, " epoch"],
    columns: Split,
    residual: Float[Array, "epoch 1"],
    coarse: band_limit.CoarseGrid,
    cache: SharedResults | None,
) -> tuple[list[tuple[Compressed, Array]], RowCovariance | None]:
    """Each segment's whitened rows of a measurement, compressed to the `coarse` grid, and its `T`.

    The rows can be traced if there is no `cache`, and then come with their covariance, which holds their derivative by
    the noise.
    """
    grid = coarse.grid
    covariance = autocovariance_of(noise, grid.segment, grid.step, 1)
    weights = without_gradient(weight).reshape(-1, grid.segment)

    def factor(weight: Series) -> band_limit.Band:
        return band_limit.factor_band(covariance, weight, *matrices)

    matrices: tuple[Series, ...] = coarse.interpolation, coarse.rotation
    if cache is None:
        return _traced_segments(factor, covariance[0], jnp.asarray(weights), columns, residual)
    matrices = cache.once((coarse,), functools.partial(jax.device_put, matrices))
    if columns.is_projected:
        matrices += (slow_series(grid, cache),)
    kind = np.asarray(covariance).tobytes(), coarse, columns.is_projected
    weights = np.asarray(weights)
    count = len(weights) if (weights == weights[0]).all() else 1
    segments = []
    for first in range(0, len(weights), count):
        band = cache.factors(factor, kind, weights[first])
        # Waiting keeps one set of factors in memory at a time.
        rows = jax.block_until_ready(_compressed_rows(band, columns, residual, np.array(first), count))
        segments += [(each, band.compression) for each in rows]
    return segments, None


def _traced_segments(
    factor: Callable[[Array], band_limit.Band],
    lags: Float[Array, " lag"],
    weights: Float[Array, "segment epoch"],
    columns: Split,
    residual: Float[Array, "_all 1"],
) -> tuple[list[tuple[Compressed, Array]], RowCovariance]:
    given = columns.smooth, columns.rough, residual.reshape(weights.shape)

    def compressed(band: band_limit.Band, index: Array) -> tuple[Compressed, Array, Array]:
        rows, beyond = band_limit.compress(band, *item_of(without_gradient(given), index))
        return rows, jnp.concatenate([band.projection, beyond]), band.compression

    found, projection, compression = scan_segments(factor, compressed, weights)
    found = with_variation(found, projection, jnp.concatenate(given[:2], axis=-1), given[2])
    return _unstacked((found, compression), len(weights)), RowCovariance.of(projection, lags, weights)
