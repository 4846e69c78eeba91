"""Solid spherical harmonics by Cartesian recursion (Cunningham 1970), regular at the poles.

Lengths are in reference radii and harmonics are 4 pi-normalized:
`V[n, m] + i W[n, m] = r^-(n+1) P[n, m](sin latitude) exp(i m longitude)`.
It factors into `sectorial[m] * q[n, m]`, where only the real `q` needs a recursion in degree.
"""

import functools

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Float

from gracejax.runtime import loops

LOW_DEGREE = 5
"""The degree up to which recursions are written out, as loops take longer to compile. It covers the solid tides."""


@functools.cache
def recursion_factors(max_degree: int) -> Float[np.ndarray, "2 step order"]:
    """`a`, `b` of `q[k+1] = a[k] z/r^2 q[k] - b[k] q[k-1]/r^2`, where the degree is order + k."""
    step, m = np.indices((max_degree + 1, max_degree + 1))
    n = m + step + 1
    a = np.sqrt((4 * n**2 - 1) / (n**2 - m**2))
    b = np.sqrt((2 * n + 1) * ((n - 1) ** 2 - m**2) / (np.abs(2 * n - 3) * (n**2 - m**2)))
    return np.stack([a, b]) * (n <= max_degree)


def sectorials(position: Float[Array, "point 3"], max_degree: int) -> Float[Array, "2 order point"]:
    """V[m, m] and W[m, m]."""
    x, y, z = position.T
    square = x * x + y * y + z * z
    m = np.arange(1, max_degree + 2)
    factors = jnp.asarray(np.sqrt((2 * m + 1) / (2 * m) * np.where(m == 1, 2, 1)))
    turn = jnp.stack([jnp.stack([x, y]), jnp.stack([-y, x])]) / square

    def raise_order(pair: Array, factor: Array) -> tuple[Array, Array]:
        return factor * (pair[0] * turn[0] + pair[1] * turn[1]), pair

    _, pairs = loops.scan(
        raise_order,
        jnp.stack([lax.rsqrt(square), jnp.zeros_like(x)]),
        factors,
        unroll=max_degree <= LOW_DEGREE,
    )
    return pairs.swapaxes(0, 1)


def _recurse(
    position: Float[Array, "point 3"], factors: Float[np.ndarray, "2 step lane"], restarts: np.ndarray
) -> Float[Array, "step lane point"]:
    """`q` for these `recursion_factors`. After a step that `restarts` marks, it begins again at one."""
    inverse_square = 1 / jnp.sum(position**2, axis=-1)
    z = position[:, 2] * inverse_square

    def raise_degree(last: tuple[Array, Array], row: Array) -> tuple[tuple[Array, Array], Array]:
        (q, before), (a, b, restart) = last, row[..., None]
        return (a * z * q - b * inverse_square * before + restart, q), q

    one, rows = jnp.ones((factors.shape[2], len(position))), np.stack([*factors, restarts], axis=1)
    unroll = len(rows) <= LOW_DEGREE + 2 or 2
    return loops.scan(raise_degree, (one, 0 * one), jnp.asarray(rows), unroll=unroll)[1]


def degree_factors(position: Float[Array, "point 3"], max_degree: int) -> Float[Array, "step order point"]:
    """`q` at degree order + step; zero beyond `max_degree`."""
    factors = recursion_factors(max_degree)
    return _recurse(position, factors, np.zeros(factors.shape[1:]))


def solid_harmonics(position: Float[Array, "point 3"], max_degree: int) -> Float[Array, "2 term point"]:
    """V and W for the terms in the order of `np.tril_indices(max_degree + 1)`.

    When the recursion has ended the order m, it goes on with `max_degree - m`. That halves its work.
    """
    (n, m), lanes = np.tril_indices(max_degree + 1), max_degree // 2 + 1
    step, lane = np.where(m < lanes, (n - m, m), (n + 1, max_degree - m))
    factors = np.zeros((2, max_degree + 2, lanes))
    factors[:, step, lane] = recursion_factors(max_degree)[:, n - m, m]
    q = _recurse(position, factors, factors[0] == 0).reshape(-1, len(position))
    return sectorials(position, max_degree)[:, m] * q[step * lanes + lane]


def gradient_factors(n: np.ndarray, m: np.ndarray) -> Float[np.ndarray, "3 ..."]:
    """Weights of the orders m - 1, m and m + 1 of degree n + 1 in the gradient of term (n, m).

    With `U = V + i W`: `dU/dx = lower U[m-1] - upper U[m+1]`, `dU/dy = i (lower U[m-1] + upper U[m+1])`
    and `dU/dz = -same U[m]`; at order zero, the real parts of these.
    """
    ratio = (2 * n + 1) / (2 * n + 3) * (m <= n)
    lower = np.sqrt(ratio * (n - m + 1) * (n - m + 2) * np.select([m == 0, m == 1], [0, 2], 1)) / 2
    same = np.sqrt(ratio * np.abs(n - m + 1) * (n + m + 1))
    upper = np.sqrt(ratio * (n + m + 1) * (n + m + 2) * np.where(m == 0, 2, 1)) / 2
    return np.stack([lower, same, upper])


def gradient_series(
    coefficients: Float[ArrayLike, "*field 2 size size"],
) -> Float[Array, "*field 3 2 size+1 size+1"]:
    """The C and S coefficients, one degree higher, of the x, y and z derivatives of a series."""
    series = jnp.asarray(coefficients)
    n, m = np.indices(series.shape[-2:])
    series = series * np.stack([m >= 0, m > 0])
    lower, same, upper = gradient_factors(n, m)

    def shifted(factor: np.ndarray, orders: int) -> Array:
        padding = [(0, 0, 0)] * (series.ndim - 2) + [(1, 0, 0), (orders, 1 - orders, 0)]
        return lax.pad(series * factor, 0.0, padding)

    down, up = shifted(lower, -1), shifted(upper, 1)
    y = jnp.flip(down + up, axis=-3) * np.array([1.0, -1.0])[:, None, None]
    return jnp.stack([down - up, y, -shifted(same, 0)], axis=-4)
