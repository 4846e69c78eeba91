"""A trend with its seasons, and with sigmas that allow for the correlation of the residuals in time."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy import linalg, sparse

from gracejax.data.constants import DAY, JULIAN_YEAR
from gracejax.errors import InputError
from gracejax.frames import iso_time
from gracejax.signal.gauss_markov import variance_of_sums

_S2_ALIAS = 161 * DAY
_TREND, _ANNUAL, _SEMIANNUAL = 1, 2, 4  # columns of the design; the cycles have two each
# The residuals are white noise plus a Gauss-Markov process. These are the candidates for the latter.
_CORRELATION_TIMES = np.array([1, 2, 4, 8, 16, 32]) * JULIAN_YEAR / 12
_CORRELATED_SHARES = np.array([0.0, 0.2, 0.5, 0.8, 0.95, 0.995])
_MOST_EPOCHS = 320  # more are averaged in groups, for the correlation alone
_SERIES_AT_ONCE = 4096


@dataclass(frozen=True)
class TrendModel:
    """The terms of a fit beyond an offset, a trend, and the annual and semi-annual cycles."""

    acceleration: bool = False
    """Whether the trend changes steadily. The trend is then that of the middle of the series."""
    tidal_alias: bool = False
    """Whether to fit the cycle of 161 days, as which GRACE sees errors of the tide S2."""
    steps: Sequence[float] = ()
    """The GPS seconds at which the series jumps."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "steps", tuple(self.steps))

    def design(self, time: Float[np.ndarray, " month"]) -> Float[np.ndarray, "month term"]:
        years = (time - (time.min() + time.max()) / 2) / JULIAN_YEAR
        periods = [JULIAN_YEAR, JULIAN_YEAR / 2] + [_S2_ALIAS] * self.tidal_alias
        cycles = [wave(2 * np.pi * time / period) for period in periods for wave in (np.cos, np.sin)]
        steps = [1.0 * (time >= step) for step in self.steps]
        return np.stack(
            [np.ones_like(years), years, *cycles, *[years**2 / 2] * self.acceleration, *steps], axis=1
        )

    def can_fit(self, time: Float[np.ndarray, " month"] | None) -> bool:
        """Whether the months tell the terms apart, and leave residuals to judge them by."""
        if time is None or len(time) < 10:
            return False
        design = self.design(time)
        design /= np.maximum(np.abs(design).max(axis=0), 1)
        return len(time) >= design.shape[1] + 4 and bool(np.linalg.cond(design) < 100)

    def is_wanted(self, time: Float[np.ndarray, " month"]) -> bool:
        """The plain fit is made if it can be. Further terms were asked for, so it is an error if they cannot."""
        return self != TrendModel() or self.can_fit(time)

    def estimator(
        self, time: Float[np.ndarray, " month"], sigma: Float[np.ndarray, " month"]
    ) -> Float[np.ndarray, "term month"]:
        """The matrix that gives the terms by weighted least squares."""
        for step in self.steps:
            if not time.min() < step <= time.max():
                raise InputError(f"The step at {iso_time(step)[:10]} lies outside the series. Leave it out.")
        if not self.can_fit(time):
            more = ", or fit fewer terms" * (self != TrendModel())
            raise InputError(
                f"These months cannot tell a trend from the other terms. Give ten or more, spread over a year{more}."
            )
        return np.linalg.pinv(self.design(time) / sigma[:, None]) / sigma


class TrendFit(NamedTuple):
    """The terms of a fit and their standard deviations, in the unit of the values. Those not fitted are None."""

    trend: Float[np.ndarray, "..."]
    """The change per year."""
    trend_sigma: Float[np.ndarray, "..."]
    """Like all sigmas here, it comes from the residuals and their correlation in time."""
    annual_amplitude: Float[np.ndarray, "..."]
    annual_peak_day: Float[np.ndarray, "..."]
    """When the annual cycle peaks, in days after 1 January."""
    semiannual_amplitude: Float[np.ndarray, "..."]
    annual_amplitude_sigma: Float[np.ndarray, "..."]
    semiannual_amplitude_sigma: Float[np.ndarray, "..."]
    acceleration: Float[np.ndarray, "..."] | None = None
    """The change of the trend per year."""
    acceleration_sigma: Float[np.ndarray, "..."] | None = None
    tidal_alias_amplitude: Float[np.ndarray, "..."] | None = None
    """The amplitude of the cycle of 161 days."""
    tidal_alias_amplitude_sigma: Float[np.ndarray, "..."] | None = None
    steps: Float[np.ndarray, "step ..."] | None = None
    steps_sigma: Float[np.ndarray, "step ..."] | None = None

    def scaled(self, factor: float | Float[np.ndarray, "..."]) -> "TrendFit":
        """The fit to the values times a positive factor."""
        terms = {name: values * factor for name, values in self.by_name().items()}
        return TrendFit(**terms | {"annual_peak_day": self.annual_peak_day})

    def by_name(self) -> dict[str, np.ndarray]:
        return {name: values for name, values in self._asdict().items() if values is not None}


