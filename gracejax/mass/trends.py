"""A trend with annual and semi-annual cycles."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from gracejax.data.constants import JULIAN_YEAR
from gracejax.errors import InputError


class TrendFit(NamedTuple):
    """In the unit of the values. The sigma takes the residuals as independent, and so is optimistic."""

    trend: Float[np.ndarray, "..."]  # per year
    trend_sigma: Float[np.ndarray, "..."]
    annual_amplitude: Float[np.ndarray, "..."]
    annual_peak_day: Float[np.ndarray, "..."]  # days after 1 January
    semiannual_amplitude: Float[np.ndarray, "..."]


def _design(time: Float[np.ndarray, " month"]) -> Float[np.ndarray, "month 6"]:
    years = time / JULIAN_YEAR
    cycles = (wave(2 * np.pi * k * years) for k in (1, 2) for wave in (np.cos, np.sin))
    return np.stack([np.ones_like(years), years - years.mean(), *cycles], axis=1)


def can_fit(time: Float[np.ndarray, " month"]) -> bool:
    """Whether the months tell a trend from the seasons."""
    return len(time) >= 10 and bool(np.linalg.cond(_design(time)) < 100)


def fit_trend(time: Float[np.ndarray, " month"], values: Float[np.ndarray, "month ..."]) -> TrendFit:
    """Fit every series along the first axis; `time` is in GPS seconds."""
    if not can_fit(time):
        raise InputError(
            "These months cannot tell a trend from the seasons. Give ten or more, spread over a year."
        )
    design = _design(time)
    inverse = np.linalg.pinv(design)
    terms = np.tensordot(inverse, values, 1)
    scatter = np.sqrt(np.sum((values - np.tensordot(design, terms, 1)) ** 2, axis=0) / (len(time) - 6))
    peak = np.arctan2(terms[3], terms[2]) / (2 * np.pi) % 1 * 365.25
    return TrendFit(
        terms[1], scatter * np.linalg.norm(inverse[1]), np.hypot(*terms[2:4]), peak, np.hypot(*terms[4:])
    )
