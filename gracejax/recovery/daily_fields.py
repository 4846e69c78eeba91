"""Daily gravity fields from daily normals and a model of how the field changes (after Kurtenbach et al. 2012)."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from jaxtyping import Float

from gracejax.data.constants import DAY
from gracejax.errors import InputError
from gracejax.estimation.normal_equations import NormalEquations
from gracejax.estimation.smoother import smooth
from gracejax.forces import ShortPeriodProcess
from gracejax.gravity import GravityField
from gracejax.recovery.field_normals import REMEDY, FieldNormals
from gracejax.recovery.memory import available_memory
from gracejax.recovery.other_unknowns import OtherUnknowns
from gracejax.runtime.workers import Progress

_LEAST_PAIRS = 10  # of successive days in a series from which the process is estimated
_GREATEST_MEMORY = 0.999


@dataclass(frozen=True)
class DailyProcess:
    """How the daily means of a coefficient scatter about their long-term mean, for each degree from zero."""

    sigma: Float[np.ndarray, " degree"]
    """Their standard deviation; zero for a degree that does not vary."""
    memory: Float[np.ndarray, " degree"]
    """Their correlation from one day to the next."""

    @classmethod
    def of_law(cls, law: ShortPeriodProcess) -> "DailyProcess":
        """The daily means of a process that is continuous in time."""
        time = np.linspace(0, DAY, 144, endpoint=False)
        same, following = (
            np.mean(np.asarray(law.autocorrelation(time[:, None] - time + lag))) for lag in (0, DAY)
        )
        sigma = np.asarray(law.sigma(np.arange(law.max_degree + 1))) * np.sqrt(same)
        return cls(sigma, np.full(len(sigma), following / same))

    @classmethod
    def of_series(
        cls, time: Float[np.ndarray, " day"], coefficients: Float[np.ndarray, "day 2 degree order"]
    ) -> "DailyProcess":
        """Estimated from daily fields at these GPS seconds, with all orders of a degree pooled."""
        successive = np.flatnonzero(np.abs(np.diff(time) - DAY) < 60)
        if len(successive) < _LEAST_PAIRS:
            raise InputError(
                f"The series has {len(successive)} fields that another follows a day later. Give daily fields "
                f"with {_LEAST_PAIRS} or more such pairs, or state the process."
            )
        change, degree = coefficients - coefficients.mean(axis=0), np.arange(coefficients.shape[-1])
        variance = np.sum(change**2, axis=(0, 1, 3)) / ((len(time) - 1) * (2 * degree + 1))
        # Differences do not feel the error of the mean, which would bias a product of successive days.
        steps = np.sum(np.diff(change, axis=0)[successive] ** 2, axis=(0, 1, 3)) / (
            len(successive) * (2 * degree + 1)
        )
        memory = 1 - steps / np.where(variance > 0, 2 * variance, np.inf)
        return cls(np.sqrt(variance) * (degree >= 2), memory.clip(0, _GREATEST_MEMORY))

    def up_to(self, degree: int) -> "DailyProcess":
        """The process without the degrees above that one."""
        return DailyProcess(self.sigma[: degree + 1], self.memory[: degree + 1])


def daily_fields(
    load: Callable[[int], FieldNormals],
    starts: Sequence[int],
    process: DailyProcess,
    progress: Progress = lambda stage, done, total: None,
) -> dict[int, GravityField]:
    """The smoothed field of each day with its sigmas, by the GPS second of its start, to the process's degree.

    `load(k)` gives the normals of the day that begins at `starts[k]`; several sets of one day are added up. A static
    field of their full degree, and any other unknowns of the normals, are estimated along with the daily ones.
    """
    first, days = load(0), np.unique(starts)
    numbering, apriori = first.numbering, first.apriori
    degree = numbering.index[1]
    index = np.flatnonzero(np.isin(degree, np.flatnonzero(process.sigma)))
    if not len(index):
        raise InputError(
            "No degree of the normals varies in the process. Check its series, or raise its degree."
        )
    others = OtherUnknowns.union([load(k).others for k in range(len(starts))])
    names = [*numbering.names, *others.names]
    _check_memory(len(days), len(index), len(names))

    def of_day(k: int) -> NormalEquations:
        sets = [load(int(i)) for i in np.flatnonzero(np.array(starts) == days[k])]
        if any(part.numbering != numbering for part in sets):
            raise InputError(
                "The normals differ in their degrees. Recover all days with one range of degrees."
            )
        equations = [part.with_variation_restored().about(apriori, others) for part in sets]
        total = sum(equations[1:], equations[0])
        return total if k else total.with_prior(np.pad(others.prior_weight, (numbering.size, 0)))

    memory = np.minimum(process.memory, _GREATEST_MEMORY)[degree[index]] ** (np.diff(days)[:, None] / DAY)
    found = smooth(of_day, index, process.sigma[degree[index]], memory, names, REMEDY, progress)
    top = int(degree[index].max())
    stacked = np.zeros((2, len(days), 2, top + 1, top + 1))
    stacked[..., *numbering.index[:, index]] = found
    base = apriori.with_max_degree(top)
    return {
        int(day): base.plus(value).with_sigmas(sigma)
        for day, value, sigma in zip(days, *stacked, strict=True)
    }


def _check_memory(days: int, varying: int, parameters: int) -> None:
    """The filter keeps two matrices of each day for the smoother."""
    needed = 8 * (days * varying * (varying + parameters) + 8 * parameters**2)
    if needed > (available := available_memory()):
        raise InputError(
            f"{days} daily fields of {varying} coefficients need about {needed / 1e9:.1f} GB of memory, and "
            f"{available / 1e9:.1f} GB are available. Give fewer days, or lower --max-degree."
        )
