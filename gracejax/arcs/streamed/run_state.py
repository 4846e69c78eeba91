"""What one iteration of the streamed driver hands to the next."""

import dataclasses
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from gracejax.arcs.noise_estimation import NoiseKind
from gracejax.arcs.streamed.reading import Key
from gracejax.estimation import Noise
from gracejax.estimation.least_squares import standard_probes
from gracejax.estimation.shared_solver import SharedSolver
from gracejax.forces import Force, ShortPeriodGravity


class ModelErrors(NamedTuple):
    """What a run goes on to estimate if the residuals depart from their stated spectrum."""

    forces: Sequence[Force] = ()
    shapes: Collection[str] = ()
    """The variance groups whose spectra get an estimated shape."""
    at_once: bool = False
    """Whether they are estimated from the start, whatever the residuals."""


@dataclass
class RunState:
    """What one iteration hands to the next, besides the states of the arcs."""

    solver: SharedSolver
    noise: dict[NoiseKind, Noise]
    step: Float[np.ndarray, " parameter"]
    short_period: ShortPeriodGravity | None = None
    """The current prior of the arcs' own gravity."""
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
