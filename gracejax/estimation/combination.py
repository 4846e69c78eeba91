"""Sets of normal equations combined, with a variance factor for each."""

import dataclasses
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.linalg
from jaxtyping import Float, Int

from gracejax.errors import UndeterminedError
from gracejax.estimation import diagnosis
from gracejax.estimation.block import VARIANCE_LIMITS
from gracejax.estimation.covariance import Covariance
from gracejax.estimation.least_squares import standard_probes
from gracejax.estimation.normals import Normals
from gracejax.estimation.variance_components import updated_variance


@dataclass(frozen=True)
class NormalEquations:
    """The equations `matrix @ x = right` for a correction `x` to the a priori values."""

    matrix: Float[np.ndarray, "parameter parameter"]
    right: Float[np.ndarray, " parameter"]
    square_sum: float
    """The sum of the squared weighted residuals at the a priori values, after elimination."""
    observations: float
    """The number of observations, among which the priors of eliminated parameters count."""
    eliminated: int
    """The number of parameters that were eliminated."""

    def residual_sum(self, correction: Float[np.ndarray, " parameter"]) -> float:
        """The sum of the squared weighted residuals after that correction."""
        return float(self.square_sum + correction @ (self.matrix @ correction - 2 * self.right))

    def shifted(self, shift: Float[np.ndarray, " parameter"]) -> "NormalEquations":
        """The equations for a priori values that are greater by `shift`."""
        right = self.right - self.matrix @ shift
        return NormalEquations(
            self.matrix, right, self.residual_sum(shift), self.observations, self.eliminated
        )

    def __add__(self, other: "NormalEquations") -> "NormalEquations":
        return NormalEquations(
            *(a + b for a, b in zip(vars(self).values(), vars(other).values(), strict=True))
        )

    def placed(self, index: Int[np.ndarray, " parameter"], size: int) -> "NormalEquations":
        """The equations for `size` parameters, among which these have that `index`."""
        if np.array_equal(index, np.arange(size)):
            return self
        matrix = np.zeros((size, size))
        matrix[np.ix_(index, index)] = self.matrix
        right = np.zeros(size)
        right[index] = self.right
        return dataclasses.replace(self, matrix=matrix, right=right)

    def with_prior(self, weight: Float[np.ndarray, " parameter"]) -> "NormalEquations":
        """The equations with priors about zero, of which `weight` gives the inverse variances."""
        if not weight.any():
            return self
        observations = self.observations + np.count_nonzero(weight)
        return dataclasses.replace(self, matrix=self.matrix + np.diag(weight), observations=observations)

    def for_first(self, count: int) -> "NormalEquations":
        """The equations for the first `count` parameters, with the others eliminated."""
        if count == len(self.right):
            return self
        lower = scipy.linalg.cholesky(self.matrix[count:, count:], lower=True)
        coupled = np.c_[self.matrix[count:, :count], self.right[count:]]
        coupled = scipy.linalg.solve_triangular(lower, coupled, lower=True)
        taken = coupled.T @ coupled
        return NormalEquations(
            self.matrix[:count, :count] - taken[:-1, :-1],
            self.right[:count] - taken[:-1, -1],
            self.square_sum - float(taken[-1, -1]),
            self.observations,
            self.eliminated + len(lower),
        )

    def widened(self, variance: Float[np.ndarray, " parameter"]) -> "NormalEquations":
        """The equations for other parameters, from which these depart at random with that `variance`.

        It is added to their covariance and leaves their estimate as it is. Its negative takes it away again.
        """
        index = np.flatnonzero(variance)
        if not len(index):
            return self
        scale = np.sqrt(np.abs(variance[index]))
        coupled = scale[:, None] * np.c_[self.matrix[index], self.right[index]]
        own = np.diag(np.sign(variance[index])) + coupled[:, index] * scale
        taken = coupled.T @ scipy.linalg.solve(own, coupled)
        return NormalEquations(
            self.matrix - (taken[:-1, :-1] + taken[:-1, :-1].T) / 2,
            self.right - taken[:-1, -1],
            self.square_sum - float(taken[-1, -1]),
            self.observations,
            self.eliminated,
        )


class Combination(NamedTuple):
    """The weighted sum of several sets of normals, its solution, and the variance factor of each set."""

    equations: NormalEquations
    correction: Float[np.ndarray, " parameter"]
    sigma: Float[np.ndarray, " parameter"]
    variance: Float[np.ndarray, " set"]
    iterations: int


def combine(
    load: Callable[[int], tuple[NormalEquations, Int[np.ndarray, " own"]]],
    count: int,
    names: Sequence[str],
    prior: Float[np.ndarray, " parameter"],
    iterations: int,
    remedy: str,
) -> Combination:
    """Combine `count` sets, of which one is held at a time.

    `load(k)` gives set k, and the place of each of its parameters among `names`. `prior` is one over the
    variance of each one's prior about zero, which the summed equations do not hold.
    """
    size, variance = len(names), np.ones(count)
    for iteration in range(1, iterations + 1):
        matrix, right, totals = np.zeros((size, size)), np.zeros(size), np.zeros(3)
        for k in range(count):
            part, index = load(k)
            matrix[... if np.array_equal(index, np.arange(size)) else np.ix_(index, index)] += (
                part.matrix / variance[k]
            )
            right[index] += part.right / variance[k]
            totals += part.square_sum / variance[k], part.observations, part.eliminated
        covariance = Covariance(Normals.of_matrix(matrix), prior)
        if found := diagnosis.undetermined(covariance.weakness, list(names)):
            raise UndeterminedError(found, remedy)
        correction = covariance.times(right)
        if iteration == iterations:
            break
        probes, statistics = covariance.root_times(standard_probes(size, 0)), []
        for part, index in map(load, range(count)):
            share = np.sum(probes[index] * (part.matrix @ probes[index]))
            statistics.append(
                (part.residual_sum(correction[index]), share, part.observations - part.eliminated)
            )
        squares, shares, freedom = np.transpose(statistics)
        rank = size - prior @ covariance.variance
        redundancy = freedom - rank * (shares / variance) / np.sum(shares / variance)
        new = np.asarray(
            updated_variance(variance, squares / variance, redundancy, np.array(VARIANCE_LIMITS))
        )
        if np.abs(np.log(new / variance)).max() < 0.01:
            break
        variance = new
    equations = NormalEquations(matrix, right, totals[0], totals[1], int(totals[2]))
    return Combination(equations, correction, np.sqrt(covariance.variance), variance, iteration)
