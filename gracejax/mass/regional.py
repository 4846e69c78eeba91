"""The mass of regions from a series of fields, by one global inversion, with a budget of its errors."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float
from scipy import sparse

from gracejax.data.constants import JULIAN_YEAR
from gracejax.errors import InputError
from gracejax.mass.basins import Basin, coverages
from gracejax.mass.ice_sheets import out_to_the_coast
from gracejax.mass.month_weights import MonthWeights
from gracejax.mass.pixels import pixels
from gracejax.mass.series import FieldSeries
from gracejax.mass.split_series import Part, SplitSeries
from gracejax.mass.trends import TrendFit, TrendModel, fit_trend
from gracejax.mass.uncertainty import FieldErrors
from gracejax.runtime.workers import Progress
from gracejax.signal.gauss_markov import variance_of_sums

INVERSION_DEGREE = 60
_NOTE_CORRELATION_TIME = JULIAN_YEAR  # taken for the errors of degree 1 and C20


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


def _sum(parts: Sequence[Part]) -> Part:
    return Part(*(np.sum(each, axis=0) for each in zip(*parts, strict=True)))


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
    split = SplitSeries(changes.cut(max_degree), weights.noise_factor, errors, baseline, progress)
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


def _fit(
    time: Float[np.ndarray, " month"],
    model: TrendModel,
    split: SplitSeries,
    months: Part,
    slow_parts: list[Part],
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
    slope = model.estimator(time, split.level)[1:2]  # the trend's row
    low_degrees = split.low_degree_sigma * np.sqrt(variance_of_sums(time, slope, _NOTE_CORRELATION_TIME))
    budget = ErrorBudget(*noise_and_leakage("trend"), low_degrees, split.gia_trend_sigma)
    return TrendFit(**fit | sigmas | {"trend_sigma": budget.total}), budget
