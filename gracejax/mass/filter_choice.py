"""The filter that suits the errors of a series."""

import numpy as np
from jaxtyping import Float

from gracejax.gravity.surface import water_height_factors
from gracejax.mass.filters import Filter
from gracejax.mass.series import FieldSeries
from gracejax.mass.trends import TrendModel

_HALF_WIDTHS = (100e3, 150e3, 200e3, 300e3, 400e3, 500e3, 750e3, 1000e3, 1500e3)
_MOST_MONTHS = 24
_CLEAR_DEGREE = 10  # up to here, whatever exceeds the sigmas is taken for signal
_BAND = 5  # degrees that are averaged, since the signal's spectrum is rough
_MOST_UNDERSTATED = 25.0  # the factor by which stated variances may be too small
_LEAST_GAIN = 0.02  # of the signal's mean square; for less, nothing is filtered


def suitable_filter(changes: FieldSeries, min_degree: int = 2) -> Filter:
    """No filter, or the DDK or Gaussian filter that leaves the least error in the map of a typical month.

    The error is what the filter passes of the noise, with all its correlations, plus what it takes of the signal.
    """
    chosen = np.flatnonzero(changes.weights.noise_factor < 1.5)
    chosen = chosen[:: -(-len(chosen) // _MOST_MONTHS)]
    samples = changes.coefficients[chosen]
    if changes.time is not None and TrendModel().can_fit(changes.time):
        # The trends of the ice sheets would call for a filter that leaves stripes everywhere else.
        years = TrendModel().design(changes.time)[chosen, 1]
        slope = TrendModel().estimator(changes.time, np.ones(len(changes.time)))[1]
        samples = samples - np.multiply.outer(years, np.tensordot(slope, changes.coefficients, 1))
    degree = np.arange(changes.max_degree + 1)
    weights = water_height_factors(changes.max_degree) ** 2 * (degree >= min_degree)

    def by_degree(coefficients: np.ndarray) -> Float[np.ndarray, " degree"]:
        return weights * np.sum(coefficients**2, axis=(0, 1, 3)) / len(coefficients)

    stated = None if changes.sigmas is None else by_degree(changes.sigmas[chosen])
    signal = _signal(by_degree(samples), stated)

    def error(candidate: Filter) -> float:
        """Less the signal's mean square, which is the same for all."""
        return by_degree(candidate(samples)).sum() - 2 * signal @ candidate.mean_gains(changes.max_degree)

    none = Filter(min_degree=min_degree)
    candidates = [Filter(ddk=level, min_degree=min_degree) for level in range(1, 9)]
    candidates += [Filter(half_width, min_degree=min_degree) for half_width in _HALF_WIDTHS]
    best = min(candidates, key=error)
    return best if error(best) < error(none) - _LEAST_GAIN * signal.sum() else none


def _signal(
    observed: Float[np.ndarray, " degree"], stated: Float[np.ndarray, " degree"] | None
) -> Float[np.ndarray, " degree"]:
    """The degree variances of the water. They fall at least as one over the degree, and what rises is noise."""
    degree = np.arange(len(observed))
    most = observed if stated is None else np.maximum(observed - stated, 0)
    band = np.maximum(degree - _CLEAR_DEGREE + _BAND - 1, 0) // _BAND
    level = np.bincount(band, most * degree) / np.bincount(band)
    level[0] = np.inf
    signal = np.minimum(most, np.minimum.accumulate(level)[band] / np.maximum(degree, 1))
    return signal if stated is None else np.maximum(signal, observed - _MOST_UNDERSTATED * stated)
