"""The inverse of summed normals, as a square root that stays on the device."""

import itertools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from gracejax.estimation import diagnosis
from gracejax.estimation.block import Values
from gracejax.estimation.linear_algebra import DIAGNOSTIC_SHIFT, cholesky, solve_triangular
from gracejax.estimation.tiles import TiledSum, upper_triangle

_PANELS = 4  # inverting a triangle in panels of columns skips most of its zeros
_POWER_STEPS = 4  # they come within about a tenth


@jax.jit
def _inverse_root(
    panels: list[Any], prior: Float[Values, "block column"], shift: float
) -> tuple[Float[Array, "block column column"], Float[Array, "block column"], Float[Array, "block column"]]:
    """The inverse of the Cholesky factor of the matrix scaled to a unit diagonal plus `shift`, the squared
    lengths of its rows, and the diagonal before scaling."""
    upper = upper_triangle(panels)
    diagonal = jnp.concatenate([jnp.diagonal(panel, 0, 1, 2) for panel in panels], axis=1) + prior
    scale, size = lax.rsqrt(jnp.where(diagonal > 0, diagonal, 1)).astype(upper.dtype), upper.shape[-1]
    unit = jnp.where(jnp.eye(size, dtype=bool), 1 + shift, upper * scale[:, None] * scale[..., None])

    def invert(matrix: Array) -> Array:
        lower, columns = cholesky(matrix.T), []
        for first, end in itertools.pairwise(
            np.linspace(0, size, 2 + (_PANELS - 1) * (size > 1000), dtype=int)
        ):
            identity = jnp.eye(end, end - first, -first, matrix.dtype)
            part = solve_triangular(lower[:end, :end], identity, lower=True, trans="T")
            columns.append(jnp.pad(part, ((0, size - end), (0, 0))))
        return jnp.concatenate(columns, axis=1)

    root = invert(unit[0])[None] if len(unit) == 1 else jax.vmap(invert)(unit)
    return root, jnp.sum(root**2, axis=-1), diagonal


@jax.jit
def _times(root: Array, vectors: Values) -> Array:
    return jnp.matmul(root, vectors.astype(root.dtype), precision=lax.Precision.HIGHEST)


@jax.jit
def _transposed_times(root: Array, vector: Values) -> Array:
    return jnp.matmul(vector[:, None].astype(root.dtype), root, precision=lax.Precision.HIGHEST).mT


class Covariance:
    """The inverse of `TiledSum` plus a diagonal prior.

    A matrix that is not positive definite is `shifted` until it is, so that its weak parameters stand out.
    """

    def __init__(self, normals: TiledSum, prior: Float[np.ndarray, " parameter"]) -> None:
        self._tiling, self.precision = normals.tiling, normals.precision
        shifts = DIAGNOSTIC_SHIFT * 100.0 ** np.arange(9)
        for shift in (0, *shifts[shifts >= np.finfo(self.precision.dtype).eps]):
            self._root: Any = None  # frees its memory for the next
            self._root, *by_column = _inverse_root(
                normals.panels, self._tiling.by_column(prior), float(shift)
            )
            inflation, diagonal = (self._tiling.by_parameter(part).astype(float) for part in by_column)
            if np.isfinite(inflation).all():
                break
        self.shifted, self.touched = bool(shift), diagonal - prior + normals.absorbed > 0
        self.inflation = np.where(np.isfinite(inflation), inflation, np.inf)
        """Each parameter's variance, over what it would be if all others were known."""
        self._scale = 1 / np.sqrt(np.where(diagonal > 0, diagonal, 1))
        self.variance = self.inflation * self._scale**2
        self.weakness = np.asarray(diagnosis.weakness(self.variance, diagonal, normals.absorbed))
        if self.shifted:
            self.weakness = np.fmax(self.weakness, 100 * inflation / inflation.max())

    def greatest_inflation(self) -> float:
        """The `inflation` of the weakest combination of parameters, from a few steps of the power method."""
        vector = np.random.default_rng(0).normal(size=len(self._scale))
        for _ in range(_POWER_STEPS):
            vector = self.times(vector / np.linalg.norm(vector) / self._scale) / self._scale
        return float(np.linalg.norm(vector))

    def root_times(self, vectors: Float[np.ndarray, "parameter ..."]) -> Float[np.ndarray, "parameter ..."]:
        """A square root of the covariance times vectors. It turns white ones into draws of the parameters' errors."""
        return self._scaled(self._tiling.by_column(vectors.reshape(len(vectors), -1))).reshape(vectors.shape)

    def _scaled(self, by_column: Values) -> Float[np.ndarray, "parameter vector"]:
        return self._scale[:, None] * self._tiling.by_parameter(_times(self._root, by_column))

    @property
    def root(self) -> Float[np.ndarray, "parameter parameter"] | None:
        """A matrix such that `root @ root.T` is the covariance; None if only its diagonal blocks are known."""
        if not self._tiling.is_whole:
            return None
        return self._scale[:, None] * self._tiling.by_parameter(self._root)[:, : self._tiling.size]

    def times(self, vector: Float[np.ndarray, " parameter"]) -> Float[np.ndarray, " parameter"]:
        """The covariance times a vector."""
        return self._scaled(_transposed_times(self._root, self._tiling.by_column(self._scale * vector)))[:, 0]
