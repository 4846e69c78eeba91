"""Sets of normal equations combined, with a variance factor for each."""

import itertools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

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


class Placement(NamedTuple):
    """A term of a set's parameters: those at `own` hold `factor` times the combination's parameters at `places`."""

    own: Int[np.ndarray, " parameter"]
    places: Int[np.ndarray, " parameter"]
    factor: float = 1.0


def _block(rows: Int[np.ndarray, " row"], columns: Int[np.ndarray, " column"]) -> Any:
    """The index of a matrix's block. Slices, where they serve, are many times faster."""
    if all(len(index) and (np.diff(index) == 1).all() for index in (rows, columns)):
        return np.s_[rows[0] : rows[-1] + 1, columns[0] : columns[-1] + 1]
    return np.ix_(rows, columns)


def _of_set(
    vectors: Float[np.ndarray, "parameter *vector"], placements: Sequence[Placement], size: int
) -> Float[np.ndarray, "own *vector"]:
    """Vectors of the combination's parameters, as those of a set that has `size`."""
    found = np.zeros((size, *vectors.shape[1:]))
    for each in placements:
        found[each.own] += each.factor * vectors[each.places]
    return found


def combine(
    load: Callable[[int], tuple[NormalEquations, Sequence[Placement]]],
    count: int,
    names: Sequence[str],
    prior: Float[np.ndarray, " parameter"],
    iterations: int,
    remedy: str,
) -> Combination:
    """Combine `count` sets, of which one is held at a time.

    `load(k)` gives set k, and how its parameters are made of those that have the `names`. `prior` is one over the
    variance of each one's prior about zero, which the summed equations do not hold.
    """
    size, variance = len(names), np.ones(count)
    for iteration in range(1, iterations + 1):
        matrix, right, totals = np.zeros((size, size)), np.zeros(size), np.zeros(3)
        for k in range(count):
            part, terms = load(k)
            for row, column in itertools.product(terms, repeat=2):
                factor = row.factor * column.factor / variance[k]
                matrix[_block(row.places, column.places)] += factor * part.matrix[_block(row.own, column.own)]
            for term in terms:
                right[term.places] += term.factor / variance[k] * part.right[term.own]
            totals += part.square_sum / variance[k], part.observations, part.eliminated
        covariance = Covariance(TiledSum.of_matrix(matrix), prior)
        if found := diagnosis.undetermined(covariance.weakness, list(names)):
            raise UndeterminedError(found, remedy)
        correction = covariance.times(right)
        if iteration == iterations:
            break
        probes, statistics = covariance.root_times(standard_probes(size, 0)), []
        for part, terms in map(load, range(count)):
            own_probes = _of_set(probes, terms, len(part.right))
            share = np.sum(own_probes * (part.matrix @ own_probes))
            square_sum = part.residual_sum(_of_set(correction, terms, len(part.right)))
            statistics.append((square_sum, share, part.observations - part.eliminated))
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
