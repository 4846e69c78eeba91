"""Sums of solid harmonics at many points, in chunks that fit the cache. Lengths are in reference radii."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Float

from gracejax.gravity.harmonics import gradient_series, recursion_factors, sectorials, solid_harmonics

_UNROLL = 4
_BAND = 32  # degrees between cuts of the orders that have ended


def points_per_chunk(max_degree: int) -> int:
    """As many points as stay in a CPU's second-level cache, or in a share of an accelerator's memory."""
    if jax.default_backend() == "cpu":
        return 128
    memory = (jax.local_devices()[0].memory_stats() or {}).get("bytes_limit", 8e9)
    return int(max(128, memory / 16 / (48 * (max_degree + 2) ** 2)))


def map_chunks(function: Callable[..., Array], size: int, *series: Any) -> Array:
    """Apply a batched function to `size` points at a time; derivatives recompute rather than store."""
    count = len(series[0])
    if count <= size:
        return function(*series)
    chunks = -(-count // size)

    def split(values: Array) -> Array:
        padding = [(0, chunks * size - count)] + [(0, 0)] * (values.ndim - 1)
        return jnp.pad(values, padding, mode="edge").reshape(chunks, size, *values.shape[1:])

    result = lax.map(jax.checkpoint(lambda parts: function(*parts)), tuple(map(split, series)))
    return result.reshape(-1, *result.shape[2:])[:count]


def gradient(
    coefficients: Float[ArrayLike, "2 size size"], position: Float[Array, "point 3"]
) -> Float[Array, "point 3"]:
    """The gradient of one series. The recursion and the sums are fused: no table of harmonics is kept."""
    series = gradient_series(coefficients)
    size = series.shape[-1]
    step, m = np.indices((size, size))
    by_step = jnp.where(step + m < size, series[..., np.minimum(step + m, size - 1), m], 0)
    rows = jnp.concatenate([recursion_factors(size - 1), by_step.reshape(6, size, size)]).swapaxes(0, 1)
    rows = jnp.pad(rows, ((0, -size % _UNROLL), (0, 0), (0, 0)))
    bands = [rows[first : first + _BAND, :, : size - first] for first in range(0, size, _BAND)]

    def chunk(points: Float[Array, "chunk 3"]) -> Float[Array, "chunk 3"]:
        inverse_square = 1 / jnp.sum(points**2, axis=-1)
        z = points[:, 2] * inverse_square

        def advance(
            carry: tuple[Array, Array, Array], group: Array
        ) -> tuple[tuple[Array, Array, Array], None]:
            q, before, sums = carry
            for row in group[..., None]:
                sums = sums + row[2:] * q
                q, before = row[0] * z * q - row[1] * inverse_square * before, q
            return (q, before, sums), None

        one = jnp.ones((size, len(points)))
        carry = one, 0 * one, jnp.zeros((6, size, len(points)))
        ended = []
        for band in bands:
            orders = band.shape[-1]
            ended.append(carry[2][:, orders:])
            carry = jax.tree.map(lambda part, orders=orders: part[..., :orders, :], carry)
            carry, _ = lax.scan(advance, carry, band.reshape(-1, _UNROLL, 8, orders))
        sums = jnp.concatenate([carry[2], *ended[::-1]], axis=1).reshape(3, 2, size, -1)
        return jnp.sum(sums * sectorials(points, size - 1), axis=(1, 2)).T

    return map_chunks(chunk, points_per_chunk(size), position)


def gradients(
    coefficients: Float[ArrayLike, "field 2 size size"], position: Float[Array, "point 3"]
) -> Float[Array, "point field 3"]:
    """The gradients of several series, as one matrix product with a table of harmonics."""
    series = gradient_series(coefficients)
    size = series.shape[-1]
    packed = series[..., *np.tril_indices(size)].reshape(3 * len(series), -1)

    def chunk(points: Float[Array, "chunk 3"]) -> Float[Array, "chunk field 3"]:
        table = solid_harmonics(points, size - 1).reshape(-1, len(points))
        return (packed @ table).T.reshape(len(points), -1, 3)

    return map_chunks(chunk, points_per_chunk(size), position)
