"""Sums of solid harmonics at many points, in chunks that fit the cache. Lengths are in reference radii."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Float

from gracejax.gravity.harmonics import (
    LOW_DEGREE,
    gradient_series,
    recursion_factors,
    sectorials,
    solid_harmonics,
)
from gracejax.gravity.low_degrees import low_gradient
from gracejax.runtime import loops
from gracejax.runtime.device import chunk_size

_UNROLL = 4
_BAND = 32  # degrees between cuts of the orders that have ended
_CPU_POINTS = 128  # as many as stay in the second-level cache
_FEW_FIELDS = 4  # for more, a table of all harmonics pays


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


def _by_step(series: Float[Array, "... degree order"]) -> Float[Array, "... step order"]:
    """The series in the order of the recursion, where the degree is order + step."""
    size = series.shape[-1]
    step, m = np.indices((size, size))
    return jnp.where(step + m < size, series[..., np.minimum(step + m, size - 1), m], 0)


def gradient(
    coefficients: Float[ArrayLike, "2 size size"], position: Float[Array, "point 3"]
) -> Float[Array, "point 3"]:
    """The gradient of one series. The recursion and the sums are fused: no table of harmonics is kept."""
    if np.shape(coefficients)[-1] <= LOW_DEGREE:
        return low_gradient(jnp.asarray(coefficients), position)
    by_step = _by_step(gradient_series(coefficients))
    size = by_step.shape[-1]
    first_factors, factors = np.split(
        np.pad(recursion_factors(size - 1), ((0, 0), (0, 1), (0, 0))), [1], axis=1
    )
    rows = jnp.concatenate([factors, by_step.reshape(6, size, size)]).swapaxes(0, 1)
    rows = jnp.pad(rows, ((0, -size % _UNROLL), (0, 0), (0, 0)))
    bands = [rows[first : first + _BAND, :, : size - first] for first in range(0, size, _BAND)]

    def chunk(points: Float[Array, "chunk 3"]) -> Float[Array, "chunk 3"]:
        inverse_square = 1 / jnp.sum(points**2, axis=-1)
        z = points[:, 2] * inverse_square

        def advance(
            carry: tuple[Array, Array, Array], group: Array
        ) -> tuple[tuple[Array, Array, Array], None]:
            # XLA repeats the recursion for each of the six sums. Running it one step ahead saves them that step.
            q, ahead, sums = carry
            for row in group[..., None]:
                sums = sums + row[2:] * q
                q, ahead = ahead, row[0] * z * ahead - row[1] * inverse_square * q
            return (q, ahead, sums), None

        carry = jnp.ones((size, len(points))), first_factors[0].T * z, jnp.zeros((6, size, len(points)))
        ended = []
        for band in bands:
            orders = band.shape[-1]
            ended.append(carry[2][:, orders:])
            carry = jax.tree.map(lambda part, orders=orders: part[..., :orders, :], carry)
            carry, _ = loops.scan(advance, carry, band.reshape(-1, _UNROLL, 8, orders))
        sums = jnp.concatenate([carry[2], *ended[::-1]], axis=1).reshape(3, 2, size, -1)
        cosine, sine = sectorials(points, size - 1)
        # On a CPU, a product with ones sums the orders several times as fast as `sum` does.
        return (jnp.ones(size) @ (sums[:, 0] * cosine + sums[:, 1] * sine)).T

    return map_chunks(chunk, chunk_size(_CPU_POINTS, 64 * size), position)


def gradients(
    coefficients: Float[ArrayLike, "field 2 size size"], position: Float[Array, "point 3"]
) -> Float[Array, "point field 3"]:
    """The gradients of several series. Unlike that of `gradient`, its transpose is as fast as itself."""
    fields, _, _, size = np.shape(coefficients)
    return (_by_order if fields <= _FEW_FIELDS and size > LOW_DEGREE else _by_table)(coefficients, position)


def _by_table(
    coefficients: Float[ArrayLike, "field 2 size size"], position: Float[Array, "point 3"]
) -> Float[Array, "point field 3"]:
    """One matrix product with a table of harmonics, in the precision of the coefficients."""
    series = gradient_series(coefficients).astype(jnp.result_type(coefficients, float))
    size = series.shape[-1]
    packed = series[..., *np.tril_indices(size)].reshape(3 * len(series), -1)

    def chunk(points: Float[Array, "chunk 3"]) -> Float[Array, "chunk field 3"]:
        table = solid_harmonics(points, size - 1).reshape(-1, len(points))
        product = jnp.matmul(packed, table.astype(packed.dtype), precision=lax.Precision.HIGHEST)
        # XLA would fold the transposition into the product, which then runs at half the speed.
        return lax.optimization_barrier(product).astype(table.dtype).T.reshape(len(points), -1, 3)

    if size <= LOW_DEGREE + 1:
        return chunk(position)
    return map_chunks(chunk, chunk_size(_CPU_POINTS, 8 * size**2), position)


def _by_order(
    coefficients: Float[ArrayLike, "field 2 size size"], position: Float[Array, "point 3"]
) -> Float[Array, "point field 3"]:
    """One matrix product for each order, which leaves the sectorial factors until after the sum in degree."""
    by_step = _by_step(gradient_series(coefficients))
    size = by_step.shape[-1]
    by_order = by_step.reshape(-1, size, size).transpose(2, 0, 1)
    factors = np.pad(recursion_factors(size - 1).swapaxes(0, 1), ((0, size % 2), (0, 0), (0, 0)))
    firsts = range(0, size, _BAND)
    bands = [by_order[: size - first, :, first : first + _BAND] for first in firsts]

    def chunk(points: Float[Array, "chunk 3"]) -> Float[Array, "chunk field 3"]:
        inverse_square = 1 / jnp.sum(points**2, axis=-1)
        z = points[:, 2] * inverse_square

        def advance(carry: tuple[Array, Array], group: Array) -> tuple[tuple[Array, Array], Array]:
            (q, before), (first, second) = carry, group[..., None]
            after = first[0] * z * q - first[1] * inverse_square * before
            return (second[0] * z * after - second[1] * inverse_square * q, after), jnp.stack([q, after])

        one = jnp.ones((size, len(points)))
        carry, sums = (one, 0 * one), jnp.zeros((size, by_order.shape[1], len(points)))
        for first, band in zip(firsts, bands, strict=True):
            orders, _, steps = band.shape
            pairs = factors[first : first + _BAND, :, :orders].reshape(-1, 2, 2, orders)
            carry, table = loops.scan(advance, (carry[0][:orders], carry[1][:orders]), jnp.asarray(pairs))
            table = table.reshape(-1, orders, len(points))[:steps]
            sums += jnp.pad(jnp.einsum("mks,smp->mkp", band, table), ((0, first), (0, 0), (0, 0)))
        turned = sums.reshape(size, -1, 2, len(points)) * sectorials(points, size - 1).swapaxes(0, 1)[:, None]
        total = jnp.ones(size) @ (turned[:, :, 0] + turned[:, :, 1]).reshape(size, -1)
        return total.reshape(-1, len(points)).T.reshape(len(points), -1, 3)

    return map_chunks(chunk, chunk_size(_CPU_POINTS // 2, 8 * size**2), position)
