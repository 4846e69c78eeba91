"""The results of a recovery."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from jaxtyping import Float

from gracejax.data.constants import DAY
from gracejax.gravity import GravityField
from gracejax.recovery.equations import ACCELEROMETER, POSITIONS, RANGE_RATE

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


def pooled(variance: Sequence[np.ndarray], redundancy: Sequence[np.ndarray], groups: slice | int) -> float | None:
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

    def _rms(self, residuals: list[np.ndarray], weights: list[np.ndarray]) -> float | None:
        values = np.concatenate([residual[weight > 0].ravel() for residual, weight in zip(residuals, weights, strict=True)])
        return float(np.sqrt(np.mean(values**2))) if len(values) else None

    @property
    def range_rate_rms(self) -> float | None:
        """Post-fit and unweighted, m/s; None without ranging."""
        return self._rms([day.range_rate_residual for day in self.days], [day.range_rate_weight for day in self.days])

    @property
    def position_rms(self) -> float | None:
        """Post-fit, unweighted and per coordinate, m."""
        return self._rms([day.position_residual for day in self.days], [day.position_weight for day in self.days])

    @property
    def observations(self) -> int:
        return int(sum((day.range_rate_weight > 0).sum() + 3 * (day.position_weight > 0).sum() for day in self.days))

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
            "position": slice(POSITIONS[0].start, POSITIONS[1].stop),
            "accelerometer": ACCELEROMETER,
        }
        factors = {name: pooled(variance, redundancy, part) for name, part in groups.items()} | {"kaula": self.kaula_variance}
        return {name: factor for name, factor in factors.items() if factor is not None}
