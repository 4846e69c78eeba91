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
from gracejax.arcs.variational.columns import Pieces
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


def _compress(
    band: band_limit.Band, measured: tuple[Pieces, Array], rough: tuple[int, ...], index: Any
) -> tuple[Compressed, Array]:
    """`band_limit.compress` for the columns and the residual of the segment of that index."""
    length = len(band.basis)
    columns, residual = jax.tree.map(
        lambda part: lax.dynamic_slice_in_dim(part, index * length, length), measured
    )
    return band_limit.compress(band, columns.assembled()[:, 0], residual[:, 0], np.array(rough, int))


@eqx.filter_jit
def _compressed_rows(
    band: band_limit.Band, measured: tuple[Pieces, Array], rough: tuple[int, ...], index: Any
) -> Compressed:
    """The same without the projection, which is then never computed."""
    return _compress(band, measured, rough, index)[0]


def compressed_segments(
    noise: Noise,
    weight: Float[Series, " epoch"],
    columns: Pieces,
    residual: Float[Array, "epoch 1"],
    rough: tuple[int, ...],
    coarse: band_limit.CoarseGrid,
    cache: SharedResults | None,
) -> tuple[list[tuple[Compressed, Array]], RowCovariance | None]:
    """Each segment's whitened rows of a measurement, compressed to the `coarse` grid, and its `T`.

    `rough` are the columns that reach beyond its band. The rows can be traced if there is no `cache`, and then come
    with their covariance, which holds their derivative by the noise.
    """
    grid = coarse.grid
    covariance = autocovariance_of(noise, grid.segment, grid.step, 1)
    weights = without_gradient(weight).reshape(-1, grid.segment)

    def factor(weight: Series) -> band_limit.Band:
        return band_limit.factor_band(covariance, weight, *matrices)

    matrices = coarse.interpolation, coarse.rotation
    if cache is not None:
        matrices = cache.once((coarse,), functools.partial(jax.device_put, matrices))

    def compressed(band: band_limit.Band, index: int) -> tuple[Compressed, Array]:
        return _compressed_rows(band, (columns, residual), rough, np.array(index)), band.compression

    def with_projection(band: band_limit.Band, index: Array) -> tuple[Compressed, Array, Array]:
        return *_compress(band, without_gradient((columns, residual)), rough, index), band.compression

    if cache is None:
        found, projection, compression = scan_segments(factor, with_projection, jnp.asarray(weights))
        rows = columns.assembled().reshape(*weights.shape, -1)
        found = with_variation(found, projection, rows, residual.reshape(weights.shape))
        segments = _unstacked((found, compression), len(weights))
        return segments, RowCovariance.of(projection, covariance[0], weights)
    kind = np.asarray(covariance).tobytes(), coarse
    # Waiting for each segment keeps one set of factors in memory at a time.
    return [
        jax.block_until_ready(compressed(cache.factors(factor, kind, own), k))
        for k, own in enumerate(np.asarray(weights))
    ], None
