"""The gradient of a series below the `LOW_DEGREE`, as a polynomial. It takes a few kernels, and no loop."""

from typing import Any

import jax
import jax.numpy as jnp
from jax.custom_derivatives import SymbolicZero
from jaxtyping import Array, Float

from gracejax.gravity.harmonics import (
    gradient_series,
    inverse_radius,
    monomials,
    polynomials,
    sectorial_scales,
)


def _sums(
    series: Float[Array, "field 2 size size"], position: Float[Array, "point 3"]
) -> Float[Array, "point field"]:
    """The values of several series. A matrix product sums the degrees, and Horner's rule the orders."""
    degree = series.shape[-1] - 1
    scaled = polynomials(degree) * sectorial_scales(degree)[:, None]
    by_monomial = jnp.einsum("fknm,nmt->mkft", series, scaled).reshape(-1, scaled.shape[-1])
    by_order = (by_monomial @ monomials(position, degree)).reshape(degree + 1, 2, len(series), -1)
    inverse = inverse_radius(position)
    x, y = position[:, :2].T * inverse**2
    cosine, sine = by_order[degree]
    for m in reversed(range(degree)):
        cosine, sine = by_order[m, 0] + x * cosine + y * sine, by_order[m, 1] + x * sine - y * cosine
    return (cosine * inverse).T


@jax.custom_jvp
def low_gradient(
    coefficients: Float[Array, "2 size size"], position: Float[Array, "point 3"]
) -> Float[Array, "point 3"]:
    """The gradient at each position. Lengths are in reference radii."""
    return _sums(gradient_series(coefficients), position)


def _derivative(primals: Any, tangents: Any) -> tuple[Array, Array]:
    """The second derivatives are series too, so any number of directions costs as much as one."""
    coefficients, position = primals
    change, shift = tangents
    terms = []
    if not isinstance(change, SymbolicZero):
        terms.append(_sums(gradient_series(change), position))
    if not isinstance(shift, SymbolicZero):
        second = gradient_series(gradient_series(coefficients))
        tensor = _sums(second.reshape(9, *second.shape[2:]), position)
        terms.append(jnp.einsum("pij,pj->pi", tensor.reshape(-1, 3, 3), shift))
    return low_gradient(*primals), sum(terms[1:], terms[0])


low_gradient.defjvp(_derivative, symbolic_zeros=True)