def fit_trend(
    time: Float[np.ndarray, " month"],
    values: Float[np.ndarray, "month ..."],
    sigma: Float[np.ndarray, " month"] | None = None,
    model: TrendModel = TrendModel(),
) -> TrendFit:
    """Fit a trend with annual and semi-annual cycles, and the further terms of `model`, along the first axis.

    `time` is in GPS seconds, and must hold ten or more months that are spread over a year. The months are weighted
    by `sigma`, of which only the ratios count.
    """
    sigma = np.ones(len(time)) if sigma is None else sigma
    if not (np.isfinite(values).all() and np.isfinite(sigma).all() and (sigma > 0).all()):
        raise InputError("A value is not finite, or a sigma is not positive. Leave those months out.")
    sigma = sigma / np.median(sigma)
    estimator = model.estimator(time, sigma)
    design = model.design(time)
    residuals = _Residuals(time, sigma, design, estimator)
    series = np.reshape(values, (len(time), -1))
    terms = np.empty((len(estimator), series.shape[1]))
    sigmas = np.empty_like(terms)
    for first in range(0, series.shape[1], _SERIES_AT_ONCE):
        chosen = np.s_[:, first : first + _SERIES_AT_ONCE]
        terms[chosen] = estimator @ series[chosen]
        sigmas[chosen] = residuals.sigmas(series[chosen] - design @ terms[chosen])
    terms, sigmas = (each.reshape(len(each), *np.shape(values)[1:]) for each in (terms, sigmas))

    def cycle(name: str, column: int) -> dict[str, np.ndarray]:
        pair = slice(column, column + 2)
        return {
            f"{name}_amplitude": np.hypot(*terms[pair]),
            f"{name}_amplitude_sigma": np.hypot(*sigmas[pair]) / np.sqrt(2),
        }

    found = cycle("annual", _ANNUAL) | cycle("semiannual", _SEMIANNUAL)
    column = _SEMIANNUAL + 2
    if model.tidal_alias:
        found |= cycle("tidal_alias", column)
        column += 2
    if model.acceleration:
        found |= {"acceleration": terms[column], "acceleration_sigma": sigmas[column]}
        column += 1
    if model.steps:
        found |= {"steps": terms[column:], "steps_sigma": sigmas[column:]}
    peak = np.arctan2(terms[_ANNUAL + 1], terms[_ANNUAL]) / (2 * np.pi) % 1 * 365.25
    fit = {"trend": terms[_TREND], "trend_sigma": sigmas[_TREND], "annual_peak_day": peak} | found
    return TrendFit(**{name: np.asarray(values)[()] for name, values in fit.items()})


class _Residuals:
    """The sigmas of the terms under each candidate for the residuals, averaged by its restricted likelihood.

    For one correlation time, one rotation makes the residuals of all series and all shares independent.
    """

    def __init__(
        self,
        time: Float[np.ndarray, " month"],
        sigma: Float[np.ndarray, " month"],
        design: Float[np.ndarray, "month term"],
        estimator: Float[np.ndarray, "term month"],
    ) -> None:
        group = np.argsort(np.argsort(time)) // -(-len(time) // _MOST_EPOCHS)
        group_sigma = np.bincount(group, sigma**-2.0) ** -0.5
        self._average = sparse.csr_array(((group_sigma[group] / sigma) ** 2, (group, np.arange(len(time)))))
        epoch = self._average @ time
        contrasts = linalg.null_space((self._average @ design / group_sigma[:, None]).T).T / group_sigma
        white = estimator**2 @ sigma**2
        shares = _CORRELATED_SHARES[:, None]
        self._rotations, self._variances, term_variances = [], [], []
        for correlation_time in _CORRELATION_TIMES:
            correlation = np.exp(-np.abs(epoch[:, None] - epoch) / correlation_time)
            strength, axes = np.linalg.eigh(contrasts @ correlation @ contrasts.T)
            self._rotations.append((axes.T @ contrasts).astype(np.float32))
            self._variances.append(1 - shares + shares * strength)
            correlated = variance_of_sums(time, estimator, correlation_time)
            term_variances.append((1 - shares) * white + shares * correlated)
        self._log_term_variances = np.log(np.vstack(term_variances))

    def sigmas(self, residuals: Float[np.ndarray, "month series"]) -> Float[np.ndarray, "term series"]:
        averaged = self._average @ residuals
        count = len(self._rotations[0])
        # Single precision is enough for a sigma, and takes half the time on a map.
        size = np.abs(averaged).max(axis=0) + 1e-150
        averaged = (averaged / size).astype(np.float32)
        scale = np.vstack(
            [
                (1 / variance).astype(np.float32) @ (rotation @ averaged) ** 2 / count
                for rotation, variance in zip(self._rotations, self._variances, strict=True)
            ]
        )
        log_scale = np.log(scale * size**2 + 1e-300)
        misfit = count * log_scale + np.log(np.vstack(self._variances)).sum(axis=1)[:, None]
        likelihood = np.exp((misfit.min(axis=0) - misfit) / 2)
        likelihood /= likelihood.sum(axis=0)
        return np.exp((self._log_term_variances.T @ likelihood + np.sum(likelihood * log_scale, axis=0)) / 2)
