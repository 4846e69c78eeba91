"""How large each month's errors are beside those of the others."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from gracejax.mass.trends import TrendModel

_BANDS = (1, 6, 16)  # the first degrees of bands in which a month is judged apart
_FAR_OUTSIDE = 4.0  # times the usual size of a band's residuals
_FEWEST_MONTHS = 5
_FEW_COEFFICIENTS = 100  # with fewer, the residuals say less about a month than its sigmas do
_ROUNDING = 1e-16  # residuals of a coefficient that are smaller say nothing
MEDIAN_OF_NORMAL = 0.6745  # of its absolute value
_HIGHEST_DEGREE = 60
_ROUNDS = 4


class MonthWeights(NamedTuple):
    """The weights of the months of a series, and which of them lie far outside their errors."""

    noise_factor: Float[np.ndarray, " month"]
    """The size of each month's errors over that of the median month. Its weight is one over the square."""
    excess: Float[np.ndarray, " month"]
    """The part of that factor that the month's own sigmas do not state."""

    @property
    def outliers(self) -> Bool[np.ndarray, " month"]:
        return self.excess >= _FAR_OUTSIDE


def month_weights(
    time: Float[np.ndarray, " month"] | None,
    coefficients: Float[np.ndarray, "month 2 degree order"],
    sigmas: Float[np.ndarray, "month 2 degree order"] | None,
) -> MonthWeights:
    """The stated sigmas of each month, corrected by how far its coefficients lie from a fit to the other months."""
    kept = np.s_[..., : _HIGHEST_DEGREE + 1, : _HIGHEST_DEGREE + 1]
    coefficients = coefficients[kept]
    count = len(coefficients)
    stated = np.ones(count)
    if sigmas is not None and (given := (sigmas[kept] > 0).all(axis=0)).any():
        sigmas = sigmas[kept][:, given]
        stated = np.sqrt(np.mean((sigmas / np.median(sigmas, axis=0)) ** 2, axis=1))
    excess = np.ones(count)
    if count >= _FEWEST_MONTHS:
        varies = np.ptp(coefficients, axis=0) > _ROUNDING
        varies[:, 0] = False
        values = coefficients[:, varies]
        band = np.digitize(np.nonzero(varies)[1], _BANDS)
        design = np.ones((count, 1))
        if time is not None and TrendModel().can_fit(time):
            design = TrendModel().design(time)
        for _ in range(_ROUNDS):
            excess = _excess(values, band, design, stated, excess)
    return MonthWeights(stated * excess / np.median(stated * excess), excess)


def _excess(
    values: Float[np.ndarray, "month coefficient"],
    band: np.ndarray,
    design: Float[np.ndarray, "month term"],
    stated: Float[np.ndarray, " month"],
    excess: Float[np.ndarray, " month"],
) -> Float[np.ndarray, " month"]:
    sigma = (stated * excess)[:, None]
    basis = np.linalg.qr(design / sigma)[0]
    redundancy = np.maximum(1 - np.sum(basis**2, axis=1, keepdims=True), 1e-6)
    residuals = values / sigma - basis @ (basis.T @ (values / sigma))
    # Against a fit to the other months, whose own uncertainty adds to what the month states.
    departure = (
        sigma * residuals / redundancy / np.sqrt(stated[:, None] ** 2 + sigma**2 * (1 / redundancy - 1))
    )
    usual = np.median(np.abs(departure), axis=0) / MEDIAN_OF_NORMAL
    if not (telling := usual > _ROUNDING).any():
        return excess
    # Among few months, a bad one spoils the residuals of all. The scatter of a fit without it shows that.
    others = np.sum(residuals**2, axis=0) - residuals**2 / redundancy
    others = np.sqrt(np.maximum(others / (len(values) - design.shape[1] - 1), _ROUNDING**2))
    squares = (departure / np.clip(usual, _ROUNDING, others))[:, telling] ** 2
    band = band[telling]

    def size(chosen: np.ndarray) -> np.ndarray:
        mean_square = squares[:, chosen].mean(axis=1)
        return np.sqrt(mean_square / np.median(mean_square))

    trust = len(band) / (len(band) + _FEW_COEFFICIENTS)
    result = np.maximum(size(band > 0), 0.5) ** trust
    for each in np.unique(band):
        # Among a few coefficients, chance alone makes large departures.
        limit = _FAR_OUTSIDE * (1 + 2 / np.count_nonzero(band == each))
        in_band = size(band == each)
        result = np.where(in_band > limit, np.maximum(result, in_band), result)
    return result
