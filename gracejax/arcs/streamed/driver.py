"""The iteration of the streamed driver: when it widens its unknowns, leaves out arcs, and ends.

The store decides what stays on the device, and a stopped run goes on where its store ends. A field of high degree
is first estimated to a low one, which settles the orbits and the weights cheaply, so that its full normals are
summed once. Any other normals are summed in the first iteration and once more when the weights have settled.
They are summed again while an estimated spectrum or short-period prior still changes much.

A run with `ModelErrors` begins without them, and takes them up once the residuals depart from their stated spectrum.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from gracejax.arcs import reweighting
from gracejax.arcs.layout import ArcState
from gracejax.arcs.plan import LOW_DEGREE
from gracejax.arcs.step import (
    EQUATIONS,
    FITTING,
    MOVING,
    ORBITS,
    PARTIALS,
    Eliminated,
    Item,
    SharedStep,
    Stepped,
    VarianceFactors,
    step,
)
from gracejax.arcs.streamed.items import items_after
from gracejax.arcs.streamed.reading import ArcHeader, Key, StoredArcs
from gracejax.arcs.streamed.residual_noise import StepResiduals
from gracejax.arcs.streamed.results import FinishedRun
from gracejax.arcs.streamed.run_state import ModelErrors, RunState
from gracejax.arcs.streamed.solving import check_own_unknowns, solve_shared
from gracejax.arcs.streamed.stages import Stages
from gracejax.estimation.gauss_newton import Iteration, Outcome, gauss_newton
from gracejax.estimation.least_squares import REMEDY
from gracejax.forces import Force
from gracejax.runtime.executors import Stored, stored_kind
from gracejax.settings.adjustment import AdjustmentOptions

Judge = Callable[[Sequence[tuple[ArcHeader, VarianceFactors]]], dict[Key, Any]]
"""A function that gives a reason for each arc that is to be left out, judged by the variance factors of all."""
_FIRST_JUDGED = 2  # the third iteration
_NO_BAD_ARC = 0.4  # change of the log variance factors, under which the second iteration is judged already
# If the high degrees explain more than this share of the weighted squares, the weights are estimated again.
_UNEXPLAINED = 0.01


def run_streamed(
    arcs: StoredArcs,
    forces: Sequence[Force],
    options: AdjustmentOptions,
    *,
    epoch: int | None = None,
    model_errors: ModelErrors | None = None,
    judge: Judge = lambda arcs: {},
    remedy: str = REMEDY,
) -> FinishedRun:
    """Iterate to the end, from where the store left off. A run that does not converge only says so in its status.

    `remedy` is what the error advises if the data leave shared parameters undetermined.
    """
    heads = list(arcs.heads.values())
    epoch = min(head.start for head in heads) if epoch is None else epoch
    stages = Stages(forces, model_errors, heads, epoch, options)
    driver = _Driver(arcs, stages, options, judge, remedy)
    state, iteration = driver.checkpoint() or (stages.first_state(), None)
    ended = gauss_newton(driver.step, state.copy(), options.iterations, driver.loop, iteration)
    return FinishedRun(arcs, stages, *ended)


@dataclass(frozen=True)
class _Driver:
    arcs: StoredArcs
    stages: Stages
    options: AdjustmentOptions
    judge: Judge
    remedy: str

    def checkpoint(self) -> tuple[RunState, Iteration] | None:
        """Where a stopped run stood. Processes whose stores end in different iterations all begin again."""
        jobs = self.arcs.jobs
        stored = jobs.store.get("state")
        if len(set(jobs.workers.gather([stored and int(stored[1].count)]))) == 1:
            return stored
        jobs.drop(*({entry.split("-")[0] for entry in jobs.store} - {"arc", "heads", "findings"}))
        return None

    def loop(self, running: Callable[[Any], Any], advance: Callable[[Any], Any], carry: Any) -> Any:
        """The loop of the iteration. After each turn it stores the state, and drops what that outdates."""
        while running(carry := advance(carry)):
            run, iteration = carry
            self.arcs.jobs.store["state"] = run.copy(), iteration
            last = iteration.count - 1
            outdated = [stored_kind(stage, last) for stage in (ORBITS, PARTIALS, EQUATIONS, FITTING)]
            self.arcs.jobs.drop(*outdated, stored_kind(MOVING, last - 1))
        return carry

    def step(self, run: RunState, count: int, frozen: bool) -> tuple[RunState, Outcome]:
        options = self.options
        is_raised = run.is_low and (frozen or 2 * count >= options.iterations)
        if is_raised:
            self.stages.raise_degree(run)
        model = self.stages.model(run)
        equations = self.stages.equations(run)
        items = items_after(count, self.arcs, run, equations, model)
        for key in () if count else items.keys:
            model.check_span(self.arcs.arc(key))

        def solve(eliminated: Stored[Eliminated]) -> SharedStep:
            equations.release()
            check_own_unknowns(items, eliminated, model)
            with items.jobs.timed("solving"):
                return solve_shared(run, eliminated, model, bool(frozen), options.iterations > 1, self.remedy)

        stepped = step(items, model, solve, count, frozen, options.outlier_threshold)
        run.is_outdated = False
        outcome = self._outcome(StepResiduals(run, items, model, stepped), frozen, is_raised)
        if not (frozen and outcome.still and not outcome.unsettled):  # or the run ends here
            _carry_over(items, stepped)
        return run, outcome

    def _outcome(self, residuals: StepResiduals, frozen: bool, is_raised: bool) -> Outcome:
        """The verdict on a step, after which the run may go on with other arcs, noise or unknowns."""
        run, stepped, count = residuals.run, residuals.stepped, residuals.items.iteration
        change = 0.0 if frozen else max(float(stepped.change), residuals.update_noise())
        # Variance factors take a few iterations to tell a bad arc from those that it has pulled along.
        so_far = reweighting.outcome(np.float64(change), stepped.distance, stepped.stride)
        is_telling = count >= _FIRST_JUDGED or (count > 0 and change < _NO_BAD_ARC)
        is_due = so_far.settled or (is_telling and not so_far.diverged)
        # On average, each coefficient that fits only noise explains one.
        excess = run.solver.explained - np.count_nonzero(residuals.model.degrees > LOW_DEGREE)
        readings = sum(head.readings for head in self.arcs.heads.values())
        unsettled = bool(is_raised and excess > _UNEXPLAINED * readings)
        if is_due and not frozen:
            if self._discard(run, stepped) or self._took_up_model_errors(residuals, change):
                change = np.inf
        elif is_raised and run.is_in_doubt and not unsettled and count + 1 < self.options.iterations:
            unsettled = self._took_up_model_errors(residuals, change)
        run.has_final_normals &= not unsettled
        outcome = reweighting.outcome(np.float64(change), stepped.distance, stepped.stride)
        return outcome._replace(unsettled=np.bool_(unsettled))

    def _discard(self, run: RunState, stepped: Stepped) -> bool:
        """Leave out the arcs that `judge` names, and tell whether there are any."""
        heads = [head for key, head in self.arcs.heads.items() if key not in run.discarded]
        discarded = self.judge(list(zip(heads, stepped.variances.gathered(), strict=True)))
        run.discarded |= discarded
        run.is_outdated |= bool(discarded)
        return bool(discarded)

    def _took_up_model_errors(self, residuals: StepResiduals, change: float) -> bool:
        """Take up the model errors if the residuals of this step show them, and tell whether they did."""
        run = residuals.run
        if not self.stages.lacks_model_errors(run) or np.isinf(change):
            return False
        if self.stages.stated_shapes:
            misfit = residuals.misfit(self.stages.stated_shapes)
            are_shown = misfit.shows_errors(change)
            run.is_in_doubt = are_shown and run.is_low and misfit.may_be_field_above(LOW_DEGREE)
        else:  # an estimated spectrum absorbs any errors, and so cannot tell that there are none
            are_shown = bool(run.noise)
        if not are_shown or run.is_in_doubt:
            return False
        self.stages.take_up_model_errors(run)
        return True


def _carry_over(items: Stored[Item], stepped: Stepped) -> None:
    """Store for the next iteration the partials and the linearization of each arc that has moved little enough."""

    def carry(
        key: Key, item: Item, linear: Any, partials: Any, eliminated: Eliminated, moved: ArcState
    ) -> None:
        if partials is not None and item.equations.keeps_partials(moved):
            items.jobs.save(stored_kind(PARTIALS, items.iteration + 1), key, partials)
        is_linear = max(eliminated.stride, stepped.shared_stride) < reweighting.LINEAR
        if is_linear and (carried := item.equations.carried(moved, linear)):
            items.jobs.save(stored_kind(ORBITS, items.iteration + 1), key, carried)

    items.of_keys().map(
        MOVING, carry, items, stepped.linear, stepped.partials, stepped.eliminated, stepped.moved
    )
