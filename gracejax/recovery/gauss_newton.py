"""The iteration of a recovery: linearize every day, solve, estimate the weights, step.

The normals are summed in the first iteration, and once more when the weights have settled; while the
range rate's spectrum is being estimated, they are summed in every iteration. Everything that
belongs to a day lives in a store, under its day and iteration. So memory does not grow with the number of
days if the store is on disk, and a stopped run goes on where its store ends.
"""

import contextlib
import dataclasses
import functools
import time
import warnings
from collections import defaultdict
from collections.abc import Callable, Iterator, MutableMapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from jaxtyping import Float

from gracejax.errors import DataWarning, InputError, UndeterminedError
from gracejax.estimation import diagnosis, streaming
from gracejax.estimation.block import Reduced
from gracejax.estimation.least_squares import standard_probes
from gracejax.estimation.normals import Normals
from gracejax.estimation.workers import Workers
from gracejax.forces import Force, StaticGravity
from gracejax.frames import EarthRotation
from gracejax.gravity import GravityField
from gracejax.recovery import arc_fit, equations, grid, noise
from gracejax.recovery.arc import Arc
from gracejax.recovery.estimated_noise import KNOTS, EstimatedSpectrum, band_sums
from gracejax.recovery.field_normals import FieldNormals
from gracejax.recovery.field_solver import FieldSolver
from gracejax.recovery.linearization import linearize
from gracejax.recovery.memory import affordable_workers
from gracejax.recovery.parameter_draws import residual_and_responses
from gracejax.recovery.preparation import prepare_arc
from gracejax.recovery.solution import DayFit, Solution, pooled
from gracejax.sensors import Observations
from gracejax.settings import RecoveryOptions

_SETTLED = 0.1  # change of a log variance factor
_NEAR, _STILL = 1.0, 0.02  # metres that an orbit moves: for the final normals, and for the end
_DIVERGED = 2e5
_NOISE_SWEEPS = 4
Progress = Callable[[str, int, int], None]


def recover(
    days: Sequence[Observations | None],
    reference: GravityField,
    forces: Sequence[Force] = (),
    options: RecoveryOptions | None = None,
    *,
    rotation: EarthRotation | None = None,
    extend: Callable[[Arc, Observations], Arc] | None = None,
    store: MutableMapping[str, Any] | None = None,
    workers: Workers | None = None,
    progress: Progress | None = None,
    save_normals: Callable[[FieldNormals], None] | None = None,
) -> Solution:
    """Estimate a correction to `reference` from daily observations.

    `forces` are the background forces besides the reference field, and Earth rotation is IERS 2010 unless
    `rotation` gives another. `days` may read each day when it is asked for, and gives None for one to skip.
    `extend` may add forces and parameters to each arc. `progress` is called with a stage, the days it has
    done and their number, and `save_normals` with the final normal equations of each day.
    """
    options = options or RecoveryOptions()
    if options.non_gravitational == "model" and extend is None:
        raise InputError(
            "Modeled surface forces need a model. Give one through `extend`, or choose another source."
        )
    reference = dataclasses.replace(reference, c_sigma=None, s_sigma=None)
    kind: Callable[..., _Recovery] = _Recovery
    if options.approach != "variational":
        from gracejax.recovery.short_arc import ShortArcRecovery  # which builds on this module

        kind = functools.partial(ShortArcRecovery, arc_length=options.arc_length)
    run = kind(
        reference.with_max_degree(max(reference.max_degree, options.max_degree)),
        tuple(forces),
        options,
        {} if store is None else store,
        workers or affordable_workers(options),
        progress or (lambda stage, done, total: None),
    )
    state = run.store.get("state") or run.read(days, rotation, extend)
    while not state.finished:
        run.iterate(state)
    if save_normals is not None:
        run.export_normals(state, save_normals)
    return run.solution(state)


@dataclass
class _State:
    """What one iteration hands to the next, for this process's days."""

    days: list[int]
    solver: FieldSolver
    variance: list[Float[np.ndarray, " group"]]
    redundancy: list[Float[np.ndarray, " group"]] | None = None
    step: Float[np.ndarray, " parameter"] = field(default_factory=lambda: np.zeros(0))
    iteration: int = 0
    noise_ratio: float = 1.0
    spectrum: EstimatedSpectrum | None = None
    settled: bool = False
    frozen: bool = False
    converged: bool = False
    finished: bool = False


