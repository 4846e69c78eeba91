"""The streamed driver: one arc at a time on each worker, with everything that belongs to an arc in a store.

The store decides what stays on the device, and a stopped run goes on where its store ends. A field of high degree
is first estimated to a low one, which settles the orbits and the weights cheaply, so that its full normals are
summed once. Any other normals are summed in the first iteration and once more when the weights have settled.
They are summed again while an estimated spectrum or short-period prior still changes much.

A run with `ModelErrors` begins without them, and takes them up once the residuals depart from their stated spectrum.
"""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from gracejax.arcs import reweighting
from gracejax.arcs.arc import Arc
from gracejax.arcs.arc_step import ArcStep, SharedStep
from gracejax.arcs.equations import Equations
from gracejax.arcs.layout import ArcState
from gracejax.arcs.model import Model
from gracejax.arcs.noise_estimation import NoiseKind, current_noise
from gracejax.arcs.plan import LOW_DEGREE, Plan
from gracejax.arcs.results import UNTOUCHED, touched_by_name
from gracejax.arcs.run_state import (
    ArcVariances,
    Head,
    Key,
    ModelErrors,
    Moved,
    RunState,
    pooled_variances,
    update_own_spectra,
)
from gracejax.arcs.spectral_misfit import Misfit
from gracejax.arcs.stages import Stages
from gracejax.arcs.variational.equations import Variational
from gracejax.arcs.variational.short_period import ShortPeriodAsNoise, level_statistics, with_new_levels
from gracejax.errors import InputError, UndeterminedError
from gracejax.estimation import diagnosis, streaming
from gracejax.estimation.block import Reduced
from gracejax.estimation.gauss_newton import Iteration, Outcome, gauss_newton
from gracejax.estimation.least_squares import REMEDY
from gracejax.estimation.normals import Normals
from gracejax.forces import Force
from gracejax.frames import iso_time
from gracejax.runtime.jobs import Jobs
from gracejax.settings.adjustment import AdjustmentOptions

_FIRST_JUDGED = 2  # the third iteration
_OUTDATING = 0.5  # change of a log variance of the short-period prior, or of a band of a spectrum
_CHANGE_PER_SIGMA = 0.5  # the change of the weights that a step of the field counts as, by its RMS in sigmas
# Of the weighted squares: if the high degrees explain more, the weights are estimated again.
_UNEXPLAINED = 0.01


