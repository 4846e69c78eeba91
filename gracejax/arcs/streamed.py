"""The streamed driver: one arc at a time on each worker, with everything that belongs to an arc in a store.

So memory does not grow with the number of arcs if the store is on disk, and a stopped run goes on where its store
ends. The normals are summed in the first iteration, and once more when the weights have settled; while a noise
spectrum is being estimated, they are summed in every iteration.
"""

import contextlib
import dataclasses
import functools
import time
from collections import defaultdict
from collections.abc import Callable, Iterator, MutableMapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Float

from gracejax.arcs import reweighting
from gracejax.arcs.arc import Arc
from gracejax.arcs.equations import Equations
from gracejax.arcs.layout import ArcState, shared_unknowns
from gracejax.arcs.model import Model, Step
from gracejax.arcs.noise_estimation import NoiseKind, noise_kind, noise_statistics
from gracejax.arcs.results import UNTOUCHED, Adjustment, ArcFit, touched_by_name
from gracejax.errors import InputError, UndeterminedError
from gracejax.estimation import Noise, Unknown, diagnosis, streaming
from gracejax.estimation.block import Reduced
from gracejax.estimation.gauss_newton import Iteration, Outcome, gauss_newton
from gracejax.estimation.least_squares import REMEDY, standard_probes
from gracejax.estimation.normals import Normals
from gracejax.estimation.shared_prior import SharedPrior
from gracejax.estimation.shared_solver import SharedSolver
from gracejax.estimation.variance_components import Components
from gracejax.estimation.workers import Workers
from gracejax.forces import Force
from gracejax.frames import iso_time
from gracejax.settings.adjustment import AdjustmentOptions

Progress = Callable[[str, int, int], None]
Key = tuple[int, int]
"""The number of an arc's source, and its place among that source's arcs."""


class Head(NamedTuple):
    """What all processes know of an arc."""

    key: Key
    start: int
    shared: list[Unknown]
    observed: dict[str, bool]
    """For the variance group of each measurement, whether that has any readings."""
    noise: dict[NoiseKind, Noise]
    """The noise models that are to be estimated."""


@dataclass
class RunState:
    """What one iteration hands to the next, besides the states of the arcs."""

    solver: SharedSolver
    noise: dict[NoiseKind, Noise]
    step: Float[np.ndarray, " parameter"]
    factors: dict[str, Any] = field(default_factory=dict)
    has_final_normals: bool = False


