"""What the stages of a recovery share: its inputs, its store and workers, and the state of its iteration.

Everything that belongs to a day lives in the store, under its day and iteration. So memory does not grow with
the number of days if the store is on disk, and a stopped run goes on where its store ends.
"""

import contextlib
import time
from collections import defaultdict
from collections.abc import Callable, Iterator, MutableMapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from jaxtyping import Float

from gracejax.estimation.workers import Workers
from gracejax.forces import Force
from gracejax.gravity import GravityField, Numbering
from gracejax.recovery import noise
from gracejax.recovery.arc import Arc
from gracejax.recovery.estimated_noise import EstimatedSpectrum
from gracejax.recovery.field_solver import FieldSolver
from gracejax.settings import RecoveryOptions

Progress = Callable[[str, int, int], None]


@dataclass
class RunState:
    """What one iteration hands to the next, for this process's days."""

    days: list[int]
    solver: FieldSolver
    variance: list[Float[np.ndarray, " group"]]
    redundancy: list[Float[np.ndarray, " group"]] | None = None
    step: Float[np.ndarray, " parameter"] = field(default_factory=lambda: np.zeros(0))
    iteration: int = 0
    noise_ratio: float = 1.0
    """The accelerometers' variance factor over that of the ranging."""
    range_rate_spectrum: EstimatedSpectrum | None = None
    position_spectra: tuple[EstimatedSpectrum, ...] = ()
    """Along track, across track and radially, in units of the stated sigma; none where they are white."""
    settled: bool = False
    frozen: bool = False
    converged: bool = False
    finished: bool = False

    @property
    def estimates_spectra(self) -> bool:
        return self.range_rate_spectrum is not None or bool(self.position_spectra)


@dataclass
class Run:
    reference: GravityField
    forces: tuple[Force, ...]
    options: RecoveryOptions
    store: MutableMapping[str, Any]
    workers: Workers
    progress: Progress
    seconds: dict[str, float] = field(default_factory=lambda: defaultdict(float))

    @contextlib.contextmanager
    def timed(self, stage: str) -> Iterator[None]:
        begin = time.perf_counter()
        yield
        self.seconds[stage] += time.perf_counter() - begin

    def each_day(self, label: str, key: str, days: Sequence[int], work: Callable[[int], Any]) -> None:
        """Store the result of `work` for each day that the store lacks."""
        done: list[int] = []
        self.progress(label, 0, len(days))

        def run(day: int) -> None:
            if f"{key}-{day}" not in self.store:
                self.store[f"{key}-{day}"] = work(day)
            done.append(day)
            self.progress(label, len(done), len(days))

        self.workers.map(run, days)

    def estimate(self, state: RunState) -> GravityField:
        """The reference plus all steps so far."""
        return self.reference.plus(state.solver.numbering.unpack(state.solver.estimate))

    def as_field(self, step: Float[np.ndarray, " parameter"]) -> GravityField:
        c, s = Numbering(self.options.min_degree, self.options.max_degree).unpack(step)
        return GravityField(c, s, self.reference.gm, self.reference.radius)

    def range_rate_covariance(self, state: RunState, arc: Arc) -> Float[np.ndarray, " lag"]:
        return noise.range_rate_covariance(arc, self.options, state.noise_ratio, state.range_rate_spectrum)