@dataclass
class StreamedRun:
    """One adjustment by the streamed driver. Call `read`, `begin` and `iterate`, and then `streamed_results`."""

    equations: Equations
    options: AdjustmentOptions
    jobs: Jobs
    remedy: str = REMEDY
    """What the error advises if the data leave shared parameters undetermined."""
    judge: Callable[[Sequence[ArcVariances]], dict[Key, Any]] = lambda arcs: {}
    """A function that gives a reason for each arc that is to be left out, judged by the variance factors of all."""
    heads: list[Head] = field(init=False)
    keys: list[Key] = field(init=False)
    """The keys of this process's arcs."""
    stages: Stages = field(init=False)
    state: RunState = field(init=False)
    iteration: Iteration = field(init=False)

    def read(self, load: Callable[[int], Sequence[Arc]], sources: int) -> list[Head]:
        """Put the arcs of each source into the store; `load` gives them by its number."""

        def prepare(source: int) -> list[Head]:
            arcs = {(source, place): arc for place, arc in enumerate(load(source))}
            for key, arc in arcs.items():
                self.jobs.save("arc", key, arc)
            return [Head.of(key, arc) for key, arc in arcs.items()]

        with self.jobs.timed("read"):
            mine = self.jobs.workers.share(range(sources))
            self.jobs.fill("reading", "heads", mine, prepare)
        heads = [head for source in mine for head in self.jobs.load("heads", source)]
        self.keys, self.heads = (
            [head.key for head in heads],
            sorted(self.jobs.workers.gather(heads), key=lambda h: h.key),
        )
        return self.heads

    def begin(
        self, forces: Sequence[Force], epoch: int | None = None, model_errors: ModelErrors | None = None
    ) -> None:
        """Gather the shared unknowns of the forces on all satellites and of the arcs, and make the plan."""
        epoch = min(head.start for head in self.heads) if epoch is None else epoch
        self.stages = Stages(forces, model_errors, self.heads, epoch, self.options)

    def iterate(self) -> None:
        """Run the Gauss-Newton iteration to its end, from where the store left off."""
        state, iteration = self._checkpoint() or (self.stages.first_state(), None)
        self.keys = [key for key in self.keys if key not in state.discarded]
        self.state, self.iteration = gauss_newton(
            self._step, state.copy(), self.options.iterations, self._loop, iteration
        )

    @property
    def model(self) -> Model:
        """The model at the estimate with which the iteration ended."""
        return self.stages.model(self.state)

    @property
    def plan(self) -> Plan:
        """The plan with which the iteration ended."""
        return self.stages.problem(self.state).plan

    def _checkpoint(self) -> tuple[RunState, Iteration] | None:
        """Where a stopped run stood. Processes whose stores end in different iterations all begin again."""
        stored = self.jobs.store.get("state")
        if len(set(self.jobs.workers.gather([stored and int(stored[1].count)]))) == 1:
            return stored
        self.jobs.drop(*({entry.split("-")[0] for entry in self.jobs.store} - {"arc", "heads", "findings"}))
        return None

    def _loop(self, running: Callable[[Any], Any], advance: Callable[[Any], Any], carry: Any) -> Any:
        """The loop of the iteration. After each turn it stores the state, and drops what that outdates."""
        while running(carry := advance(carry)):
            self.jobs.store["state"] = carry[0].copy(), carry[1]
            self.jobs.drop(*(f"{kind}{carry[1].count - 1}" for kind in ("state", "linear", "block")))
        return carry

    def equations_of(self, run: RunState) -> Equations:
        """The equations of the run's stage, for one pass through the arcs."""
        if not isinstance(self.equations, Variational):
            return self.equations.renewed()
        stage = self.stages.problem(run).stage(run.is_low)
        kind = Variational if run.short_period is None else ShortPeriodAsNoise
        return kind(self.equations.stride, staircase_degree=stage.degree * stage.staircase).renewed()

    def arc_after(self, key: Key, count: int, run: RunState) -> tuple[Arc, ArcState]:
        """An arc, and its state after `count` iterations."""
        arc = self.jobs.load("arc", key)
        noise = current_noise(arc, run.noise)
        if key in run.own_spectra:
            noise = run.own_spectra[key], *noise[1:]
        if count:
            state = self.jobs.load(f"state{count}", key)[0]
        else:
            state = ArcState.begin(arc, self.equations.layout(arc, self.stages.problem(run).model))
        if run.short_period is not None and not state.short_period.size:
            state = dataclasses.replace(state, short_period=np.zeros(run.short_period.sigma.size))
        return arc, dataclasses.replace(state, estimated_noise=noise)

    def _step(self, run: RunState, count: int, frozen: bool) -> tuple[RunState, Outcome]:
        is_raised = run.is_low and (frozen or 2 * count >= self.options.iterations)
        if is_raised:
            self.stages.raise_degree(run)
        model = self.stages.model(run)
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
        change = 0.0
        if not frozen:
            change, run.factors = pooled_variances(variances)
        dense = slice(len(run.step) - model.dense.size, None)
        stride = np.abs(run.step[dense] / run.sigma[dense]).max(initial=0)
        shared = SharedStep.of(self.equations_of(run), run, model)
        with self.jobs.timed("integrate"):
            moved = self._move(shared, count, {arc.key: arc for arc in variances}, stride)
        distance = np.max([each.distance for each in moved.values()])
        stride = np.max([stride, *(each.stride for each in moved.values())])
        run.is_outdated = False
        if not frozen:
            change = max(change, self._estimate_spectra_and_levels(run, stream, moved))
        # Variance factors take a few iterations to tell a bad arc from those that it has pulled along.
        so_far = reweighting.outcome(np.float64(change), distance, stride)
        is_due = so_far.settled or (count >= _FIRST_JUDGED and not so_far.diverged)
        # On average, each coefficient that fits only noise explains one.
        excess = run.solver.explained - np.count_nonzero(model.degrees > LOW_DEGREE)
        unsettled = bool(is_raised and excess > _UNEXPLAINED * sum(head.readings for head in self.heads))
        if is_due and not frozen:
            if self._discard(run, variances) or self._took_up_model_errors(shared, count, change):
                change = np.inf
        elif is_raised and run.is_in_doubt and not unsettled and count + 1 < self.options.iterations:
            unsettled = self._took_up_model_errors(shared, count, change)
        run.has_final_normals &= not unsettled
        outcome = reweighting.outcome(np.float64(change), distance, stride)
        return run, outcome._replace(unsettled=np.bool_(unsettled))

    def _estimate_spectra_and_levels(
        self, run: RunState, stream: streaming.Stream, moved: dict[Key, Moved]
    ) -> float:
        """Renew the short-period prior and the estimated spectra. The result is the greatest change."""
        change = 0.0
        if run.short_period is not None and run.short_period.estimated:
            with self.jobs.timed("solve"):
                statistics = self._level_statistics(run, stream)
            run.short_period, change = with_new_levels(run.short_period, statistics)
        for kind, noise in run.noise.items():
            found = [each.statistics[kind] for each in moved.values() if kind in each.statistics]
            if found:
                run.noise[kind], of_noise = noise.updated(
                    np.sum(found, axis=0), float(run.factors[kind.group] or 1)
                )
                change = max(change, of_noise)
        run.is_outdated = change > _OUTDATING
        if run.short_period is not None:
            # It looks like a spectrum, and the two go on trading power after the field has stopped moving.
            field = slice(self.stages.problem(run).a_priori(run.is_low).harmonics[0].unknown.size)
            moved_by = np.sqrt(np.mean((run.step[field] / run.sigma[field]) ** 2))
            change = min(change, _CHANGE_PER_SIGMA * moved_by)
        return max(change, update_own_spectra(run, moved))

    def _discard(self, run: RunState, variances: Sequence[ArcVariances]) -> bool:
        """Leave out the arcs that `judge` names, and tell whether there are any."""
        discarded = self.judge(variances)
        run.discarded |= discarded
        run.is_outdated |= bool(discarded)
        self.keys = [key for key in self.keys if key not in discarded]
        return bool(discarded)

    def _took_up_model_errors(self, shared: SharedStep, count: int, change: float) -> bool:
        """Take up the model errors if the residuals of this step show them, and tell whether they did."""
        run = shared.run
        if not self.stages.lacks_model_errors(run) or np.isinf(change):
            return False
        if self.stages.stated_shapes:
            misfit = self._misfit(shared, count)
            are_shown = misfit.shows_errors(change)
            run.is_in_doubt = are_shown and run.is_low and misfit.may_be_field_above(LOW_DEGREE)
        else:  # an estimated spectrum absorbs any errors, and so cannot tell that there are none
            are_shown = bool(run.noise)
        if not are_shown or run.is_in_doubt:
            return False
        self.stages.take_up_model_errors(run)
        return True

    def _misfit(self, shared: SharedStep, count: int) -> Misfit:
        shapes = self.stages.stated_shapes

        def statistics(key: Key) -> dict[NoiseKind, np.ndarray]:
            new = self.jobs.load(f"state{count + 1}", key)[0]
            return self._arc_step(shared, count, key).shape_statistics(new, shapes)

        usual = [key for key in self.keys if key not in shared.run.own_spectra]
        with self.jobs.timed("integrate"):
            found = self.jobs.workers.gather(
                self.jobs.map(f"iteration {count + 1}: spectra", statistics, usual)
            )
        by_kind = {kind: [each[kind] for each in found if kind in each] for kind in shapes}
        return Misfit.of({kind: np.sum(parts, axis=0) for kind, parts in by_kind.items() if parts})

    def _linearize(self, run: RunState, count: int, model: Model) -> None:
        equations = self.equations_of(run)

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

    def _level_statistics(self, run: RunState, stream: streaming.Stream) -> list[Any]:
        vectors = np.c_[run.step, run.probes()]

        def statistics(key: Key) -> tuple[Key, Any]:
            assert run.short_period is not None
            block = stream.load(key)
            return key, level_statistics(run.short_period, block, streaming.image(block, vectors), key)

        found = self.jobs.workers.gather(stream.map("short-period levels", statistics))
        return [part for _, part in sorted(found, key=lambda pair: pair[0])]

    def _arc_step(self, shared: SharedStep, count: int, key: Key) -> ArcStep:
        arc, state = self.arc_after(key, count, shared.run)
        return ArcStep(
            shared, arc, state, self.jobs.load(f"linear{count}", key), self.jobs.load(f"block{count}", key)
        )

    def _move(
        self, shared: SharedStep, count: int, variances: dict[Key, ArcVariances], shared_stride: float
    ) -> dict[Key, Moved]:
        """Step every arc, and tell how those of all processes moved. One with new `variances` is weighted anew."""

        def move(key: Key) -> tuple[ArcState, Moved]:
            step = self._arc_step(shared, count, key)
            if key in variances:
                threshold = self.options.outlier_threshold
                new, moved = step.reweighted(variances[key], shared.run.factors, threshold, count)
            else:
                new, moved = step.frozen()
            is_linear = max(moved.stride, shared_stride) < reweighting.LINEAR
            if is_linear and (carried := shared.equations.carried(new, step.linear)):
                self.jobs.save(f"linear{count + 1}", key, carried)
            return new, moved

        self.jobs.fill(f"iteration {count + 1}: fitting", f"state{count + 1}", self.keys, move)
        mine = [(key, self.jobs.load(f"state{count + 1}", key)[1]) for key in self.keys]
        return dict(self.jobs.workers.gather(mine))


def _day(arc: Arc) -> str:
    return iso_time(int(arc.start)).removesuffix("T00:00:00")


def _refuse_untouched(touched: Sequence[dict[str, Any]]) -> None:
    names = dict.fromkeys(name for each in touched for name in each)
    if untouched := [name for name in names if not any(each.get(name) for each in touched)]:
        raise UndeterminedError(untouched, UNTOUCHED)
