"""The results of a recovery."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from jaxtyping import ArrayLike, Float

from gracejax.data.constants import DAY
from gracejax.gravity import GravityField
from gracejax.recovery.equations import ACCELEROMETER, BOTH_POSITIONS, RANGE_RATE

BIAS_TIME = np.linspace(0, DAY, 25)


@dataclass(frozen=True)
class Calibration:
    """`a = scale @ measured + bias` in the SRF, with the bias (m/s^2) at every hour of the day."""

    scale: Float[np.ndarray, "3 3"]
    scale_sigma: Float[np.ndarray, "3 3"]
    bias: Float[np.ndarray, "hour 3"]
    bias_sigma: Float[np.ndarray, "hour 3"]


@dataclass(frozen=True)
class DayFit:
    """One day's post-fit residuals and own parameters. In a gap, weight and residual are zero."""

    start: int
    satellites: tuple[str, str]
    non_gravitational: str
    range_rate_residual: Float[np.ndarray, " step"]
    range_rate_weight: Float[np.ndarray, " step"]
    position_residual: Float[np.ndarray, "position 2 3"]
    position_weight: Float[np.ndarray, "position 2"]
    variance: Float[np.ndarray, " group"]
    """Factors of the 3 h segments of range rate, then of each satellite's positions; accelerometer; priors."""
    redundancy: Float[np.ndarray, " group"]
    parameter_names: list[str]
    parameter_values: Float[np.ndarray, " own"]
    parameter_sigmas: Float[np.ndarray, " own"]
    calibrations: dict[str, Calibration]


def pooled(
    variance: Sequence[np.ndarray], redundancy: Sequence[np.ndarray], groups: slice | int
) -> float | None:
    """The variance factor of some groups over all days, weighted by redundancy; None if they are empty."""
    weight = np.maximum(np.array(redundancy)[:, groups], 0)
    return float(np.average(np.array(variance)[:, groups], weights=weight)) if weight.sum() > 1e-6 else None


@dataclass(frozen=True)
class Solution:
    """A recovered field, and how it fits the data."""

    field: GravityField
    """Reference plus estimate. Its sigmas are zero where nothing was estimated."""
    reference: GravityField
    """Padded to the degree of `field`."""
    min_degree: int
    max_degree: int
    days: list[DayFit]
    iterations: int
    converged: bool
    accumulations: int
    """How often the normals, or their order-wise blocks, were summed."""
    gradient_passes: int
    """Passes of conjugate gradients through the data."""
    precision: str
    sigma_source: str
    kaula_variance: float | None
    seconds: dict[str, float]
    range_rate_spectrum: Float[np.ndarray, "2 knot"] | None = None
    """Where it was estimated: frequencies, and the noise there (m/s/sqrt(Hz)) with the mean variance factor."""
    position_spectrum: Float[np.ndarray, "4 knot"] | None = None
    """Likewise: frequencies, then the noise (m/sqrt(Hz)) along track, across track and radially."""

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
        """Post-fit and unweighted, m/s; None without ranging."""
        return self._rms(
            [day.range_rate_residual for day in self.days], [day.range_rate_weight for day in self.days]
        )

    @property
    def position_rms(self) -> float | None:
        """Post-fit, unweighted and per coordinate, m."""
        return self._rms(
            [day.position_residual for day in self.days], [day.position_weight for day in self.days]
        )

    @property
    def observations(self) -> int:
        return int(
            sum((day.range_rate_weight > 0).sum() + 3 * (day.position_weight > 0).sum() for day in self.days)
        )

    @property
    def gravity_parameters(self) -> int:
        return (self.max_degree + 1) ** 2 - self.min_degree**2

    @property
    def parameters(self) -> int:
        """Gravity coefficients and the parameters of all arcs."""
        return self.gravity_parameters + sum(len(day.parameter_names) for day in self.days)

    @property
    def variance_factors(self) -> dict[str, float]:
        """Estimated over stated variance for each kind of observation, over the whole period."""
        variance, redundancy = [day.variance for day in self.days], [day.redundancy for day in self.days]
        groups: dict[str, slice | int] = {
            "range_rate": RANGE_RATE,
            "position": BOTH_POSITIONS,
            "accelerometer": ACCELEROMETER,
        }
        factors = {name: pooled(variance, redundancy, part) for name, part in groups.items()} | {
            "kaula": self.kaula_variance
        }
        return {name: factor for name, factor in factors.items() if factor is not None}
