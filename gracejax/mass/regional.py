"""The mass of regions from a series of fields, by one global inversion, with a budget of its errors.

The trend, the seasons and what they leave of the months are inverted apart. Each has its own pattern on the Earth,
and the first two have far less noise than a month, so that the data resolve them more finely.
"""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float
from scipy import sparse

from gracejax.data.constants import JULIAN_YEAR
from gracejax.errors import InputError
from gracejax.estimation.workers import Progress
from gracejax.mass.basins import Basin, coverages
from gracejax.mass.ice_sheets import out_to_the_coast
from gracejax.mass.inversion import ROUNDS, Inversion, Variances, Volumes
from gracejax.mass.loads import SPHERE_AREA, Loads
from gracejax.mass.month_weights import MonthWeights
from gracejax.mass.noise_model import NoiseModel
from gracejax.mass.observations import WATER_DENSITY, observations
from gracejax.mass.pixels import pixels
from gracejax.mass.series import FieldSeries
from gracejax.mass.signal_prior import RegionShapes, SignalPrior
from gracejax.mass.trends import TrendFit, TrendModel, fit_trend, gauss_markov_variance
from gracejax.mass.uncertainty import FieldErrors, anomaly_variance

INVERSION_DEGREE = 60
KILOGRAMS_PER_GIGATON = 1e12
_LONG_SERIES = 2.5 * JULIAN_YEAR  # a shorter one does not tell the trend's pattern from that of the seasons
_NOTE_CORRELATION_TIME = JULIAN_YEAR  # taken for the errors of degree 1 and C20
_FULL_ROUNDS = 2
_FULL_ROUNDS_OF_SEASONS = 0  # their signal is the smoothest, and their noise is known from the months
_USUAL_NOISE = np.array([0.5, 1.75])  # the range about the median month
_TREND = slice(1, 2)  # in the design of a `TrendModel`
_SEASONS = slice(2, 6)


class ErrorBudget(NamedTuple):
    """Independent standard deviations, which together make one."""

    noise: Float[np.ndarray, "*month region"]
    """From the errors of the fields. For a trend, it also holds the signal that the fit leaves."""
    leakage: Float[np.ndarray, "*month region"]
    """What the data cannot assign to one side of the coast or of the outline."""
    low_degrees: Float[np.ndarray, "*month region"]
    """From degree 1 and C20."""
    gia: Float[np.ndarray, "*month region"]
    """From the rate that was removed for glacial isostatic adjustment."""

    @property
    def total(self) -> Float[np.ndarray, "*month region"]:
        return np.sqrt(sum(part**2 for part in self))


@dataclass(frozen=True)
class RegionalMass:
    """The mass of regions in each month, in Gt, and what a fit to each series gives."""

    area: Float[np.ndarray, " region"]
    """On the ellipsoid, in m^2."""
    mass: Float[np.ndarray, "month region"]
    budget: ErrorBudget
    """The errors of `mass`."""
    weights: MonthWeights
    fit: TrendFit | None
    """The trend in Gt a year and the other terms, with sigmas that hold the whole budget; None for too few months."""
    trend_budget: ErrorBudget | None

    @property
    def sigma(self) -> Float[np.ndarray, "month region"]:
        """The standard deviation of `mass`."""
        return self.budget.total

    def __getitem__(self, regions: slice) -> "RegionalMass":
        def of_each(arrays: Any) -> Any:
            return arrays and type(arrays)(*(each if each is None else each[..., regions] for each in arrays))

        return RegionalMass(
            self.area[regions],
            self.mass[:, regions],
            of_each(self.budget),
            self.weights,
            of_each(self.fit),
            of_each(self.trend_budget),
        )


class _Part(NamedTuple):
    """What one part of the series adds to each month, in Gt. The last three are variances."""

    mass: Float[np.ndarray, "month region"]
    on_outline: Float[np.ndarray, "month region"]
    across_outline: Float[np.ndarray, "month region"]
    noise: Float[np.ndarray, "month region"]
    low_degrees: Float[np.ndarray, "month region"]
    leakage: Float[np.ndarray, "month region"]


def _sum(parts: Sequence[_Part]) -> _Part:
    return _Part(*(np.sum(each, axis=0) for each in zip(*parts, strict=True)))


