"""The results of a recovery."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from jaxtyping import ArrayLike, Float

from gracejax.arcs import Adjustment
from gracejax.arcs.estimated_noise import EstimatedSpectrum
from gracejax.arcs.results import ShortPeriodSeries
from gracejax.arcs.reweighting import pooled_factors
from gracejax.arcs.streamed.results import FinishedRun
from gracejax.data.constants import DAY
from gracejax.estimation.noise import asd_of
from gracejax.estimation.tiles import Precision
from gracejax.gravity import GravityField
from gracejax.gravity.time_variable import COSINE, SINE, TREND, FieldVariation
from gracejax.recovery.day_fit import DayFit
from gracejax.recovery.screening.findings import Finding
from gracejax.recovery.short_period import mean_of_period
from gracejax.recovery.tide_corrections import TIDES, TideCorrections
from gracejax.recovery.unknowns import POSITION, RANGE_RATE, VARIATION
from gracejax.settings import RecoveryOptions


@dataclass(frozen=True)
class Solution:
    """A recovered field, and how it fits the data."""

    field: GravityField
    """The reference plus the estimate, without any `variation`. Its sigmas are zero where nothing was estimated."""
    reference: GravityField
    """The reference field, padded to the degree of `field`."""
    min_degree: int
    """The lowest degree that was estimated."""
    max_degree: int
    """The highest degree that was estimated."""
    days: list[DayFit]
    """The residuals and own parameters of each day of each pair or single satellite."""
    iterations: int
    """How many Gauss-Newton steps were taken."""
    converged: bool
    """Whether the weights had settled and the estimates had stopped moving by then."""
    accumulations: int
    """How often the normals, or their order-wise blocks, were summed to the full degree."""
    gradient_passes: int
    """How often conjugate gradients passed through the data."""
    precision: str
    """The precision in which the last normals were summed: "double" or "mixed"."""
    sigma_source: str
    """Whether the sigmas come from the "full normal matrix" or from its "order-wise blocks"."""
    kaula_variance: float | None
    """The variance factor of Kaula's rule, or None without regularization."""
    seconds: dict[str, float]
    """The time that each stage took, by its name."""
    range_rate_spectrum: Float[np.ndarray, "2 rate_knot"] | None = None
    """Where it was estimated: frequencies (Hz), and the range rate's noise at them in m/s/sqrt(Hz)."""
    position_spectrum: Float[np.ndarray, "4 position_knot"] | None = None
    """Where it was estimated: frequencies, then the positions' noise (m/sqrt(Hz)) along track, across and radially."""

    variation: FieldVariation | None = None
    """The trend and annual terms, where they were estimated."""
    adjustment: Adjustment | None = dataclasses.field(default=None, repr=False)
    """Every unknown by name, with its sigma, and the fitted orbits. It holds no covariances."""
    short_period: ShortPeriodSeries | None = None
    """The gravity that changes within days, where it was estimated. `field` is then the mean of the days."""
    tide_corrections: TideCorrections | None = None
    """The corrections to waves of the ocean tide model, where they were estimated."""
    plan: dict[str, Any] = dataclasses.field(default_factory=dict)
    """How the normals were summed: the `stages`, the `reasons` against faster ways, and any `fallbacks` on the way."""
    findings: tuple[Finding, ...] = ()
    """The faults that were found in the data, by day, and what was done about each."""
    model_errors: str = ""
    """Whether short-period gravity, tide corrections and the shape of the noise were estimated, and why."""

    @classmethod
    def of(
        cls,
        adjustment: Adjustment,
        days: Sequence[DayFit],
        run: FinishedRun,
        options: RecoveryOptions,
        model_errors: str,
    ) -> "Solution":
        """The solution that a finished run holds, whose results are the `adjustment` and the `days`."""
        solver = run.state.solver
        assert solver.covariance is not None
        series = None
        if adjustment.model.short_period is not None:
            adjustment, series = mean_of_period(adjustment, solver.prior)
        factors = adjustment.variance_factors
        variation = None
        if VARIATION in adjustment:
            numbering, terms = adjustment.model.harmonics[1].numbering, adjustment[VARIATION]
            variation = FieldVariation(
                (TREND,) * options.trend + (COSINE, SINE) * options.annual,
                np.asarray(numbering.unpack(terms.value.T)),
                np.asarray(numbering.unpack(terms.sigma.T)),
                start=int(adjustment.model.epoch),
                end=max(day.start for day in days) + DAY,
            )
        return cls(
            field=adjustment.field(),
            reference=adjustment.model.harmonics[0].reference,
            min_degree=options.min_degree,
            max_degree=options.max_degree,
            days=sorted(days, key=lambda day: day.start),
            iterations=int(adjustment.iterations),
            converged=adjustment.converged,
            accumulations=solver.accumulations,
            gradient_passes=solver.passes,
            precision="double" if solver.covariance.precision is Precision.DOUBLE else "mixed",
            sigma_source="order-wise blocks" if options.solver == "iterative" else "full normal matrix",
            kaula_variance=factors.get("kaula"),
            seconds=run.seconds,
            range_rate_spectrum=_spectrum(adjustment, RANGE_RATE, 1),
            position_spectrum=_spectrum(adjustment, POSITION, 3),
            variation=variation,
            adjustment=adjustment,
            short_period=series,
            model_errors=model_errors,
            plan=run.plan.summary() | {"fallbacks": list(solver.fallbacks)},
            tide_corrections=TideCorrections.of(adjustment) if TIDES in adjustment else None,
        )

    @property
    def satellites(self) -> list[str]:
        """The names of the satellites, in the order of their first arcs."""
        return list(dict.fromkeys(name for day in self.days for name in day.satellites))

    @property
    def ranging_parameters(self) -> dict[str, tuple[np.ndarray, np.ndarray]]:
        """Value and sigma of each antenna center, and the weighted mean of each laser's daily scale and time offset.

        The names are those of the unknowns, such as `C-D:antenna_center`.
        """
        found = {}
        for name in self.adjustment.names if self.adjustment else ():
            if self.adjustment and name.endswith((":antenna_center", ":laser_scale", ":laser_time_offset")):
                value, sigma = (
                    np.asarray(self.adjustment[name].value),
                    np.asarray(self.adjustment[name].sigma),
                )
                daily = ":laser" in name
                found[name] = (
                    (np.average(value, weights=sigma**-2), np.sum(sigma**-2) ** -0.5)
                    if daily
                    else (value, sigma)
                )
        return found

    def _estimated(
        self, coefficients: Float[ArrayLike, "2 degree order"]
    ) -> Float[np.ndarray, "2 size size"]:
        size = self.max_degree + 1
        return np.asarray(coefficients)[:, :size, :size] * (np.arange(size) >= self.min_degree)[:, None]

    @property
    def change(self) -> Float[np.ndarray, "2 size size"]:
        """The estimate: C and S less the reference's, up to `max_degree`."""
        return self._estimated(self.field.coefficients - self.reference.coefficients)

    @property
    def sigma(self) -> Float[np.ndarray, "2 size size"]:
        """The formal errors of `change`."""
        return self._estimated(np.array([self.field.c_sigma, self.field.s_sigma]))

    def error(self, truth: GravityField) -> Float[np.ndarray, "2 size size"]:
        """The estimated coefficients less the true ones."""
        return self._estimated(
            self.field.coefficients - truth.with_max_degree(self.field.max_degree).coefficients
        )

    def error_ratio(self, truth: GravityField) -> float:
        """The RMS over the coefficients of true error by formal error."""
        estimated = self.sigma > 0
        return float(np.sqrt(np.mean((self.error(truth)[estimated] / self.sigma[estimated]) ** 2)))

    @property
    def mean_scales(self) -> dict[str, tuple[Float[np.ndarray, "3 3"], Float[np.ndarray, "3 3"]]]:
        """Each satellite's scale matrix and its sigmas, as the weighted mean of independent days."""
        means = {}
        for name in sorted({name for day in self.days for name in day.calibrations}):
            days = [day.calibrations[name] for day in self.days if name in day.calibrations]
            scale, sigma = np.array([day.scale for day in days]), np.array([day.scale_sigma for day in days])
            weight = 1 / np.maximum(sigma, 1e-30) ** 2  # an element that is not estimated has no sigma
            means[name] = (
                np.average(scale, axis=0, weights=weight),
                np.where(sigma.any(axis=0), weight.sum(axis=0) ** -0.5, 0),
            )
        return means

    def _rms(self, residuals: list[np.ndarray], weights: list[np.ndarray]) -> float | None:
        values = np.concatenate(
            [residual[weight > 0].ravel() for residual, weight in zip(residuals, weights, strict=True)]
        )
        return float(np.sqrt(np.mean(values**2))) if len(values) else None

    @property
    def range_rate_rms(self) -> float | None:
        """The unweighted RMS of the post-fit range-rate residuals in m/s; None without ranging."""
        return self._rms(
            [day.range_rate_residual for day in self.days], [day.range_rate_weight for day in self.days]
        )

    @property
    def position_rms(self) -> float | None:
        """The unweighted RMS of the post-fit position residuals in m, per coordinate."""
        return self._rms(
            [day.position_residual for day in self.days], [day.position_weight for day in self.days]
        )

    @property
    def observations(self) -> int:
        """The number of range rates and position coordinates that were used."""
        return int(
            sum((day.range_rate_weight > 0).sum() + 3 * (day.position_weight > 0).sum() for day in self.days)
        )

    @property
    def gravity_parameters(self) -> int:
        """The number of static coefficients that were estimated."""
        return (self.max_degree + 1) ** 2 - self.min_degree**2

    @property
    def parameters(self) -> int:
        """The number of all parameters: gravity coefficients, other shared ones, and those of all arcs."""
        shared = self.gravity_parameters if self.adjustment is None else self.adjustment.model.columns.size
        return shared + sum(len(day.parameter_names) for day in self.days)

    @property
    def variance_factors(self) -> dict[str, float]:
        """Estimated over stated variance for each kind of observation, over the whole period."""
        names, variance, redundancy = (
            np.concatenate([getattr(day, key) for day in self.days])
            for key in ("groups", "variance", "redundancy")
        )
        priors = (
            {"kaula": self.kaula_variance or 0} if self.adjustment is None else self.adjustment.prior_factors
        )
        factors = pooled_factors(names.tolist(), variance, redundancy) | priors
        return {name: float(factor) for name, factor in factors.items() if factor > 0 and name != "prior"}


def _spectrum(adjustment: Adjustment, group: str, channels: int) -> Float[np.ndarray, "_row knot"] | None:
    """The frequencies and the spectrum of a variance group whose sensors have so many channels, if it is estimated."""
    for state in (arc.state for arc in adjustment.arcs):
        for noise in state.estimated_noise:
            if type(noise) is EstimatedSpectrum and len(noise.asd) == channels:
                asd = (
                    noise.asd if noise.stated is None else asd_of(noise.rescaled(state.factors), noise.knots)
                )
                return np.r_[
                    [noise.knots], np.sqrt(adjustment.variance_factors.get(group, 1)) * np.asarray(asd)
                ]
    return None