@dataclass
class _Recovery:
    reference: GravityField
    forces: tuple[Force, ...]
    options: RecoveryOptions
    store: MutableMapping[str, Any]
    workers: Workers
    progress: Progress
    seconds: dict[str, float] = field(default_factory=lambda: defaultdict(float))

    @contextlib.contextmanager
    def _timed(self, stage: str) -> Iterator[None]:
        begin = time.perf_counter()
        yield
        self.seconds[stage] += time.perf_counter() - begin

    def _each_day(self, label: str, key: str, days: Sequence[int], work: Callable[[int], Any]) -> None:
        """Store the result of `work` for each day that the store lacks."""
        done: list[int] = []
        self.progress(label, 0, len(days))

        def run(day: int) -> None:
            if f"{key}-{day}" not in self.store:
                self.store[f"{key}-{day}"] = work(day)
            done.append(day)
            self.progress(label, len(done), len(days))

        self.workers.map(run, days)

    def _forces(self, estimate: GravityField, start: int) -> tuple[Force, ...]:
        return StaticGravity(estimate), *(force.around(start, grid.TIME[-1]) for force in self.forces)

    def read(
        self, days: Sequence[Observations | None], rotation: EarthRotation | None, extend: Any
    ) -> _State:
        def prepare(index: int) -> Arc | None:
            if (day := days[index]) is None:
                return None
            arc = prepare_arc(day, (StaticGravity(self.reference), *self.forces), rotation, self.options)
            return extend(arc, day) if extend and arc else arc

        with self._timed("read"):
            mine = self.workers.share(range(len(days)))
            self._each_day("reading", "arc0", mine, prepare)
            ranged = {day: arc.range_rate_weight.any() for day in mine if (arc := self.store[f"arc0-{day}"])}
        everywhere = self.workers.gather(list(ranged.values()))
        if not everywhere:
            raise InputError(
                "No day has enough data in the period. A day needs both orbits for half an hour or more, and "
                "accelerometer data if --non-gravitational asks for them."
            )
        if self.options.ranging != "none" and not any(everywhere):
            raise InputError(
                f"No day has {self.options.ranging.upper()}1B range rates. Add those files, or choose "
                "another --ranging."
            )
        variance = np.clip(1.0, *equations.variance_limits(self.options))
        state = _State(list(ranged), FieldSolver.begin(self.options), [variance] * len(ranged))
        if self.options.range_rate_spectrum == "estimated" and any(everywhere):
            state.spectrum = EstimatedSpectrum.white(self.options.range_rate_sigma)
        return state

    def iterate(self, state: _State) -> None:
        now, options = state.iteration, self.options
        last = now + 1 == options.iterations
        stream = streaming.Stream(
            lambda day: self.store[f"block{now}-{day}"], state.days, len(state.solver.estimate), self.workers
        )
        self._linearize(state)
        # A changing spectrum outdates the covariance, from which its redundancies come.
        if now == 0 or (not state.frozen and (state.settled or last or state.spectrum is not None)):
            state.frozen = state.settled or last
            with self._timed("solve"):
                step = state.solver.step_with_normals(
                    stream, lambda empty: self._accumulate(state, stream, empty), state.frozen
                )
        else:
            with self._timed("solve"):
                self.progress(f"iteration {now + 1}: solving", 0, 1)
                step = state.solver.step_without_normals(stream, state.frozen)
        with self._timed("solve"):
            change = None if state.frozen else self._estimate_variances(state, stream, step)
            if change is not None and state.spectrum is not None:
                change = max(change, self._estimate_spectrum(state, stream, step))
        with self._timed("integrate"):
            moved = self._step(state, stream, step)
        if change is not None:
            state.settled = change < _SETTLED and moved < _NEAR
        state.converged = state.frozen and state.settled and moved < _STILL
        state.finished = state.converged or last
        state.iteration, state.step = now + 1, step
        if not state.finished:
            self.store["state"] = state
            for key in [
                key
                for key in self.store
                if key.split("-")[0] in (f"{k}{now}" for k in ("arc", "orbits", "block", "normals"))
            ]:
                del self.store[key]

    def _linearize(self, state: _State) -> None:
        now, solver = state.iteration, state.solver
        estimate = self.reference.plus(solver.numbering.unpack(solver.estimate))
        variance, segments = dict(zip(state.days, state.variance, strict=True)), equations.SegmentCache()

        def integrate(day: int) -> Any:
            arc = self.store[f"arc{now}-{day}"]
            forces = self._forces(estimate, arc.start)
            return [
                linearize(forces, satellite, arc.environment, arc.active, known)
                for satellite, known in zip(arc.satellites, arc.perturbations, strict=True)
            ]

        def reduce(day: int) -> Reduced:
            arc = self.store[f"arc{now}-{day}"]
            covariance = noise.range_rate_covariance(arc, self.options, state.noise_ratio, state.spectrum)
            block = equations.arc_block(
                arc, self.store[f"orbits{now}-{day}"], covariance, self.reference, self.options, segments
            )
            reduced = streaming.eliminate(block, variance[day])
            if not np.isfinite(reduced.residual).all():
                raise InputError(
                    f"{arc_fit.own_names(arc)[0][-10:]}: the orbit or a force is not finite. Check that "
                    "day's data and the models."
                )
            if found := diagnosis.undetermined(
                diagnosis.own_weakness(np.asarray(reduced.factor)), arc_fit.own_names(arc)
            ):
                raise UndeterminedError(found, "Give them a tighter prior, or leave out that day.")
            return dataclasses.replace(reduced, design=block.design)  # its segments share their arrays

        with self._timed("integrate"):
            self._each_day(f"iteration {now + 1}: orbits", f"orbits{now}", state.days, integrate)
        with self._timed("normals"):
            self._each_day(f"iteration {now + 1}: equations", f"block{now}", state.days, reduce)

    def _accumulate(self, state: _State, stream: streaming.Stream, empty: Normals) -> Normals:
        label, key = f"iteration {state.iteration + 1}: normals", f"normals{state.iteration}-{empty.dtype}"
        first, normals = self.store.get(key, (0, empty))

        def checkpoint(done: int) -> None:
            if done < len(state.days):
                normals.collect()
                self.store[key] = done, normals
            self.progress(label, done, len(state.days))

        begin = time.perf_counter()
        self.progress(label, first, len(state.days))
        stream.accumulate(normals, first, checkpoint)
        self.seconds["normals"] += (elapsed := time.perf_counter() - begin)
        self.seconds["solve"] -= elapsed
        return normals

    def _estimate_variances(self, state: _State, stream: streaming.Stream, step: np.ndarray) -> float:
        """Update the variance factors, and return the largest change of a logarithm."""
        assert state.solver.covariance is not None
        self.progress(f"iteration {state.iteration + 1}: variance components", 0, 1)
        parts = stream.components(step, state.solver.covariance, state.solver.rank, self._sweeps)
        changes = [
            np.abs(np.log(new.variance / old)).max() for new, old in zip(parts, state.variance, strict=True)
        ]
        state.variance, state.redundancy = (
            [np.asarray(part.variance) for part in parts],
            [np.asarray(part.redundancy) for part in parts],
        )
        variance, redundancy = self.workers.gather(state.variance), self.workers.gather(state.redundancy)
        ranging, accelerometer = (
            pooled(variance, redundancy, g) for g in (equations.RANGE_RATE, equations.ACCELEROMETER)
        )
        if ranging and accelerometer:
            state.noise_ratio = accelerometer / ranging
        return float(max(self.workers.gather(changes)))

    def _estimate_spectrum(self, state: _State, stream: streaming.Stream, step: np.ndarray) -> float:
        """Update the range rate's spectrum, and return the largest change of a logarithm."""
        now, covariance, spectrum = state.iteration, state.solver.covariance, state.spectrum
        assert covariance is not None and spectrum is not None
        self.progress(f"iteration {now + 1}: noise spectrum", 0, 1)

        def as_field(change: np.ndarray) -> GravityField:
            c, s = state.solver.numbering.unpack(change)
            return GravityField(c, s, self.reference.gm, self.reference.radius)

        def sums(index: int) -> np.ndarray:
            day = state.days[index]
            arc, orbits, block = (
                self.store[f"arc{now}-{day}"],
                self.store[f"orbits{now}-{day}"],
                stream.load(day),
            )
            series = residual_and_responses(arc, orbits, block, step, covariance.root_times, as_field)
            used, new = (np.asarray(v)[equations.RANGE_RATE] for v in (block.variance, state.variance[index]))
            lags = noise.range_rate_covariance(arc, self.options, state.noise_ratio, spectrum)
            return band_sums(*series, arc.range_rate_weight, lags, (used, new))

        state.spectrum, change = spectrum.updated(
            self.workers.gather(self.workers.map(sums, range(len(state.days))))
        )
        return change

    @staticmethod
    def _sweeps(block: Reduced) -> int:
        return _NOISE_SWEEPS if block.count[equations.ACCELEROMETER] else 1

    def _step(self, state: _State, stream: streaming.Stream, step: np.ndarray) -> float:
        """Move every arc, and return the farthest that an orbit moved."""
        now, options = state.iteration, self.options
        c, s = state.solver.numbering.unpack(step)
        change = GravityField(c, s, self.reference.gm, self.reference.radius)

        def move(day: int) -> Arc:
            own = np.asarray(streaming.own_parameters(stream.load(day), step))
            arc = arc_fit.stepped(
                self.store[f"arc{now}-{day}"], self.store[f"orbits{now}-{day}"], own, change
            )
            if state.frozen:
                return arc
            least = np.sqrt(
                equations.LEAST_VARIANCE
                * noise.range_rate_covariance(arc, options, state.noise_ratio, state.spectrum)[0]
            )
            return arc_fit.reweighted(arc, least, options.position_floor, options.outlier_threshold)

        self._each_day(f"iteration {now + 1}: fitting", f"arc{now + 1}", state.days, move)
        moved = float(
            np.max(self.workers.gather([self.store[f"arc{now + 1}-{day}"].moved for day in state.days]))
        )
        if not moved < _DIVERGED:
            raise InputError(
                f"The iteration diverges: an orbit moved by {moved / 1e3:.0f} km. Check that the reference field is "
                "a whole field of the Earth, and that --background and --non-gravitational suit the data."
            )
        return moved

    def export_normals(self, state: _State, save: Callable[[FieldNormals], None]) -> None:
        solver = state.solver
        estimate = self.reference.plus(solver.numbering.unpack(solver.estimate))
        for done, day in enumerate(state.days):
            self.progress("saving normals", done, len(state.days))
            start, block = (
                self.store[f"arc{state.iteration}-{day}"].start,
                self.store[f"block{state.iteration - 1}-{day}"],
            )
            save(FieldNormals.of_block(block, state.step, solver.numbering, estimate, start))

    def solution(self, state: _State) -> Solution:
        solver, options = state.solver, self.options
        assert solver.covariance is not None
        size = len(solver.estimate)
        # A single pass takes the field as known for the arcs' sigmas, which saves it a pass through the data.
        probes = (
            solver.covariance.root_times(standard_probes(size, 0))
            if options.iterations > 1
            else np.zeros((size, 0))
        )

        def fit(index: int) -> DayFit:
            block = self.store[f"block{state.iteration - 1}-{state.days[index]}"]
            redundancy = block.count if state.redundancy is None else state.redundancy[index]
            arc = self.store[f"arc{state.iteration}-{state.days[index]}"]
            return arc_fit.day_fit(
                arc,
                np.asarray(streaming.own_root(block, probes)),
                state.variance[index],
                np.asarray(redundancy),
            )

        with self._timed("solve"):
            fits = self.workers.gather(self.workers.map(fit, range(len(state.days))))
        if not state.converged and options.iterations > 1:
            warnings.warn(
                f"The solution has not converged in {options.iterations} iterations. Raise --iterations.",
                DataWarning,
                stacklevel=3,
            )
        estimate = self.reference.plus(solver.numbering.unpack(solver.estimate))
        factor = pooled(
            [day.variance for day in fits], [day.redundancy for day in fits], equations.RANGE_RATE
        )
        return Solution(
            field=estimate.with_sigmas(solver.numbering.unpack(np.sqrt(solver.covariance.variance))),
            reference=self.reference,
            min_degree=options.min_degree,
            max_degree=options.max_degree,
            days=sorted(fits, key=lambda day: day.start),
            iterations=state.iteration,
            converged=state.converged,
            accumulations=solver.accumulations,
            gradient_passes=solver.passes,
            precision="mixed" if solver.covariance.dtype == np.float32 else "double",
            sigma_source="order-wise blocks" if options.solver == "iterative" else "full normal matrix",
            kaula_variance=float(solver.kaula_variance) if options.regularization == "kaula" else None,
            seconds=dict(self.seconds),
            range_rate_spectrum=np.stack([KNOTS, state.spectrum.asd * np.sqrt(factor or 1)])
            if state.spectrum
            else None,
        )