@dataclass
class StreamedRun:
    """Call `read`, `begin`, `iterate` and `result`, in that order."""

    equations: Equations
    options: AdjustmentOptions
    store: MutableMapping[str, Any]
    workers: Workers
    on_progress: Progress | None = None
    remedy: str = REMEDY
    """For shared parameters that the data leave undetermined."""
    seconds: dict[str, float] = field(default_factory=lambda: defaultdict(float))
    heads: list[Head] = field(init=False)
    keys: list[Key] = field(init=False)
    """This process's arcs."""
    model: Model = field(init=False)
    state: RunState = field(init=False)
    iteration: Iteration = field(init=False)

    def progress(self, stage: str, done: int, total: int) -> None:
        if self.on_progress is not None:
            self.on_progress(stage, done, total)

    @contextlib.contextmanager
    def _timed(self, stage: str) -> Iterator[None]:
        begin = time.perf_counter()
        yield
        self.seconds[stage] += time.perf_counter() - begin

    def _each(self, label: str, kind: str, keys: Sequence[Any], work: Callable[[Any], Any]) -> None:
        """Store the result of `work` for each key that the store lacks."""
        done: list[Any] = []
        self.progress(label, 0, len(keys))

        def run(key: Any) -> None:
            if _entry(kind, key) not in self.store:
                self.store[_entry(kind, key)] = work(key)
            done.append(key)
            self.progress(label, len(done), len(keys))

        self.workers.map(run, keys)

    def _load(self, kind: str, key: Key) -> Any:
        return self.store[_entry(kind, key)]

    def read(self, load: Callable[[int], Sequence[Arc]], sources: int) -> list[Head]:
        """Put the arcs of each source into the store; `load` gives them by its number."""

        def prepare(source: int) -> list[Head]:
            heads = []
            for place, arc in enumerate(load(source)):
                self.store[_entry("arc", (source, place))] = arc
                observed = {m.sensor.group.name: bool(m.weight.any()) for m in arc.measurements}
                noise = {
                    noise_kind(arc, m): m.sensor.noise
                    for m in arc.measurements
                    if m.sensor.noise.is_estimated
                }
                heads.append(Head((source, place), int(arc.start), shared_unknowns(arc), observed, noise))
            return heads

        with self._timed("read"):
            mine = self.workers.share(range(sources))
            self._each("reading", "heads", mine, prepare)
        heads = [head for source in mine for head in self.store[_entry("heads", source)]]
        self.keys, self.heads = (
            [head.key for head in heads],
            sorted(self.workers.gather(heads), key=lambda h: h.key),
        )
        return self.heads

    def begin(self, forces: Sequence[Force], epoch: int | None = None) -> None:
        """Gather the shared unknowns of the forces on all satellites and of the arcs."""
        epoch = min(head.start for head in self.heads) if epoch is None else epoch
        self.model = Model.of(
            forces, (unknown for head in self.heads for unknown in head.shared), np.int64(epoch)
        )

    def iterate(self) -> None:
        """Gauss-Newton to the end, from where the store left off."""
        size = self.model.columns.size
        bounds = self.model.order_bounds if self.options.solver == "iterative" else (0, size)
        solver = SharedSolver.begin(SharedPrior.of(self.model.columns), bounds, self.options.precision)
        noise = {kind: model for head in reversed(self.heads) for kind, model in head.noise.items()}
        state, iteration = self.store.get("state") or (RunState(solver, noise, np.zeros(size)), None)
        self.state, self.iteration = gauss_newton(
            self._step, state, self.options.iterations, self._loop, iteration
        )
        self.model = self.model.at(self.state.solver.estimate)

    def _loop(self, running: Callable[[Any], Any], advance: Callable[[Any], Any], carry: Any) -> Any:
        """Between iterations, the state goes into the store, and what it outdates leaves."""
        while running(carry := advance(carry)):
            self.store["state"] = carry
            outdated = [f"{kind}{carry[1].count - 1}" for kind in ("state", "linear", "block", "normals")]
            for entry in [entry for entry in self.store if entry.split("-")[0] in outdated]:
                del self.store[entry]
        return carry

    def _arc(self, key: Key, count: int, run: RunState) -> tuple[Arc, ArcState]:
        """An arc, and its state after `count` iterations."""
        arc = self._load("arc", key)
        if not count:
            return arc, ArcState.begin(arc, self.equations.layout(arc, self.model))
        noise = tuple(
            run.noise.get(noise_kind(arc, m)) if m.sensor.noise.is_estimated else None
            for m in arc.measurements
        )
        return arc, dataclasses.replace(
            self._load(f"state{count}", key)[0], factors=run.factors, estimated_noise=noise
        )

    def _step(self, run: RunState, count: int, frozen: bool) -> tuple[RunState, Outcome]:
        model = self.model.at(run.solver.estimate) if count else self.model
        stream = streaming.Stream(
            functools.partial(self._load, f"block{count}"), self.keys, len(run.step), self.workers
        )
        self._linearize(run, count, model)
        with self._timed("solve"):
            run.step = self._solve(run, count, frozen, stream)
            components, change, factors = dict[Key, Components](), 0.0, run.factors
            if not frozen:
                components, change, factors = self._estimate_variances(run, count, stream)
        with self._timed("integrate"):
            self._move(run, count, model, components, factors)
        distances, statistics, strides = zip(
            *self.workers.gather([self._summary(key, count + 1) for key in self.keys]), strict=True
        )
        run.factors = factors
        for kind, noise in run.noise.items():
            if found := [each[kind] for each in statistics if kind in each]:
                run.noise[kind], noise_change = noise.updated(
                    np.sum(found, axis=0), float(factors[kind.group] or 1)
                )
                change = max(change, noise_change)
        dense = slice(len(run.step) - model.dense.size, None)
        stride = np.max([*strides, *np.abs(run.step[dense] / self._sigma(run)[dense])])
        return run, reweighting.outcome(np.float64(change), np.max(distances), stride)

    def _summary(self, key: Key, count: int) -> tuple[float, dict[NoiseKind, np.ndarray], float]:
        state, statistics, stride = self._load(f"state{count}", key)
        return float(state.moved), statistics, stride

    def _linearize(self, run: RunState, count: int, model: Model) -> None:
        equations = self.equations.renewed()

        def integrate(key: Key) -> Any:
            arc, state = self._arc(key, count, run)
            if not count:
                model.check_span(arc)
            return equations.linearize(arc, state, model)

        def reduce(key: Key) -> Reduced:
            arc, state = self._arc(key, count, run)
            block = equations.block(arc, state, model, self._load(f"linear{count}", key))
            reduced, own, day = (
                streaming.eliminate(block, state.variance),
                equations.layout(arc, model).own,
                _day(arc),
            )
            if not np.isfinite(reduced.residual).all():
                raise InputError(
                    f"{day}: an orbit, a force or a sensor is not finite. Check that arc's data and the models."
                )
            weakness = diagnosis.own_weakness(np.asarray(reduced.factor))
            if found := diagnosis.undetermined(weakness, [f"{label}:{day}" for label in own.labels()]):
                raise UndeterminedError(found, "Give them a tighter prior, or leave out that arc.")
            if not count:
                touched = np.asarray(block.local)[: len(block.local) - own.size].any(axis=0)
                self.store[_entry("touched", key)] = touched_by_name(own, np.asarray(touched))
            return dataclasses.replace(reduced, design=block.design)  # its segments share their arrays

        with self._timed("integrate"):
            self._each(f"iteration {count + 1}: orbits", f"linear{count}", self.keys, integrate)
        with self._timed("normals"):
            self._each(f"iteration {count + 1}: equations", f"block{count}", self.keys, reduce)
        if not count:
            _refuse_untouched(self.workers.gather([self._load("touched", key) for key in self.keys]))

    def _solve(self, run: RunState, count: int, frozen: bool, stream: streaming.Stream) -> np.ndarray:
        solver, columns = run.solver, self.model.columns
        if not columns.size:
            return run.step
        # A changing spectrum outdates the covariance, from which its redundancies come.
        if count and (run.has_final_normals or not (frozen or run.noise)):
            self.progress(f"iteration {count + 1}: solving", 0, 1)
            return solver.step_without_normals(stream, bool(frozen))
        run.has_final_normals = bool(frozen)
        accumulate = functools.partial(self._accumulate, count, stream)
        step = solver.step_with_normals(stream, accumulate, bool(frozen), self.options.iterations > 1)
        assert solver.covariance is not None and solver.touched is not None
        _refuse_untouched([touched_by_name(columns, solver.touched)])
        if step is None:
            raise UndeterminedError(
                diagnosis.undetermined(solver.covariance.weakness, columns.labels()), self.remedy
            )
        return step

    def _accumulate(self, count: int, stream: streaming.Stream, empty: Normals) -> Normals:
        label, entry = f"iteration {count + 1}: normals", f"normals{count}-{empty.dtype}"
        first, normals = self.store.get(entry, (0, empty))

        def checkpoint(done: int) -> None:
            if done < len(self.keys):
                normals.collect()
                self.store[entry] = done, normals
            self.progress(label, done, len(self.keys))

        begin = time.perf_counter()
        self.progress(label, first, len(self.keys))
        stream.accumulate(normals, first, checkpoint)
        self.seconds["normals"] += (elapsed := time.perf_counter() - begin)
        self.seconds["solve"] -= elapsed
        return normals

    @staticmethod
    def _sigma(run: RunState) -> Float[np.ndarray, " parameter"]:
        return np.zeros(0) if run.solver.covariance is None else np.sqrt(run.solver.covariance.variance)

    @staticmethod
    def _root_times(run: RunState, vectors: np.ndarray) -> np.ndarray:
        return vectors if run.solver.covariance is None else run.solver.covariance.root_times(vectors)

    def _estimate_variances(
        self, run: RunState, count: int, stream: streaming.Stream
    ) -> tuple[dict[Key, Components], float, dict[str, Any]]:
        """Each arc's new variance factors, how much their logarithms changed, and the pooled factors."""
        self.progress(f"iteration {count + 1}: variance components", 0, 1)
        layouts = {key: self.equations.layout(self._load("arc", key), self.model) for key in self.keys}
        probes = self._root_times(run, standard_probes(len(run.step), 0))
        rank = float(run.solver.prior.rank(self._sigma(run) ** 2))
        parts = stream.components(
            run.step, probes, rank, lambda key: reweighting.sweep_settings(layouts[key], self.model)
        )
        found = dict(zip(self.keys, parts, strict=True))
        table = self.workers.gather(
            [(key, layouts[key].names, np.array(stream.load(key).variance), *found[key]) for key in self.keys]
        )
        names, before, after, redundancy = map(np.concatenate, list(zip(*sorted(table), strict=True))[1:])
        change = reweighting.variance_change(names.tolist(), before, after, redundancy)
        pooled = reweighting.pooled_factors(names.tolist(), after, redundancy)
        return found, float(change), {name: np.array(factor) for name, factor in pooled.items()}

    def _move(
        self,
        run: RunState,
        count: int,
        model: Model,
        components: dict[Key, Components],
        factors: dict[str, Any],
    ) -> None:
        """Step every arc. One that has new `components` also gets new weights against outliers."""
        equations, shared, after = self.equations, model.step(run.step), model.at(run.solver.estimate)

        def move(key: Key) -> tuple[ArcState, dict[NoiseKind, np.ndarray], float]:
            (arc, state), block = self._arc(key, count, run), self._load(f"block{count}", key)
            linear = self._load(f"linear{count}", key)

            def stepped(step: Step, further: Any = 0.0) -> ArcState:
                own = np.asarray(streaming.own_parameters(block, step.vector)) + further
                return jax.device_get(equations.advance(arc, state, model, linear, own, step))

            new, statistics = stepped(shared), {}
            if key in components:
                variance, redundancy = components[key]
                new = dataclasses.replace(new, variance=variance, redundancy=redundancy, factors=factors)
            if key in components and (count or not equations.orbits_lag):
                residuals = jax.device_get(equations.residuals(arc, new, after))

                def drawn(vector: np.ndarray, further: np.ndarray) -> Sequence[Any]:
                    step = run.step + self._root_times(run, vector)
                    return equations.residuals(
                        arc, stepped(model.step(step), further), model.at(model.estimate + step)
                    )

                statistics = noise_statistics(
                    arc, state, equations.layout(arc, model), block, variance, residuals, drawn
                )
                weights = reweighting.outlier_weights(
                    arc, new.noises(arc), residuals, self.options.outlier_threshold
                )
                new = dataclasses.replace(new, weights=jax.device_get(weights))
            return new, statistics, float(reweighting.own_stride(block))

        self._each(f"iteration {count + 1}: fitting", f"state{count + 1}", self.keys, move)

    def last_blocks(self) -> Iterator[tuple[Arc, Reduced]]:
        """This process's arcs with their final equations, which were set up before the last step."""
        return (
            (self._load("arc", key), self._load(f"block{self.iteration.count - 1}", key)) for key in self.keys
        )  # type: ignore[operator]

    def result(
        self, summarize: Callable[[Arc, ArcFit], Any] | None = None, with_shared_errors: bool = True
    ) -> tuple[Adjustment, list[Any]]:
        """The adjustment, and what `summarize` makes of each arc; if it is given, no covariances are kept.

        Without `with_shared_errors` the arcs' sigmas take the shared parameters as known, which saves a pass.
        """
        run, count, model = self.state, int(self.iteration.count), self.model  # type: ignore[arg-type]
        probes = self._root_times(run, standard_probes(len(run.step), 0))[
            :, : None if with_shared_errors else 0
        ]

        def fit(key: Key) -> tuple[Key, ArcFit, Any]:
            (arc, state), block = self._arc(key, count, run), self._load(f"block{count - 1}", key)
            if count == 1:
                state = dataclasses.replace(state, redundancy=np.array(block.count))
            state, further = self.equations.conclude(arc, state, model)
            residuals, root = jax.device_get(
                (self.equations.residuals(arc, state, model), streaming.own_root(block, probes))
            )
            found = ArcFit.of(arc, state, self.equations.layout(arc, model), residuals, root, further)
            summary = summarize(arc, found) if summarize else None
            found = dataclasses.replace(found, root=None) if summarize else found
            return (
                key,
                jax.tree.map(np.copy, found),
                summary,
            )  # the store may have mapped its arrays from a file

        with self._timed("solve"):
            _, fits, summaries = zip(
                *sorted(self.workers.gather(self.workers.map(fit, self.keys)), key=lambda x: x[0]),
                strict=True,
            )
        root = None if summarize or run.solver.covariance is None else run.solver.covariance.root
        adjustment = Adjustment(
            list(fits), model, self._sigma(run), root, run.solver.prior.factors, self.iteration
        )
        return adjustment, list(summaries)


def _entry(kind: str, key: Key | int) -> str:
    return "-".join(map(str, (kind, *np.atleast_1d(key))))


def _day(arc: Arc) -> str:
    return iso_time(int(arc.start)).removesuffix("T00:00:00")


def _refuse_untouched(touched: Sequence[dict[str, Any]]) -> None:
    names = dict.fromkeys(name for each in touched for name in each)
    if untouched := [name for name in names if not any(each.get(name) for each in touched)]:
        raise UndeterminedError(untouched, UNTOUCHED)
