"""The coefficients that the inversion observes, with what the fields state of their errors."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from scipy import linalg

from gracejax.errors import InputError
from gracejax.gravity.surface import water_height_factors
from gracejax.mass.noise_model import StatedNoise
from gracejax.mass.series import FieldSeries
from gracejax.mass.uncertainty import FieldErrors
from gracejax.runtime.workers import Progress

WATER_DENSITY = 1000.0  # kg/m^3; it only sets the unit of the observations
# The sigma, in m of water, of a prior far weaker than any signal. It keeps the covariance of singular normals finite.
_WEAK_PRIOR = 0.1


class MassObservations(NamedTuple):
    """Coefficients of water height in a unit near their size, which suits single precision."""

    terms: Int[np.ndarray, "3 coefficient"]
    """The kind (0 for C, 1 for S), degree and order of each."""
    values: Float[np.ndarray, "coefficient month"]
    noise: StatedNoise
    """Of a month whose level is one."""
    rate_error: Float[np.ndarray, " coefficient"]
    unit: float  # m


def observations(
    changes: FieldSeries,
    level: Float[np.ndarray, " month"],
    errors: Callable[[int], FieldErrors] | None,
    progress: Progress,
) -> MassObservations:
    """`level` is the relative size of each month's errors, and `errors` gives each month's normal matrix."""
    index = _observed(changes)
    values = changes.coefficients[:, *index].T
    fixed = index[1] == 0
    variance = covariance = None
    if changes.sigmas is not None:
        variance = np.median((changes.sigmas[:, *index] / level[:, None]) ** 2, axis=0)
        if changes.from_notes is not None:
            fixed |= changes.from_notes[:, *index].all(axis=0) & (variance > 0)
        variance[variance == 0] = variance[variance > 0].min()  # a degree 1 that has values alone
        variance[index[1] == 0] = 0
    if errors is not None:
        covariance = np.zeros((len(values),) * 2)
        place = np.full(changes.coefficients.shape[1:], -1)
        place[*index] = np.arange(len(values))
        for month in range(len(level)):
            progress("normals", month, len(level))
            own, inverse, change = _from_normals(
                errors(month).cut(changes.max_degree), changes.coefficients[month]
            )
            seen = place[*own] >= 0
            rows = place[*own][seen]
            covariance[np.ix_(rows, rows)] += inverse[np.ix_(seen, seen)] / level[month] ** 2 / len(level)
            values[rows, month] = change[seen]

    factors = water_height_factors(changes.max_degree, WATER_DENSITY)[index[1]]
    unit = float(np.sqrt(np.mean((factors[:, None] * values) ** 2))) or 1.0
    factors = factors / unit
    noise = StatedNoise(
        None if variance is None else variance * factors**2,
        fixed,
        None if covariance is None else covariance * factors * factors[:, None],
    )
    rate_error = np.zeros(len(values)) if changes.rate_error is None else changes.rate_error.per_year[*index]
    return MassObservations(index, factors[:, None] * values, noise, factors * rate_error, unit)


def _observed(changes: FieldSeries) -> Int[np.ndarray, "3 coefficient"]:
    """Degree 0, and the coefficients that the fields have estimated, sorted as `Loads` needs them.

    The lowest degrees are left out as far as they are zero throughout, as degree 1 is without a technical note.
    """
    kind, degree, order = np.indices(changes.coefficients.shape[1:])
    present = changes.coefficients.any(axis=(0, 1, 3)) & (np.arange(changes.max_degree + 1) > 0)
    observed = np.ones(degree.shape, bool)
    observed[:, : present.argmax() if present.any() else 2] = False
    if changes.sigmas is not None:
        observed[np.any(changes.sigmas == 0, axis=0) & (degree != 1)] = False
    observed[(order > degree) | ((kind == 1) & (order == 0))] = False
    if not observed[:, 2:].any():
        raise InputError(
            "No coefficient from degree 2 on is estimated in every field. Give fields of one kind."
        )
    observed[0, 0, 0] = True
    index = np.array(np.nonzero(observed))
    return index[:, np.lexsort((index[1], index[0], index[2]))]


def _from_normals(
    errors: FieldErrors, change: Float[np.ndarray, "2 degree order"]
) -> tuple[Int[np.ndarray, "3 own"], Float[np.ndarray, "own own"], Float[np.ndarray, " own"]]:
    """The coefficients of a normal matrix, their covariance, and their change without any regularization."""
    matrix, right = errors.equations()
    if not len(matrix):
        raise InputError(
            "A month has no normal matrix. Give one for each, or leave out errors to use the sigmas."
        )
    own = errors.correlated
    scale = _WEAK_PRIOR / water_height_factors(int(own[1].max()), WATER_DENSITY)[own[1]]
    factor = linalg.cho_factor(matrix * scale * scale[:, None] + np.eye(len(matrix)))
    inverse = linalg.cho_solve(factor, np.diag(scale)) * scale[:, None]
    return own, inverse, inverse @ (matrix @ change[*own] + right)
