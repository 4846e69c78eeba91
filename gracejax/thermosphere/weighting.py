"""From 10 Hz readings to 1 Hz values by a Gaussian low-pass in which noisy blocks of samples count less.

The idea is that of Tzamali and Pagiatakis (2024).
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from gracejax.errors import InputError
from gracejax.sensors import Accelerometer
from gracejax.settings.thermosphere import WeightingOptions
from gracejax.signal import TimeSeries

_REACH = 4.0  # sigmas, at which the Gaussian is cut
_TILE, _TILES = 30, 48  # seconds that share a matrix product, and tiles in one call
_LEAST_COVER = 0.5  # of the Gaussian's area
_LEAST_VARIANCE = 1e-28  # (m/s^2)^2
_DRAWS = 4000
_NEVER = 1e6  # s: the time of a sample that only fills its block


class Weighted(NamedTuple):
    """Accelerations at 1 Hz with their covariances, as `weight_readings` makes them."""

    values: TimeSeries
    """The weighted means at whole seconds, without those that lie in a gap."""
    covariance: Float[np.ndarray, "epoch axis lag"]
    """The covariance of each value with the one `lag` seconds later. It lacks the slow noise that no block sees."""

    @property
    def variance(self) -> Float[np.ndarray, "epoch axis"]:
        """The variance of each value."""
        return self.covariance[..., 0]


def gaussian_width(cutoff: float) -> float:
    """The sigma (s) of a Gaussian that halves the power at `cutoff` Hz."""
    return float(np.sqrt(np.log(2)) / (2 * np.pi * cutoff))


def colored_covariance(cutoff: float, lags: int) -> Float[np.ndarray, "3 lag"]:
    """What the instrument's specification adds to the covariance by its 1/f noise, for periods under a day."""
    instrument, frequency = Accelerometer(), np.geomspace(1 / 86400, 5 * cutoff, 4000)
    power = np.outer(np.asarray(instrument.level) ** 2 * np.asarray(instrument.knee), 1 / frequency)
    kernel = 0.5 ** ((frequency / cutoff) ** 2) * np.cos(2 * np.pi * np.outer(np.arange(lags), frequency))
    return np.trapezoid(power[:, None] * kernel, frequency)


def excess_variance(options: WeightingOptions, step: float) -> float:
    """The variance of a weighted mean of samples every `step` seconds, over what its weights state.

    The weights come from the same few samples. A block that scatters little by chance gets too much weight, and its
    mean is no better for that. The ratio is taken from seeded draws of the blocks' variances, for white noise.
    """
    width, size = gaussian_width(options.cutoff), options.block
    blocks = int(2 * _REACH * width / (size * step)) + 1
    time = step * (np.arange(blocks * size) - blocks * size / 2)
    gaussian = np.exp(-((time / width) ** 2) / 2).reshape(blocks, size)
    estimated = np.random.default_rng(0).chisquare(size - 1, (_DRAWS, blocks)) / (size - 1)
    weight = 1 / np.maximum(estimated, options.variance_floor * np.median(estimated))
    stated = weight * np.sum(gaussian**2, axis=1) / np.square(weight @ gaussian.sum(axis=1))[:, None]
    return float(np.sum(stated * weight) / np.sum(stated))


class _Blocks(NamedTuple):
    time: Float[np.ndarray, "block sample"]
    values: Float[np.ndarray, "block axis sample"]
    weight: Float[np.ndarray, "block axis"]


def _blocks(readings: TimeSeries, step: float, options: WeightingOptions) -> _Blocks:
    """The readings in blocks.

    None spans a gap longer than itself, and one that is not full has the median variance or more.
    """
    size = options.block
    begins = np.r_[True, np.diff(readings.offset) > size * step]
    index = np.arange(len(readings))
    slot = (index - np.maximum.accumulate(index * begins)) % size
    block = np.cumsum(slot == 0) - 1
    count = np.bincount(block)[:, None]
    time = np.full((len(count), size), readings.offset[-1] + _NEVER)
    values = np.zeros((len(count), readings.values.shape[1], size))
    time[block, slot], values[block, :, slot] = readings.offset, readings.values
    centered = (values - (values.sum(axis=2) / count)[..., None]) * (np.arange(size) < count[..., None])
    variance = np.vecdot(centered, centered) / np.maximum(count - 1, 1)
    typical = np.maximum(np.median(variance[count[:, 0] == count.max()], axis=0), _LEAST_VARIANCE)
    variance = np.maximum(variance, typical * np.where(count < size, 1, options.variance_floor))
    return _Blocks(time, values, 1 / variance)


