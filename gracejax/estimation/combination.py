"""Sets of normal equations combined, with a variance factor for each."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from gracejax.errors import UndeterminedError
from gracejax.estimation import diagnosis
from gracejax.estimation.block import VARIANCE_LIMITS
from gracejax.estimation.covariance import Covariance
from gracejax.estimation.least_squares import standard_probes
from gracejax.estimation.normal_equations import NormalEquations
from gracejax.estimation.tiles import TiledSum
from gracejax.estimation.variance_components import updated_variance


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
        covariance = Covariance(TiledSum.of_matrix(matrix), prior)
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
