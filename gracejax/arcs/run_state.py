"""What the streamed driver knows of its arcs, and what one of its iterations hands to the next."""

import dataclasses
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from gracejax.arcs import reweighting
from gracejax.arcs.arc import Arc
from gracejax.arcs.layout import shared_unknowns
from gracejax.arcs.noise_estimation import NoiseKind, noise_kind, stated_shape
from gracejax.arcs.odd_spectra import BandLevels, odd_spectra
from gracejax.arcs.variational.equations import without_band
from gracejax.estimation import Noise, Unknown
from gracejax.estimation.least_squares import standard_probes
from gracejax.estimation.shared_solver import SharedSolver
from gracejax.forces import Force, ShortPeriodGravity

Key = tuple[int, int]
"""The number of an arc's source, and its place among that source's arcs."""


class Head(NamedTuple):
    """What all processes know of an arc."""

    key: Key
    start: int
    satellites: tuple[str, ...]
    shared: list[Unknown]
    observed: dict[str, bool]
    """For the variance group of each measurement, whether that has any readings."""
    readings: int
    noise: dict[NoiseKind, Noise]
    """The noise models that are to be estimated."""
    shape: dict[NoiseKind, Noise]
    """The stated noise of the first measurement, as a spectrum whose shape can be estimated."""
    without_band: str | None
    """Why no measurement can be compressed to the band of gravity, if none can."""

    @classmethod
    def of(cls, key: Key, arc: Arc) -> "Head":
        measurements = arc.measurements
        return cls(
            key=key,
            start=int(arc.start),
            satellites=arc.names,
            shared=shared_unknowns(arc),
            observed={m.sensor.group.name: bool(m.weight.any()) for m in measurements},
            readings=sum(m.channels * int(np.count_nonzero(m.weight)) for m in measurements),
            noise={noise_kind(arc, m): m.sensor.noise for m in measurements if m.sensor.noise.is_estimated},
            shape=stated_shape(arc),
            without_band=without_band(arc),
        )


class ModelErrors(NamedTuple):
    """What a run goes on to estimate if the residuals depart from their stated spectrum."""

    forces: Sequence[Force] = ()
    shapes: Collection[str] = ()
    """The variance groups whose spectra get an estimated shape."""
    at_once: bool = False
    """Whether they are estimated from the start, whatever the residuals."""


class ArcVariances(NamedTuple):
    """An arc's variance factors before and after an iteration."""

    key: Key
    start: int
    satellites: tuple[str, ...]
    groups: list[str]
    """The name of each factor's group."""
    before: Float[np.ndarray, " group"]
    variance: Float[np.ndarray, " group"]
    redundancy: Float[np.ndarray, " group"]


class Moved(NamedTuple):
    """What a step tells of an arc, besides its new state."""

    distance: float
    """The farthest (m) that an orbit moved."""
    stride: float
    """The longest step of its own parameters, in sigmas."""
    statistics: dict[NoiseKind, np.ndarray]
    levels: BandLevels | None


@dataclass
class RunState:
    """What one iteration hands to the next, besides the states of the arcs."""

    solver: SharedSolver
    noise: dict[NoiseKind, Noise]
    step: Float[np.ndarray, " parameter"]
    short_period: ShortPeriodGravity | None = None
    """The current prior of the arcs' own gravity."""
    factors: dict[str, Any] = field(default_factory=dict)
    is_outdated: bool = False
    """Whether the weights have changed so much that the last normals no longer serve."""
    has_final_normals: bool = False
    is_low: bool = False
    """Whether only the harmonics up to `LOW_DEGREE` are being estimated."""
    has_model_errors: bool = False
    """Whether the run's `ModelErrors` are being estimated."""
    is_in_doubt: bool = False
    """Whether the low stage has left a misfit that may be due to those, or to the higher degrees."""
    own_spectra: dict[Key, Noise] = field(default_factory=dict)
    """The noise of the first measurement of each arc that `odd_spectra` has singled out."""
    discarded: dict[Key, Any] = field(default_factory=dict)
    """The arcs that are left out from here on, each with the reason that `judge` gave."""

    def copy(self) -> "RunState":
        mappings: dict[str, Any] = {
            name: dict(getattr(self, name)) for name in ("noise", "own_spectra", "discarded")
        }
        return dataclasses.replace(self, solver=dataclasses.replace(self.solver), **mappings)

    @property
    def sigma(self) -> Float[np.ndarray, " parameter"]:
        """The formal errors of the shared parameters, from the latest normals."""
        return np.zeros(0) if self.solver.covariance is None else np.sqrt(self.solver.covariance.variance)

    def root_times(self, vectors: np.ndarray) -> np.ndarray:
        """A square root of their covariance times vectors."""
        return vectors if self.solver.covariance is None else self.solver.covariance.root_times(vectors)

    def probes(self) -> Float[np.ndarray, "parameter probe"]:
        """A few vectors whose outer products add up to that covariance, on average."""
        return self.root_times(standard_probes(len(self.step), 0))


def pooled_variances(arcs: Sequence[ArcVariances]) -> tuple[float, dict[str, Any]]:
    """How much the logarithms of the variance factors changed, and the pooled factors by name."""
    names = [name for arc in arcs for name in arc.groups]
    before = np.concatenate([arc.before for arc in arcs])
    after = np.concatenate([arc.variance for arc in arcs])
    redundancy = np.concatenate([arc.redundancy for arc in arcs])
    pooled = reweighting.pooled_factors(names, after, redundancy)
    change = reweighting.variance_change(names, before, after, redundancy)
    return float(change), {name: np.array(factor) for name, factor in pooled.items()}


def update_own_spectra(run: RunState, moved: dict[Key, Moved]) -> float:
    """Estimate the spectra of the odd arcs anew, and find further ones. The result is the greatest change."""
    change = 0.0
    for key, spectrum in run.own_spectra.items():
        kinds = moved[key].statistics.keys() - run.noise.keys() if key in moved else ()
        for kind in kinds:
            run.own_spectra[key], own_change = spectrum.updated(moved[key].statistics[kind], 1.0)
            change = max(
                change, own_change / 5
            )  # as for a single variance factor, it hardly moves the solution
    found = odd_spectra({key: each.levels for key, each in moved.items() if each.levels is not None})
    run.own_spectra |= found
    return np.inf if found else change
