"""The streamed driver: one arc at a time on each worker, with everything that belongs to an arc in a store.

The store decides what stays on the device, and a stopped run goes on where its store ends. A field of high degree
is first estimated to a low one, which settles the orbits and the weights cheaply, so that its full normals are
summed once. Any other normals are summed in the first iteration and once more when the weights have settled.
They are summed again while an estimated spectrum or process still changes much.
"""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import jax
import numpy as np

from gracejax.arcs import reweighting
from gracejax.arcs.arc import Arc
from gracejax.arcs.equations import Equations
from gracejax.arcs.field_process import FieldProcess, WithProcess
from gracejax.arcs.jobs import Jobs, placed
from gracejax.arcs.layout import ArcState, shared_unknowns
from gracejax.arcs.model import Model, Step
from gracejax.arcs.noise_estimation import noise_kind, noise_statistics
from gracejax.arcs.odd_spectra import levels_of
from gracejax.arcs.plan import LOW_DEGREE, Plan, Stage, plan_of
from gracejax.arcs.results import UNTOUCHED, touched_by_name
from gracejax.arcs.run_state import (
    ArcVariances,
    Head,
    Key,
    Moved,
    RunState,
    pooled_variances,
    update_own_spectra,
)
from gracejax.arcs.variational.equations import Variational, without_band
from gracejax.data.device import has_fast_bfloat16
from gracejax.errors import InputError, UndeterminedError
from gracejax.estimation import diagnosis, streaming
from gracejax.estimation.block import Reduced
from gracejax.estimation.gauss_newton import Iteration, Outcome, gauss_newton
from gracejax.estimation.least_squares import REMEDY
from gracejax.estimation.normals import Normals
from gracejax.estimation.shared_prior import SharedPrior
from gracejax.estimation.shared_solver import SharedSolver
from gracejax.forces import Force
from gracejax.frames import iso_time
from gracejax.settings.adjustment import AdjustmentOptions

_FIRST_JUDGED = 2  # the third iteration
_OUTDATING = 0.5  # change of a log variance of the process, or of a band of a spectrum
_UNEXPLAINED = (
    0.01  # of the weighted squares: if the high degrees explain more, the weights are estimated again
)


