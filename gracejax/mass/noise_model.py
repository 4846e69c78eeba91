"""The noise of a month's coefficients as the inversion sees it, with the correlations that make the stripes."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy import ndimage, sparse

# Of a coefficient with the one two degrees below it in the same order. The noise is the sum of a process for each.
_CORRELATIONS = (0.0, 0.9)
_POOLING = (4.0, 2.0)  # the sigmas, in degrees and in orders, of the Gaussian over which variances are pooled
_LEAST_SHARE = 0.1  # of the stated variances

NoiseVariances = Float[np.ndarray, "process coefficient"]


class StatedNoise(NamedTuple):
    """What the fields say of their errors, in the units of the coefficients."""

    variance: Float[np.ndarray, " coefficient"] | None
    """Of each coefficient. Only its pattern counts, except for those that are `fixed`."""
    fixed: Bool[np.ndarray, " coefficient"]
    """The coefficients whose errors are independent and just as stated: degree 0, and those of technical notes."""
    covariance: Float[np.ndarray, "coefficient coefficient"] | None = None
    """From normal matrices. The processes then only add what that leaves unexplained."""


class NoiseModel:
    """Autoregressive processes along the degrees of each order and parity, whose variances the data decide."""

    def __init__(self, index: Int[np.ndarray, "3 coefficient"], stated: StatedNoise) -> None:
        kind, degree, order = index
        self._index = index
        self._stated = stated
        self._fixed_variance = np.where(stated.fixed, 0.0 if stated.variance is None else stated.variance, 0)
        chain = np.where(stated.fixed, -1, 4 * order + 2 * kind + degree % 2)
        members = sparse.csr_array((1.0 * ~stated.fixed, (np.arange(len(chain)), chain + 1)))
        row, column = sparse.tril(members @ members.T).nonzero()
        steps = (degree[row] - degree[column]) // 2
        self._responses = [
            sparse.csr_array((correlation**steps, (row, column)), (len(chain),) * 2)
            for correlation in _CORRELATIONS
        ]
        for response in self._responses:
            response.eliminate_zeros()

    def of_some(self, kept: Bool[np.ndarray, " coefficient"]) -> "NoiseModel":
        """The model of the lower degrees, whose variances are those of this one."""
        variance, fixed, covariance = self._stated
        stated = StatedNoise(
            None if variance is None else variance[kept],
            fixed[kept],
            None if covariance is None else covariance[np.ix_(kept, kept)],
        )
        return NoiseModel(self._index[:, kept], stated)

    def first_guess(self, power: Float[np.ndarray, " coefficient"]) -> NoiseVariances:
        """The stated pattern, at half the highest level that the mean squares `power` allow in every degree."""
        free = ~self._stated.fixed
        pattern = np.ones(len(power)) if self._stated.variance is None else self._stated.variance
        ratio = np.divide(power, pattern, out=np.zeros(len(power)), where=free)
        by_degree = np.bincount(self._index[1], ratio) / np.maximum(np.bincount(self._index[1], free), 1)
        level = by_degree[by_degree > 0].min() / 2
        if self._stated.covariance is not None:
            level = min(level, 0.01)
        return np.outer(1 - np.square(_CORRELATIONS), level * pattern * free) / len(_CORRELATIONS)

    def least(self) -> NoiseVariances:
        """Data that happen to be quiet do not make the noise much smaller than the fields state."""
        least = np.zeros((len(_CORRELATIONS), len(self._fixed_variance)))
        if self._stated.variance is not None and self._stated.covariance is None:
            least[0] = _LEAST_SHARE * self._stated.variance * ~self._stated.fixed
        return least

    def variance(self, variances: NoiseVariances) -> Float[np.ndarray, " coefficient"]:
        known = 0 if self._stated.covariance is None else np.diag(self._stated.covariance)
        return self.covariance(variances).diagonal() + known

    def covariance(self, variances: NoiseVariances) -> sparse.csr_array:
        """The covariance of the coefficients, less that of any normal matrices."""
        processes = (
            (response * variance) @ response.T
            for response, variance in zip(self._responses, variances, strict=True)
        )
        return sparse.csr_array(sum(processes, sparse.diags_array(self._fixed_variance)))

    def add_covariance(
        self, variances: NoiseVariances, factor: float, out: Float[np.ndarray, "coefficient coefficient"]
    ) -> None:
        entries = self.covariance(variances).tocoo()
        out[entries.row, entries.col] += factor * entries.data
        if self._stated.covariance is not None:
            out += factor * self._stated.covariance

    def propagate(
        self, variances: NoiseVariances, kernels: Float[np.ndarray, "coefficient quantity"]
    ) -> Float[np.ndarray, " quantity"]:
        """The variance of the sum of each kernel times the coefficients."""
        product = self.covariance(variances) @ kernels
        if self._stated.covariance is not None:
            product += self._stated.covariance @ kernels
        return np.einsum("cq,cq->q", kernels, product)

    def adapted(
        self,
        variances: NoiseVariances,
        found: Float[np.ndarray, "coefficient sample"],
        expected: Float[np.ndarray, "coefficient probe"],
    ) -> NoiseVariances:
        """As `SignalPrior.adapted`, but neighbors share a factor, so that the stated pattern stays."""
        _, degree, order = self._index

        def pooled(values: np.ndarray) -> np.ndarray:
            table = np.zeros((degree.max() + 1,) * 2)
            np.add.at(table, (degree, order), values)
            return ndimage.gaussian_filter(table, _POOLING, mode="constant")[degree, order] + 1e-300

        def squares(vectors: np.ndarray) -> list[np.ndarray]:
            return [
                pooled(variance * np.mean((response.T @ vectors) ** 2, axis=1))
                for response, variance in zip(self._responses, variances, strict=True)
            ]

        return variances * np.divide(squares(found), squares(expected))
