"""The mean field of a period over which gravity changes, and the series about that mean.

The static coefficients `x` are the mean that short-period gravity would have over a long time. Its mean over the arcs
departs from them with a variance `V`, which no data can lower. With the weight `P` of any prior on `x` and
`g = 1 + V P`, the mean of the arcs is `g x`, and its variance is `g (g var(x) - V)`.
"""

import dataclasses

import numpy as np
from jaxtyping import Float

from gracejax.arcs import Adjustment
from gracejax.arcs.model import Model
from gracejax.arcs.results import ShortPeriodSeries
from gracejax.estimation.shared_prior import SharedPrior
from gracejax.forces import ShortPeriodGravity
from gracejax.frames.environment import Series
from gracejax.gravity import Numbering
from gracejax.recovery.field_normals import variance_of_mean
from gracejax.runtime.tracing import array_module

_LEAST_SHARE = 0.01  # of the long-term mean's variance; the mean of the period cannot be told more finely


def daily_mean_variance(prior: ShortPeriodGravity, numbering: Numbering) -> Float[Series, " coefficient"]:
    """The variance of the short-period gravity's mean over one arc, for each coefficient of `numbering`."""
    size = max(numbering.max_degree, prior.numbering.max_degree) + 1
    place = np.full((2, size, size), prior.numbering.size)
    place[*prior.numbering.index] = np.arange(prior.numbering.size)
    return array_module(prior).append(prior.sigma[:, 0] ** 2, 0.0)[place[*numbering.index]]


def mean_of_arcs(
    model: Model, arcs: int, prior: Float[Series, " parameter"], sigma: Float[Series, " parameter"]
) -> tuple[Float[Series, " parameter"], Float[Series, " parameter"]]:
    """The gain `g` of each shared parameter, and the sigmas of the mean of so many `arcs`.

    `prior` is one over each parameter's prior variance, and `sigma` its formal error as the long-term mean.
    """
    if model.short_period is None:
        return np.ones(len(sigma)), sigma
    arrays = array_module(model, prior, sigma)
    of_one_arc = daily_mean_variance(model.short_period, model.harmonics[0].numbering)
    departure = arrays.pad(variance_of_mean([of_one_arc] * arcs), (0, len(sigma) - len(of_one_arc)))
    gain = 1 + departure * prior
    variance = gain * arrays.maximum(gain * sigma**2 - departure, _LEAST_SHARE * sigma**2)
    return gain, arrays.sqrt(variance)


def mean_of_period(adjustment: Adjustment, prior: SharedPrior) -> tuple[Adjustment, ShortPeriodSeries]:
    """The adjustment with the mean field of its arcs in place of the long-term one, and the series about that mean."""
    model = adjustment.model
    static = model.harmonics[0].numbering
    gain, sigma = mean_of_arcs(model, len(adjustment.arcs), np.asarray(prior.weight), adjustment.sigma)
    series = adjustment.short_period
    size = len(series.sigma)
    moved = np.asarray(static.unpack(((gain - 1) * model.estimate)[: static.size]))[:, :size, :size]
    mean = dataclasses.replace(adjustment, model=model.at(gain * model.estimate), sigma=sigma)
    return mean, dataclasses.replace(series, coefficients=np.asarray(series.coefficients) - moved)
