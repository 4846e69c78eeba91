"""The errors of a field's coefficients, and their propagation to any linear function of them."""

import dataclasses
import functools
from dataclasses import dataclass

import numpy as np
from jaxtyping import Bool, Float, Int

from gracejax.errors import InputError
from gracejax.estimation.covariance import Covariance
from gracejax.estimation.tiles import TiledSum
from gracejax.gravity import Numbering

_SAME_SOLUTION = 0.1  # RMS distance of the field from the solution of its normals, in sigmas


@dataclass(frozen=True)
class FieldErrors:
    """The errors of a field's coefficients: independent ones, or those that a normal matrix implies."""

    sigma: Float[np.ndarray, "2 degree order"]
    """The standard deviations of stacked C and S. They count where the normal matrix does not describe them."""
    normal_matrix: Float[np.ndarray, "parameter parameter"] | None = None
    """The inverse of the covariance of the coefficients in `numbering`, which may go beyond `sigma`."""
    numbering: Numbering | None = None
    right: Float[np.ndarray, " parameter"] | None = None
    """The right-hand side of the normal equations at the field; it is zero unless that was regularized."""
    replaced: Bool[np.ndarray, "2 degree order"] | None = None
    """Which coefficients come from elsewhere, so that the normal matrix no longer describes them."""

    def __post_init__(self) -> None:
        expected = None if self.numbering is None else (self.numbering.size,) * 2
        if (None if self.normal_matrix is None else self.normal_matrix.shape) != expected:
            raise InputError("normal_matrix and numbering do not match. Give both, of one size, or neither.")

    def cut(self, max_degree: int) -> "FieldErrors":
        """The errors of the field up to that degree."""
        kept = np.s_[:, : max_degree + 1, : max_degree + 1]
        replaced = None if self.replaced is None else self.replaced[kept]
        return dataclasses.replace(self, sigma=self.sigma[kept], replaced=replaced)

    @functools.cached_property
    def _parameters(self) -> Int[np.ndarray, "3 parameter"]:
        return np.zeros((3, 0), int) if self.numbering is None else self.numbering.index

    @functools.cached_property
    def _described(self) -> Bool[np.ndarray, " parameter"]:
        """Which parameters of the normal matrix are still coefficients of the field."""
        kept = self._parameters[1] < self.sigma.shape[-1]
        if self.replaced is not None:
            kept[kept] = ~self.replaced[*self._parameters[:, kept]]
        return kept

    @property
    def correlated(self) -> Int[np.ndarray, "3 correlated"]:
        """Kind (0 for C, 1 for S), degree and order of the coefficients that the normal matrix describes."""
        return self._parameters[:, self._described]

    @property
    def independent_sigma(self) -> Float[np.ndarray, "2 degree order"]:
        """`sigma`, with zeros for the correlated coefficients and for those that do not exist."""
        sigma = np.tril(self.sigma)
        sigma[*self.correlated] = sigma[1, :, 0] = 0
        return sigma

    @functools.cached_property
    def covariance(self) -> Float[np.ndarray, "correlated correlated"] | None:
        """The covariance of the correlated coefficients; None if the normals alone do not give this field."""
        if self.normal_matrix is None:
            return np.zeros((0, 0))
        size = len(self.normal_matrix)
        inverse = Covariance(TiledSum.of_matrix(self.normal_matrix), np.zeros(size))
        if inverse.weakness.max() >= 1:
            return None
        if self.right is not None and self.right @ inverse.times(self.right) > _SAME_SOLUTION**2 * size:
            return None
        root = np.asarray(inverse.root)[self._described]
        return root @ root.T

    def _known_covariance(self) -> Float[np.ndarray, "correlated correlated"]:
        if self.covariance is None:
            raise InputError(
                "The normal matrix is singular, or the field is not its solution. Give the sigmas alone."
            )
        return self.covariance

    def equations(
        self,
    ) -> tuple[Float[np.ndarray, "correlated correlated"], Float[np.ndarray, " correlated"]]:
        """The normal matrix and `right` of the correlated coefficients, with all others eliminated."""
        if self.normal_matrix is None:
            return np.zeros((0, 0)), np.zeros(0)
        matrix, kept = self.normal_matrix, self._described
        right = np.zeros(len(kept)) if self.right is None else self.right
        if kept.all():
            return matrix, right
        others = TiledSum.of_matrix(matrix[np.ix_(~kept, ~kept)])
        root = np.asarray(Covariance(others, np.zeros(np.count_nonzero(~kept))).root)
        coupling = matrix[np.ix_(kept, ~kept)] @ root
        return matrix[np.ix_(kept, kept)] - coupling @ coupling.T, right[kept] - coupling @ (
            right[~kept] @ root
        )

    def variance(
        self, kernels: Float[np.ndarray, "quantity 2 degree order"]
    ) -> Float[np.ndarray, " quantity"]:
        """The variance of each quantity that is the sum of its kernel times the coefficients."""
        packed = kernels[:, *self.correlated]
        independent = np.tensordot(kernels**2, self.independent_sigma**2, 3)
        return independent + np.sum(packed @ self._known_covariance() * packed, axis=1)

    def grid_variance(
        self,
        parallels: Float[np.ndarray, "latitude 2 degree order"],
        waves: Float[np.ndarray, "longitude 2 order"],
        squares: Float[np.ndarray, "latitude 2 degree order"],
    ) -> Float[np.ndarray, "latitude longitude"]:
        """The variance of each cell of a grid, whose kernel is that of its parallel times the waves of its meridian.

        `squares` are those of `parallels`, which many fields share.
        """
        by_wave = np.einsum("lknm,knm->lkm", squares, self.independent_sigma**2)
        variance = np.tensordot(by_wave, waves**2, ((1, 2), (1, 2)))
        kind, _, order = self.correlated
        if not len(kind):
            return variance
        # The coefficients of one wave lie together, so the covariance of the waves is summed block by block.
        starts = np.flatnonzero(np.diff(2 * order + kind, prepend=-1))
        packed = np.ascontiguousarray(parallels[:, *self.correlated])
        between_waves = np.stack(
            [
                np.add.reduceat(packed[:, block] @ self._known_covariance()[block] * packed, starts, axis=1)
                for block in map(slice, starts, [*starts[1:], None])
            ],
            axis=1,
        )
        present = waves[:, kind[starts], order[starts]]
        return variance + np.array([np.sum(present @ each * present, axis=1) for each in between_waves])


def anomaly_variance(
    variance: Float[np.ndarray, "field ..."], weights: Float[np.ndarray, " field"]
) -> Float[np.ndarray, "field ..."]:
    """The variance of each of several independent values, less the mean of all with these weights."""
    weights = weights.astype(variance.dtype)
    own = (1 - 2 * weights).reshape(-1, *[1] * (variance.ndim - 1))
    result = own * variance
    result += np.tensordot(weights**2, variance, 1)
    return np.maximum(result, 0, out=result)