def estimate_mass(
    changes: FieldSeries,
    basins: Sequence[Basin] | sparse.csr_array,
    errors: Callable[[int], FieldErrors] | None = None,
    *,
    baseline: Float[np.ndarray, " month"] | None = None,
    model: TrendModel = TrendModel(),  # noqa: B008
    max_degree: int = INVERSION_DEGREE,
    progress: Progress = lambda stage, done, total: None,
) -> RegionalMass:
    """Estimate the mass of each basin from unfiltered `changes` of the gravity field, up to `max_degree`.

    Basins that together make up an ice sheet are taken out to its coast. Otherwise, a basin's result does not
    depend on the others. In their place, a sparse matrix may give the share of each half-degree pixel (column) in
    each region (row). Degree 0 of the changes is their total mass, and degree 1 counts only if it is not zero.

    `errors` is a function from a month's number to its errors with a normal matrix. `baseline` is the share of each
    month in the mean that was subtracted, if those shares are not equal. `model` has the terms of the fit.
    """
    regions = (
        basins if isinstance(basins, sparse.csr_array) else out_to_the_coast(basins, coverages(basins))[0]
    )
    if not regions.shape[0]:
        raise InputError("basins is empty. Give one or more.")
    if not np.isfinite(changes.coefficients).all():
        raise InputError("Some of the changes are not finite. Leave those months out.")
    if changes.whole.any():
        raise InputError("The series holds whole fields. Give their changes: subtract a field or their mean.")
    weights = changes.weights
    split = _SplitSeries(changes.cut(max_degree), weights.noise_factor, errors, baseline, progress)
    months, slow_parts = split.invert(regions)

    mass, on_outline, across_outline, noise, low_degrees, leakage = _sum([months, *slow_parts])
    gia = np.zeros_like(mass)
    if changes.time is not None and changes.rate_error is not None:
        gia = np.outer(np.abs(changes.time - changes.rate_error.epoch) / JULIAN_YEAR, split.gia_trend_sigma)
    # Up to its size, the leakage already holds what lies on the outline by chance.
    budget = ErrorBudget(
        np.sqrt(noise),
        np.maximum(np.sqrt(leakage), np.hypot(on_outline, across_outline)),
        np.sqrt(low_degrees),
        gia,
    )
    fit = trend_budget = None
    if changes.time is not None and model.is_wanted(changes.time):
        fit, trend_budget = _fit(changes.time, model, split, months, slow_parts)
    return RegionalMass(regions @ pixels().area, mass, budget, weights, fit, trend_budget)