@dataclass
class StreamedRun:
    """One adjustment by the streamed driver. Call `read`, `begin` and `iterate`, and then `streamed_results`."""

    equations: Equations
    options: AdjustmentOptions
    jobs: Jobs
    remedy: str = REMEDY
    """What the error advises if the data leave shared parameters undetermined."""
    process: FieldProcess | None = None
    """Gravity that each arc has of its own, with the prior from which the iteration starts."""
    judge: Callable[[Sequence[ArcVariances]], dict[Key, Any]] = lambda arcs: {}
    """A function that gives a reason for each arc that is to be left out, judged by the variance factors of all."""
    heads: list[Head] = field(init=False)
    keys: list[Key] = field(init=False)
    """The keys of this process's arcs."""
    model: Model = field(init=False)
    plan: Plan = field(init=False)
    state: RunState = field(init=False)
    iteration: Iteration = field(init=False)

    def read(self, load: Callable[[int], Sequence[Arc]], sources: int) -> list[Head]:
        """Put the arcs of each source into the store; `load` gives them by its number."""

        def prepare(source: int) -> list[Head]:
            heads = []
            for place, arc in enumerate(load(source)):
                self.jobs.save("arc", (source, place), arc)
                observed = {m.sensor.group.name: bool(m.weight.any()) for m in arc.measurements}
                noise = {
                    noise_kind(arc, m): m.sensor.noise
                    for m in arc.measurements
                    if m.sensor.noise.is_estimated
                }
                readings = sum(m.channels * int(np.count_nonzero(m.weight)) for m in arc.measurements)
                heads.append(
                    Head(
                        (source, place),
                        int(arc.start),
                        arc.names,
                        shared_unknowns(arc),
                        observed,
                        readings,
                        noise,
                        without_band(arc),
                    )
                )
            return heads

        with self.jobs.timed("read"):
            mine = self.jobs.workers.share(range(sources))
            self.jobs.fill("reading", "heads", mine, prepare)
        heads = [head for source in mine for head in self.jobs.load("heads", source)]
        self.keys, self.heads = (
            [head.key for head in heads],
            sorted(self.jobs.workers.gather(heads), key=lambda h: h.key),
        )
        return self.heads

    def begin(self, forces: Sequence[Force], epoch: int | None = None) -> None:
        """Gather the shared unknowns of the forces on all satellites and of the arcs, and make the plan."""
        epoch = min(head.start for head in self.heads) if epoch is None else epoch
        self.model = Model.of(
            forces, (unknown for head in self.heads for unknown in head.shared), np.int64(epoch)
        )
        causes = [head.without_band for head in self.heads]
        self.plan = plan_of(
            self.model.degrees,
            self.options,
            fast_bfloat16=has_fast_bfloat16(),
            can_start_low=all(force.numbering.min_degree <= LOW_DEGREE for force in self.model.harmonics),
            without_band=None if None in causes else causes[0],
        )

    def iterate(self) -> None:
        """Run the Gauss-Newton iteration to its end, from where the store left off."""
        noise = {kind: model for head in reversed(self.heads) for kind, model in head.noise.items()}
        is_low = len(self.plan.stages) > 1
        solver = self._solver(is_low)
        state, iteration = self._checkpoint() or (
            RunState(solver, noise, solver.estimate, self.process, is_low=is_low),
            None,
        )
        self.keys = [key for key in self.keys if key not in state.discarded]
        self.state, self.iteration = gauss_newton(
            self._step, state.copy(), self.options.iterations, self._loop, iteration
        )
        if self.state.is_low:  # only a diverging iteration ends there
            self.model = self._low_model
        self.model = self.model.at(self.state.solver.estimate)

    def _checkpoint(self) -> tuple[RunState, Iteration] | None:
        """Where a stopped run stood. Processes whose stores end in different iterations all begin again."""
        stored = self.jobs.store.get("state")
        if len(set(self.jobs.workers.gather([stored and int(stored[1].count)]))) == 1:
            return stored
        self.jobs.drop(*({entry.split("-")[0] for entry in self.jobs.store} - {"arc", "heads", "findings"}))
        return None

    @functools.cached_property
    def _low_model(self) -> Model:
        return self.model.up_to(LOW_DEGREE)

    def _stage(self, is_low: bool) -> Stage:
        return self.plan.stages[0 if is_low else -1]

    def _solver(self, is_low: bool) -> SharedSolver:
        model = self._low_model if is_low else self.model
        stage = self._stage(is_low)
        return SharedSolver.begin(
            SharedPrior.of(model.columns),
            self.options.precision,
            stage.precision,
            model.levels if stage.staircase else None,
            model.order_bounds if stage.by_order else None,
        )

    def _loop(self, running: Callable[[Any], Any], advance: Callable[[Any], Any], carry: Any) -> Any:
        """The loop of the iteration. After each turn it stores the state, and drops what that outdates."""
        while running(carry := advance(carry)):
            self.jobs.store["state"] = carry[0].copy(), carry[1]
            self.jobs.drop(*(f"{kind}{carry[1].count - 1}" for kind in ("state", "linear", "block")))
        return carry

    def _raise_degree(self, run: RunState) -> None:
        low, run.solver = run.solver, self._solver(is_low=False)
        run.solver.estimate[self.model.degrees <= LOW_DEGREE] = low.estimate
        run.solver.prior = dataclasses.replace(run.solver.prior, variance=low.prior.variance)
        run.solver.passes = low.passes
        run.solver.fallbacks = low.fallbacks
        run.is_low = False

    def equations_with(self, process: FieldProcess | None, is_low: bool = False) -> Equations:
        """The equations of a stage, in which each arc also has that process, if there is one."""
        if not isinstance(self.equations, Variational):
            return self.equations
        stage = self._stage(is_low)
        plain = dataclasses.replace(self.equations, staircase_degree=stage.degree * stage.staircase)
        return plain if process is None else WithProcess(plain, process)

    def arc_after(self, key: Key, count: int, run: RunState) -> tuple[Arc, ArcState]:
        """An arc, and its state after `count` iterations."""
        arc = self.jobs.load("arc", key)
        if not count:
            return arc, ArcState.begin(arc, self.equations.layout(arc, self.model))
        noise = tuple(
            run.noise.get(noise_kind(arc, m)) if m.sensor.noise.is_estimated else None
            for m in arc.measurements
        )
        if key in run.own_spectra:
            noise = run.own_spectra[key], *noise[1:]
        return arc, dataclasses.replace(self.jobs.load(f"state{count}", key)[0], estimated_noise=noise)

    def _step(self, run: RunState, count: int, frozen: bool) -> tuple[RunState, Outcome]:
        is_raised = run.is_low and (frozen or 2 * count >= self.options.iterations)
        if is_raised:
            self._raise_degree(run)
        model = (self._low_model if run.is_low else self.model).at(run.solver.estimate)
        stream = streaming.Stream(
            functools.partial(self.jobs.load, f"block{count}"),
            self.keys,
            model.columns.size,
            self.jobs.workers,
            lambda stage, done, total: self.jobs.progress(f"iteration {count + 1}: {stage}", done, total),
        )
        self._linearize(run, count, model)
        with self.jobs.timed("solve"):
            run.step = self._solve(run, count, frozen, stream, model)
            variances = [] if frozen else self._estimate_variances(run, stream, model)
        change, factors = (0.0, run.factors) if frozen else pooled_variances(variances)
        dense = slice(len(run.step) - model.dense.size, None)
        stride = np.abs(run.step[dense] / run.sigma[dense]).max(initial=0)
        with self.jobs.timed("integrate"):
            self._move(run, count, model, {arc.key: arc for arc in variances}, factors, stride)
        moved: dict[Key, Moved] = dict(
            self.jobs.workers.gather(
                [(key, self.jobs.load(f"state{count + 1}", key)[1]) for key in self.keys]
            )
        )
        run.factors = factors
        run.is_outdated = False
        if not frozen and run.process is not None and run.process.shares is not None:
            with self.jobs.timed("solve"):
                run.process, process_change = run.process.updated(self._process_statistics(run, stream))
            change, run.is_outdated = max(change, process_change), process_change > _OUTDATING
        for kind, noise in run.noise.items():
            if found := [each.statistics[kind] for each in moved.values() if kind in each.statistics]:
                run.noise[kind], noise_change = noise.updated(
                    np.sum(found, axis=0), float(factors[kind.group] or 1)
                )
                change = max(change, noise_change)
                run.is_outdated |= noise_change > _OUTDATING
        change = max(change, update_own_spectra(run, moved))
        distance = np.max([each.distance for each in moved.values()])
        stride = np.max([stride, *(each.stride for each in moved.values())])
        # Variance factors take a few iterations to tell a bad arc from those that it has pulled along.
        is_due = count >= _FIRST_JUDGED or reweighting.outcome(np.float64(change), distance, stride).settled
        if not frozen and is_due and (discarded := self.judge(variances)):
            run.discarded |= discarded
            run.is_outdated, change = True, np.inf
            self.keys = [key for key in self.keys if key not in discarded]
        # On average, each coefficient that fits only noise explains one.
        excess = run.solver.explained - np.count_nonzero(model.degrees > LOW_DEGREE)
        unsettled = is_raised and excess > _UNEXPLAINED * sum(head.readings for head in self.heads)
        run.has_final_normals &= not unsettled
        outcome = reweighting.outcome(np.float64(change), distance, stride)
        return run, outcome._replace(unsettled=np.bool_(unsettled))

    def _linearize(self, run: RunState, count: int, model: Model) -> None:
        equations = self.equations_with(run.process, run.is_low).renewed()

        def integrate(key: Key) -> Any:
            arc, state = self.arc_after(key, count, run)
            if not count:
                model.check_span(arc)
            return equations.linearize(arc, state, model)

        def reduce(key: Key) -> Reduced:
            arc, state = self.arc_after(key, count, run)
            block = equations.block(arc, state, model, self.jobs.load(f"linear{count}", key))
            reduced, own, day = (
                streaming.eliminate(block, state.variance),
                equations.layout(arc, model).own,
                _day(arc),
            )
            if not np.isfinite(reduced.residual).all():
                raise InputError(
                    f"{day}: an orbit, a force or a sensor is not finite. Check that arc's data and the models."
                )
            weakness = diagnosis.own_weakness(reduced.factor)
            if found := diagnosis.undetermined(weakness, [f"{label}:{day}" for label in own.labels()]):
                raise UndeterminedError(found, "Give them a tighter prior, or leave out that arc.")
            if not count:
                touched = np.asarray(diagnosis.own_touched(block.local))
                self.jobs.save("touched", key, touched_by_name(own, touched))
            return dataclasses.replace(reduced, design=block.design)  # its segments share their arrays

        def rehearse(key: Key) -> None:
            """Take the arc through a step of zero, and drop the results."""
            (arc, state), zero = self.arc_after(key, count, run), np.zeros(model.columns.size)
            linear, block = (self.jobs.load(f"{kind}{count}", key) for kind in ("linear", "block"))
            if run.solver.staircase:
                streaming.normal_product(block, zero)
            equations.advance(arc, state, model, linear, equations.own_step(block, zero), model.step(zero))

        title = f"iteration {count + 1}"
        reduce_ahead = functools.partial(self.jobs.ensure, "block0", work=reduce)
        with self.jobs.timed("integrate"):
            self.jobs.fill(
                f"{title}: orbits", f"linear{count}", self.keys, integrate, None if count else reduce_ahead
            )
        with self.jobs.timed("normals"):
            self.jobs.fill(
                f"{title}: equations", f"block{count}", self.keys, reduce, None if count else rehearse
            )
        if not count:
            _refuse_untouched(self.jobs.workers.gather([self.jobs.load("touched", key) for key in self.keys]))

    def _solve(
        self, run: RunState, count: int, frozen: bool, stream: streaming.Stream, model: Model
    ) -> np.ndarray:
        solver, columns = run.solver, model.columns
        if not columns.size:
            return run.step
        if solver.covariance is not None and (run.has_final_normals or not (frozen or run.is_outdated)):
            return solver.step_without_normals(stream, bool(frozen))
        run.has_final_normals = bool(frozen)
        accumulate = functools.partial(self._accumulate, count, stream)
        step = solver.step_with_normals(stream, accumulate, bool(frozen), self.options.iterations > 1)
        assert solver.covariance is not None
        _refuse_untouched([touched_by_name(columns, solver.covariance.touched)])
        if step is None:
            raise UndeterminedError(
                diagnosis.undetermined(solver.covariance.weakness, columns.labels()), self.remedy
            )
        return step

    def _accumulate(self, count: int, stream: streaming.Stream, empty: Normals, staircase: bool) -> Normals:
        entry, store = f"normals{count}-{empty.precision}-{staircase}", self.jobs.store
        normals = store.get(entry, empty)
        with self.jobs.timed("normals"):
            stream.accumulate(normals, staircase, lambda: store.__setitem__(entry, normals))
        store.pop(entry, None)
        return normals

    def _estimate_variances(
        self, run: RunState, stream: streaming.Stream, model: Model
    ) -> list[ArcVariances]:
        """The new variance factors of the arcs of all processes."""
        layouts = {key: self.equations.layout(self.jobs.load("arc", key), model) for key in self.keys}
        heads = {head.key: head for head in self.heads}
        rank = float(run.solver.prior.rank(run.sigma**2))
        parts = stream.components(
            run.step, run.probes(), rank, lambda key: reweighting.sweep_settings(layouts[key], model)
        )
        mine = [
            ArcVariances(
                key,
                heads[key].start,
                heads[key].satellites,
                layouts[key].names,
                np.array(stream.load(key).variance),
                *map(np.asarray, part),
            )
            for key, part in zip(self.keys, parts, strict=True)
        ]
        return sorted(self.jobs.workers.gather(mine), key=lambda arc: arc.key)

    def _process_statistics(self, run: RunState, stream: streaming.Stream) -> list[Any]:
        vectors = np.c_[run.step, run.probes()]

        def statistics(key: Key) -> tuple[Key, Any]:
            assert run.process is not None
            block = stream.load(key)
            return key, run.process.statistics(block, streaming.image(block, vectors), key)

        found = self.jobs.workers.gather(stream.map("short-period levels", statistics))
        return [part for _, part in sorted(found, key=lambda pair: pair[0])]

    def _move(
        self,
        run: RunState,
        count: int,
        model: Model,
        variances: dict[Key, ArcVariances],
        factors: dict[str, Any],
        shared_stride: float,
    ) -> None:
        """Step every arc. One that has new `variances` also gets new weights against outliers."""
        equations, shared, after = (
            self.equations_with(run.process, run.is_low).renewed(),
            model.step(run.step),
            model.at(run.solver.estimate),
        )

        def move(key: Key) -> tuple[ArcState, Moved]:
            (arc, state), block = self.arc_after(key, count, run), self.jobs.load(f"block{count}", key)
            linear = self.jobs.load(f"linear{count}", key)

            def stepped(step: Step, further: Any = 0.0) -> ArcState:
                own = equations.own_step(block, step.vector) + further
                return placed(equations.advance(arc, state, model, linear, own, step))

            new = stepped(shared)
            statistics, levels = {}, None
            if key in variances:
                variance, redundancy = variances[key].variance, variances[key].redundancy
                own = reweighting.arc_factors(
                    factors, equations.layout(arc, model).names, variance, redundancy
                )
                new = dataclasses.replace(new, variance=variance, redundancy=redundancy, factors=own)
            if key in variances and (count or not equations.orbits_lag):
                residuals = jax.device_get(equations.residuals(arc, new, after))

                def drawn(vector: np.ndarray, further: np.ndarray) -> Sequence[Any]:
                    step = run.step + run.root_times(vector)
                    return equations.residuals(
                        arc, stepped(model.step(step), further), model.at(model.estimate + step)
                    )

                statistics = noise_statistics(
                    arc, state, equations.layout(arc, model), block, variance, residuals, drawn
                )
                if count and isinstance(equations, Variational):  # at first, a bad arc pulls the others along
                    levels = levels_of(arc, state, equations.layout(arc, model), variance, residuals)
                weights = reweighting.outlier_weights(
                    arc, new.noises(arc), residuals, self.options.outlier_threshold
                )
                new = dataclasses.replace(new, weights=jax.device_get(weights))
            stride = float(reweighting.own_stride(block))
            if max(stride, shared_stride) < reweighting.LINEAR and (
                carried := equations.carried(new, linear)
            ):
                self.jobs.save(f"linear{count + 1}", key, carried)
            return new, Moved(float(new.moved), stride, statistics, levels)

        self.jobs.fill(f"iteration {count + 1}: fitting", f"state{count + 1}", self.keys, move)


def _day(arc: Arc) -> str:
    return iso_time(int(arc.start)).removesuffix("T00:00:00")


def _refuse_untouched(touched: Sequence[dict[str, Any]]) -> None:
    names = dict.fromkeys(name for each in touched for name in each)
    if untouched := [name for name in names if not any(each.get(name) for each in touched)]:
        raise UndeterminedError(untouched, UNTOUCHED)
