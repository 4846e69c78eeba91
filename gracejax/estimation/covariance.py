"""The inverse of summed normals, as a square root that stays on the device."""

from typing import Any

import jax
import numpy as np
from jaxtyping import Float

from gracejax.estimation import diagnosis, tiled_inverse
from gracejax.estimation.block import Values
from gracejax.estimation.linear_algebra import DIAGNOSTIC_SHIFT
from gracejax.estimation.tiles import TiledSum
from gracejax.runtime.workers import blas_threads

_POWER_STEPS = 4  # they come within about a tenth


class Covariance:
    """The inverse of `TiledSum` plus a diagonal prior.

    A matrix that is not positive definite is `shifted` until it is, so that its weak parameters stand out.
    """

    def __init__(self, normals: TiledSum, prior: Float[np.ndarray, " parameter"]) -> None:
        self._tiling, self.precision = normals.tiling, normals.precision
        shifts = DIAGNOSTIC_SHIFT * 100.0 ** np.arange(9)
        for shift in (0, *shifts[shifts >= np.finfo(self.precision.dtype).eps]):
            self._root: Any = None  # frees its memory for the next
            with blas_threads(1):  # idle ones would spin on the cores that multiply the tiles
                self._root, *by_column = jax.block_until_ready(
                    tiled_inverse.inverse_root(normals.panels, self._tiling.by_column(prior), float(shift))
                )
            inflation, diagonal = (self._tiling.by_parameter(part).astype(float) for part in by_column)
            if np.isfinite(inflation).all():
                break
        self.shifted, self.touched = bool(shift), diagonal - prior + normals.absorbed > 0
        self.inflation = np.where(np.isfinite(inflation), inflation, np.inf)
        """Each parameter's variance, over what it would be if all others were known."""
        self._scale = 1 / np.sqrt(np.where(diagonal > 0, diagonal, 1))
        self.variance = self.inflation * self._scale**2
        with np.errstate(invalid="ignore"):  # an infinite variance times zero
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
        vectors = np.asarray(by_column, self._root.dtype)
        return self._scale[:, None] * self._tiling.by_parameter(tiled_inverse.times(self._root, vectors))

    @property
    def root(self) -> Float[np.ndarray, "parameter parameter"] | None:
        """A matrix such that `root @ root.T` is the covariance; None if only its diagonal blocks are known."""
        if not self._tiling.is_whole:
            return None
        whole = tiled_inverse.assembled(self._root)
        return self._scale[:, None] * self._tiling.by_parameter(whole)[:, : self._tiling.size]

    def times(self, vector: Float[np.ndarray, " parameter"]) -> Float[np.ndarray, " parameter"]:
        """The covariance times a vector."""
        by_column = self._tiling.by_column(self._scale * vector)
        return self._scaled(tiled_inverse.transposed_times(self._root, by_column))[:, 0]