@functools.partial(jax.jit, static_argnums=2)
def _sums(tiles: _Blocks, width: float, lags: int) -> tuple[Array, Array, Array, Array]:
    """For each second of each tile, whose times count from its start: the sums of g, g/v and g x/v, and the band."""

    def tile(blocks: _Blocks) -> tuple[Array, Array, Array, Array]:
        distance = (blocks.time - jnp.arange(_TILE + lags - 1.0)[:, None, None]) / width
        gaussian = jnp.where(jnp.abs(distance) <= _REACH, jnp.exp(-(distance**2) / 2), 0)
        weight = blocks.weight.T[:, None, :, None]
        weighted = gaussian[:_TILE] * weight
        products = weighted.reshape(len(weight) * _TILE, -1) @ gaussian.reshape(len(gaussian), -1).T
        second = np.arange(_TILE)[:, None]
        band = products.reshape(len(weight), _TILE, -1)[:, second, second + np.arange(lags)]
        own = gaussian[:_TILE].reshape(_TILE, -1)
        columns = jnp.stack([jnp.ones_like(blocks.values), blocks.values]) * blocks.weight[..., None]
        total, value = own @ columns.swapaxes(2, 3).reshape(2, own.shape[1], -1)
        return own.sum(axis=1), total, value, band.swapaxes(0, 1)

    return jax.lax.map(tile, tiles)


def weight_readings(readings: TimeSeries, options: WeightingOptions | None = None) -> Weighted:
    """Filter 10 Hz accelerometer readings to 1 Hz by a Gaussian in which noisy blocks of samples count less.

    The readings have three axes, at their true and increasing time tags. Gaps have no weight.
    """
    options, step = options or WeightingOptions(), readings.step
    if readings.values.ndim != 2 or not (
        np.isfinite(readings.values).all() and np.isfinite(readings.offset).all()
    ):
        raise InputError("The readings must be finite, with a column for each axis. Leave bad samples out.")
    if len(readings) < options.block or not (np.diff(readings.offset) > 0).all():
        raise InputError(f"Weighting needs {options.block} or more readings at increasing times. Sort them.")
    width = gaussian_width(options.cutoff)
    if options.block * step > 2 * width:
        raise InputError(
            f"A block of {options.block} readings, {step:.3g} s apart, is longer than the filter. Give 10 Hz data, "
            "a shorter block or a lower cutoff."
        )
    level, reach = np.median(readings.values[:: len(readings) // 1000 + 1], axis=0), _REACH * width
    blocks = _blocks(TimeSeries(readings.start, readings.offset, readings.values - level), step, options)
    lags = int(2 * reach) + 1
    # Each tile needs the blocks within reach of its own seconds: only they enter its covariances with later ones.
    starts = _TILE * np.unique(
        np.floor_divide(np.r_[np.floor(readings.offset), np.ceil(readings.offset)], _TILE)
    )
    first = np.maximum(np.searchsorted(blocks.time[:, 0], starts - reach, "right") - 1, 0)
    needed = np.searchsorted(blocks.time[:, 0], starts + _TILE - 1 + reach, "right") - first
    span = np.arange(-(-needed.max() // 8) * 8)
    seconds = (starts[:, None] + np.arange(_TILE)).ravel()
    cover, total, value = np.empty(len(seconds)), *np.empty((2, len(seconds), len(level)))
    band = np.empty((*total.shape, lags))
    for begin in range(0, len(starts), _TILES):
        tiles = np.minimum(begin + np.arange(_TILES), len(starts) - 1)
        index = first[tiles, None] + span
        chosen = _Blocks(*(part[np.minimum(index, len(blocks.time) - 1)] for part in blocks))
        time = np.where(index[..., None] < len(blocks.time), chosen.time - starts[tiles, None, None], _NEVER)
        for whole, part in zip(
            (cover, total, value, band), _sums(chosen._replace(time=time), width, lags), strict=True
        ):
            target = whole[begin * _TILE : (begin + _TILES) * _TILE]
            target[:] = np.asarray(part).reshape(-1, *whole.shape[1:])[: len(target)]

    kept = cover * step >= _LEAST_COVER * np.sqrt(2 * np.pi) * width
    inverse = np.divide(1, total, out=np.zeros_like(total), where=kept[:, None])
    scale = np.sqrt(excess_variance(options, step)) * inverse
    for begin in range(0, len(seconds), _TILE * _TILES):
        rows = np.arange(begin, min(begin + _TILE * _TILES, len(seconds)))[:, None]
        later = np.minimum(rows + np.arange(lags), len(seconds) - 1)
        adjoining = seconds[later] - seconds[rows] == np.arange(lags)
        band[begin : begin + len(rows)] *= (scale[rows] * scale[later] * adjoining[..., None]).mT
    return Weighted(TimeSeries(readings.start, seconds[kept], (value * inverse + level)[kept]), band[kept])
