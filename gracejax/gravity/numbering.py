"""Coefficients as a parameter vector, and the gradient that belongs to each."""

import functools
from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Float, Int

from gracejax.errors import InputError
from gracejax.gravity.harmonics import gradient_factors, solid_harmonics
from gracejax.runtime.tracing import array_module, as_jax, as_values


@dataclass(frozen=True)
class Numbering:
    """The order in which the coefficients of a range of degrees stand in a parameter vector.

    They are sorted by order, then C before S, and then by degree.
    """

    min_degree: int
    max_degree: int

    def __post_init__(self) -> None:
        if not 0 <= self.min_degree <= self.max_degree:
            raise InputError(
                f"Degrees {self.min_degree} to {self.max_degree} are no range. "
                "Give a minimum degree between zero and the maximum degree."
            )

    @functools.cached_property
    def index(self) -> Int[np.ndarray, "3 parameter"]:
        """Three rows with an entry for each parameter: 0 for C or 1 for S, the degree, and the order."""
        m, kind, n = np.indices((self.max_degree + 1, 2, self.max_degree + 1))
        kept = (n >= np.maximum(m, self.min_degree)) & (m >= kind)
        return np.stack([kind[kept], n[kept], m[kept]])

    @property
    def size(self) -> int:
        """The number of parameters."""
        return (self.max_degree + 1) ** 2 - self.min_degree**2

    @property
    def names(self) -> list[str]:
        """The name of each parameter, as in `gravity:C(2,0)`."""
        return [f"gravity:{'CS'[kind]}({n},{m})" for kind, n, m in self.index.T]

    @property
    def order_bounds(self) -> tuple[int, ...]:
        """The index at which each order begins in the vector, and then the vector's length."""
        return tuple(map(int, np.searchsorted(self.index[2], np.arange(self.max_degree + 2))))

    def pack(self, coefficients: Float[ArrayLike, "*field 2 size size"]) -> Float[Array, "*field parameter"]:
        """The parameter vector of stacked C and S."""
        return as_jax(array_module(coefficients).asarray(coefficients)[..., *self.index])

    def unpack(self, vector: Float[ArrayLike, "*field parameter"]) -> Float[Array, "*field 2 size size"]:
        """Stacked C and S from a parameter vector. They are zero outside the range of degrees."""
        places = np.full((2, self.max_degree + 1, self.max_degree + 1), self.size)
        places[*self.index] = np.arange(self.size)
        values = as_values(vector)
        return as_jax(array_module(values).pad(values, [(0, 0)] * (values.ndim - 1) + [(0, 1)])[..., places])

    def basis_gradients(
        self,
        position: Float[Array, "point 3"],
        first: Int[ArrayLike, ""] = 0,
        count: int | None = None,
        dtype: Any = np.float64,
    ) -> Float[Array, "parameter 3 point"]:
        """The gradient of each parameter's solid harmonic, or of `count` from the `first` on.

        Lengths are in reference radii. The recursion is in double precision, whatever the `dtype` of the result.
        """
        kind, n, m = self.index
        table = solid_harmonics(position, self.max_degree + 1).astype(dtype)
        terms = table.shape[1]
        table = table.reshape(2 * terms, -1)
        lower, same, upper = gradient_factors(n, m)
        own = (n + 1) * (n + 2) // 2 + m + kind * terms
        other = own + (1 - 2 * kind) * terms
        turn = 2 * kind - 1  # multiplying by i takes W to -V and V to W

        def term(*columns: np.ndarray) -> Array:
            weight, row = (
                columns if count is None else (lax.dynamic_slice_in_dim(c, first, count) for c in columns)
            )
            return weight[:, None].astype(dtype) * table[row]

        x = term(lower, own - 1) - term(upper, own + 1)
        y = term(turn * lower, other - 1) + term(turn * upper, other + 1)
        return jnp.stack([x, y, term(-same, own)], axis=1)
