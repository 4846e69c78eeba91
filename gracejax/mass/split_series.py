"""The inversion of a series in parts: its trend, its seasons, and what those leave of the months.

Each has its own pattern on the Earth, and the first two have far less noise than a month, so that the data resolve
them more finely.
"""

import itertools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy import sparse

from gracejax.data.constants import JULIAN_YEAR
from gracejax.mass.inversion import ROUNDS, Inversion, Variances, Volumes
from gracejax.mass.loads import SPHERE_AREA, Loads
from gracejax.mass.noise_model import NoiseModel
from gracejax.mass.observations import WATER_DENSITY, observations
from gracejax.mass.series import FieldSeries
from gracejax.mass.signal_prior import RegionShapes, SignalPrior
from gracejax.mass.trends import TrendModel
from gracejax.mass.uncertainty import FieldErrors, anomaly_variance
from gracejax.runtime.workers import Progress

KILOGRAMS_PER_GIGATON = 1e12
_LONG_SERIES = 2.5 * JULIAN_YEAR  # a shorter one does not tell the trend's pattern from that of the seasons
_FULL_ROUNDS = 2
_FULL_ROUNDS_OF_SEASONS = 0  # their signal is the smoothest, and their noise is known from the months
_USUAL_NOISE = np.array([0.5, 1.75])  # the range about the median month
_TREND = slice(1, 2)  # in the design of a `TrendModel`
_SEASONS = slice(2, 6)


class Part(NamedTuple):
    """What one part of the series adds to each month, in Gt. The last three are variances."""

    mass: Float[np.ndarray, "month region"]
    on_outline: Float[np.ndarray, "month region"]
    across_outline: Float[np.ndarray, "month region"]
    noise: Float[np.ndarray, "month region"]
    low_degrees: Float[np.ndarray, "month region"]
    leakage: Float[np.ndarray, "month region"]


class SplitSeries:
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

    def invert(self, shares: sparse.csr_array) -> tuple[Part, list[Part]]:
        """The part of the months, and the slow ones."""
        regions = self._inversion.shapes(shares)
        terms = self._data.values @ self._estimator.T
        residuals = self._data.values - terms @ self._design.T
        redundancy = np.maximum(1 - np.einsum("mt,tm->m", self._design, self._estimator), 1e-12)
        months = Part(*np.zeros((6, len(self.level), shares.shape[0])))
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
                Part(*(course @ each for each in found[:3]), *(share * each for each in found[3:]))
            )
        return months, slow_parts

    def _months(
        self,
        regions: Sequence[RegionShapes],
        residuals: Float[np.ndarray, "coefficient month"],
        variances: Variances,
        redundancy: Float[np.ndarray, " month"],
    ) -> Part:
        part = Part(*np.empty((6, len(self.level), sum(len(some.in_tents) for some in regions))))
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
            return Part(*part[:3], *(redundancy[:, None] * each for each in part[3:]))
        left = 1 - (self._design.shape[1] - 1) / len(self.level)  # by the trend and the seasons
        return Part(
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