class _SplitSeries:
    """A series as its slow parts, which are terms of a fit to each coefficient, and what those leave of the months."""

    # Both are of the part that holds the trend, and set by `invert`.
    gia_trend_sigma: Float[np.ndarray, " region"]  # Gt a year
    low_degree_sigma: Float[np.ndarray, " region"]  # Gt, in the median month

    def __init__(
        self,
        changes: FieldSeries,
        noise_factor: Float[np.ndarray, " month"],
        errors: Callable[[int], FieldErrors] | None,
        baseline: Float[np.ndarray, " month"] | None,
        progress: Progress,
    ) -> None:
        count = len(noise_factor)
        # The better (-1), the usual (0) and the poorer months (1) each share a factorization.
        self._classes = np.digitize(noise_factor, _USUAL_NOISE * np.sort(noise_factor)[(count - 1) // 2]) - 1
        self.level = noise_factor / np.sqrt(np.mean(noise_factor[self._classes == 0] ** 2))
        self._data = observations(changes, self.level, errors, progress)
        self._gigatons = self._data.unit * SPHERE_AREA * WATER_DENSITY / KILOGRAMS_PER_GIGATON
        index = self._data.terms
        self._inversion = Inversion(
            SignalPrior(Loads(index, changes.max_degree)), NoiseModel(index, self._data.noise)
        )

        baseline = np.full(count, 1 / count) if baseline is None else baseline
        centered = np.abs(self._data.values @ baseline).max() <= 1e-5 * np.abs(self._data.values).max()
        self._baseline = baseline if centered else None
        self._groups = [] if centered else [slice(0, 1)]  # the terms of each slow part
        self._design = np.ones((count, 1))
        time = changes.time
        if time is not None and TrendModel().can_fit(time) and np.ptp(time) > _LONG_SERIES:
            self._design = TrendModel().design(time)
            self._groups += [_SEASONS, _TREND]
        self._estimator = np.linalg.pinv(self._design / self.level[:, None]) / self.level
        rounds = itertools.count()
        self._on_round = lambda: progress(
            "inverting", next(rounds), ROUNDS * (len(self._groups) + (count > 1))
        )

    def invert(self, shares: sparse.csr_array) -> tuple[_Part, list[_Part]]:
        """The part of the months, and the slow ones."""
        regions = self._inversion.shapes(shares)
        terms = self._data.values @ self._estimator.T
        residuals = self._data.values - terms @ self._design.T
        redundancy = np.maximum(1 - np.einsum("mt,tm->m", self._design, self._estimator), 1e-12)
        months = _Part(*np.zeros((6, len(self.level), shares.shape[0])))
        month_noise = None
        if len(self.level) > 1:
            usual = self._classes == 0
            samples = residuals[:, usual] / np.sqrt(redundancy[usual])
            variances = self._inversion.adapt(samples, None, _FULL_ROUNDS, self._on_round)
            months = self._months(regions, residuals, variances, redundancy)
            month_noise = variances.noise
        slow_parts = []
        for group in self._groups:
            # Each term is scaled to have the noise of a month.
            sigma = np.linalg.norm(self._estimator[group] * self.level, axis=1)
            samples = terms[:, group] / sigma
            full_rounds = _FULL_ROUNDS_OF_SEASONS if group == _SEASONS else _FULL_ROUNDS
            variances = self._inversion.adapt(samples, month_noise, full_rounds, self._on_round)
            self._inversion.factor(variances)
            found = self._estimate(regions, samples, holds_trend=group == _TREND or month_noise is None)
            course = self._less_baseline(self._design[:, group] * sigma)
            share = np.sum(course**2, axis=1, keepdims=True)
            slow_parts.append(
                _Part(*(course @ each for each in found[:3]), *(share * each for each in found[3:]))
            )
        return months, slow_parts

    def _months(
        self,
        regions: Sequence[RegionShapes],
        residuals: Float[np.ndarray, "coefficient month"],
        variances: Variances,
        redundancy: Float[np.ndarray, " month"],
    ) -> _Part:
        part = _Part(*np.empty((6, len(self.level), sum(len(some.in_tents) for some in regions))))
        for step in np.unique(self._classes):
            chosen = self._classes == step
            factor = np.median(self.level[chosen] ** 2)
            self._inversion.factor(variances, factor)
            found = self._estimate(regions, residuals[:, chosen], holds_trend=step == 0)
            own_factor = self.level[chosen, None] ** 2 / factor
            part.mass[chosen] = found.volume
            part.on_outline[chosen] = found.on_outline
            part.across_outline[chosen] = found.across_outline
            part.noise[chosen] = own_factor * found.noise
            part.low_degrees[chosen] = own_factor * found.low_degrees
            part.leakage[chosen] = found.leakage
        if self._baseline is None:
            return _Part(*part[:3], *(redundancy[:, None] * each for each in part[3:]))
        left = 1 - (self._design.shape[1] - 1) / len(self.level)  # by the trend and the seasons
        return _Part(
            *map(self._less_baseline, part[:3]),
            *(left * anomaly_variance(each, self._baseline) for each in part[3:]),
        )

    def _estimate(
        self,
        regions: Sequence[RegionShapes],
        samples: Float[np.ndarray, "coefficient sample"],
        holds_trend: bool,
    ) -> Volumes:
        found = self._inversion.estimate(regions, np.c_[samples, self._data.rate_error])
        if holds_trend:
            self.gia_trend_sigma = self._gigatons * np.abs(found.volume[-1])
            self.low_degree_sigma = self._gigatons * np.sqrt(found.low_degrees)
        return Volumes(
            *(self._gigatons * each[:-1] for each in found[:3]),
            *(self._gigatons**2 * each for each in found[3:]),
        )

    def _less_baseline(self, values: Float[np.ndarray, "month column"]) -> Float[np.ndarray, "month column"]:
        return values if self._baseline is None else values - self._baseline @ values


def _fit(
    time: Float[np.ndarray, " month"],
    model: TrendModel,
    split: _SplitSeries,
    months: _Part,
    slow_parts: list[_Part],
) -> tuple[TrendFit, ErrorBudget]:
    """The fit with sigmas that hold all errors, and the budget of its trend."""
    parts = [months, *slow_parts]

    def terms(values: Float[np.ndarray, "month region"]) -> dict[str, np.ndarray]:
        return fit_trend(time, values, split.level, model).by_name()

    fit = terms(_sum(parts).mass)
    on_outline = terms(_sum(parts).on_outline)
    across_outline = terms(_sum(parts).across_outline)
    of_parts = [terms(part.mass) for part in parts]

    def in_step(name: str, variances: Sequence[np.ndarray]) -> np.ndarray:
        """The sigma of a term, if the error of each part keeps step with its signal."""
        return np.sqrt(
            sum(
                own[name] ** 2 * variance.mean(axis=0) / (np.mean(part.mass**2, axis=0) + 1e-300)
                for part, own, variance in zip(parts, of_parts, variances, strict=True)
            )
        )

    def noise_and_leakage(name: str) -> tuple[np.ndarray, np.ndarray]:
        # The slow parts are resolved more finely than the months, whose scatter can thus understate their noise.
        slow_noise = in_step(name, [0 * months.noise, *(part.noise for part in slow_parts)])
        leakage = np.maximum(
            in_step(name, [part.leakage for part in parts]), np.hypot(on_outline[name], across_outline[name])
        )
        return np.maximum(fit[f"{name}_sigma"], slow_noise), leakage

    names = [name for name in fit if f"{name}_sigma" in fit]
    sigmas = {f"{name}_sigma": np.hypot(*noise_and_leakage(name)) for name in names}
    slope = model.estimator(time, split.level)[_TREND]
    low_degrees = split.low_degree_sigma * np.sqrt(gauss_markov_variance(time, slope, _NOTE_CORRELATION_TIME))
    budget = ErrorBudget(*noise_and_leakage("trend"), low_degrees, split.gia_trend_sigma)
    return TrendFit(**fit | sigmas | {"trend_sigma": budget.total}), budget
