"""Solid spherical harmonics by Cartesian recursion (Cunningham 1970), regular at the poles.

Lengths are in reference radii and harmonics are 4 pi-normalized:
`V[n, m] + i W[n, m] = r^-(n+1) P[n, m](sin latitude) exp(i m longitude)`.
It factors into `sectorial[m] * q[n, m]`, where only the real `q` needs a recursion in degree.
"""

import functools

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Float, Inexact, Int

from gracejax.runtime import loops

LOW_DEGREE = 11
"""The degree up to which `q` is a polynomial, as loops are slow to compile and to launch on a GPU.

It covers the solid tides, and the gradient of the field that stands in for the whole one in starting orbits.
"""


@functools.cache
def recursion_factors(max_degree: int) -> Float[np.ndarray, "2 step order"]:
    """`a`, `b` of `q[k+1] = a[k] z/r^2 q[k] - b[k] q[k-1]/r^2`, where the degree is order + k."""
    step, m = np.indices((max_degree + 1, max_degree + 1))
    n = m + step + 1
    a = np.sqrt((4 * n**2 - 1) / (n**2 - m**2))
    b = np.sqrt((2 * n + 1) * ((n - 1) ** 2 - m**2) / (np.abs(2 * n - 3) * (n**2 - m**2)))
    return np.stack([a, b]) * (n <= max_degree)


def _powers(
    base: Inexact[Array, " point"], exponents: Int[np.ndarray, " term"]
) -> Inexact[Array, "term point"]:
    """The powers by repeated squaring, which is one kernel for them all."""
    powers = jnp.where(exponents[:, None] & 1, base, 1)
    for bit in range(1, int(exponents.max()).bit_length()):
        base = base * base
        powers *= jnp.where(exponents[:, None] >> bit & 1, base, 1)
    return powers


def sectorial_scales(max_degree: int) -> Float[np.ndarray, " order"]:
    """`V[m, m] + i W[m, m]` over `((x + i y) / r^2)^m / r`."""
    m = np.arange(1, max_degree + 1)
    return np.r_[1, np.cumprod(np.sqrt((2 * m + 1) / (2 * m) * np.where(m == 1, 2, 1)))]


def inverse_radius(position: Float[Array, "point 3"]) -> Float[Array, " point"]:
    x, y, z = position.T
    return lax.rsqrt(x * x + y * y + z * z)


def sectorials(position: Float[Array, "point 3"], max_degree: int) -> Float[Array, "2 order point"]:
    """V[m, m] and W[m, m]."""
    inverse = inverse_radius(position)
    turn = lax.complex(position[:, 0] * inverse**2, position[:, 1] * inverse**2)
    turns = _powers(turn, np.arange(max_degree + 1))
    return jnp.stack([turns.real, turns.imag]) * sectorial_scales(max_degree)[:, None] * inverse


def _exponents(max_degree: int) -> tuple[np.ndarray, ...]:
    """Those of `z / r^2` and of `1 / r^2` in each of the `monomials`."""
    first, second = np.indices((max_degree + 1, max_degree + 1))
    return np.nonzero(first + 2 * second <= max_degree)


def monomials(position: Float[Array, "point 3"], max_degree: int) -> Float[Array, "monomial point"]:
    """The products of powers of `z / r^2` and `1 / r^2`, of which `q` is a sum."""
    inverse_square = inverse_radius(position) ** 2
    first, second = _exponents(max_degree)
    return _powers(position[:, 2] * inverse_square, first) * _powers(inverse_square, second)


@functools.cache
def polynomials(max_degree: int) -> Float[np.ndarray, "degree order monomial"]:
    """The coefficients of the `monomials` in `q`. Each three degrees cost their sum a digit."""
    size = max_degree + 1
    found = np.zeros((size + 1, size, size, size))  # the last degree stays zero, and precedes the first
    a, b = recursion_factors(max_degree)
    for m in range(size):
        found[m, m, 0, 0] = 1
        for step, n in enumerate(range(m, max_degree)):
            found[n + 1, m] = a[step, m] * np.roll(found[n, m], 1, 0) - b[step, m] * np.roll(
                found[n - 1, m], 1, 1
            )
    first, second = _exponents(max_degree)
    return found[:-1, :, first, second]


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
    return loops.scan(raise_degree, (one, 0 * one), jnp.asarray(rows), unroll=2)[1]


def degree_factors(position: Float[Array, "point 3"], max_degree: int) -> Float[Array, "step order point"]:
    """`q` at degree order + step; zero beyond `max_degree`."""
    factors = recursion_factors(max_degree)
    return _recurse(position, factors, np.zeros(factors.shape[1:]))


def solid_harmonics(position: Float[Array, "point 3"], max_degree: int) -> Float[Array, "2 term point"]:
    """V and W for the terms in the order of `np.tril_indices(max_degree + 1)`.

    When the recursion has ended the order m, it goes on with `max_degree - m`. That halves its work.
    """
    n, m = np.tril_indices(max_degree + 1)
    if max_degree <= LOW_DEGREE:
        q = jnp.matmul(polynomials(max_degree)[n, m], monomials(position, max_degree))
        return sectorials(position, max_degree)[:, m] * q
    lanes = max_degree // 2 + 1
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
