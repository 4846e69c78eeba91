"""The sets of shared unknowns that a streamed run goes through, each of which starts the next.

A run may begin with the low degrees alone, and without its `ModelErrors`. It widens by either, and never narrows.
"""

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gracejax.arcs.equations import Equations
from gracejax.arcs.model import Model
from gracejax.arcs.noise_estimation import NoiseKind
from gracejax.arcs.plan import LOW_DEGREE, Plan, Stage, plan_of
from gracejax.arcs.short.equations import ShortArcEquations
from gracejax.arcs.streamed.reading import ArcHeader
from gracejax.arcs.streamed.run_state import ModelErrors, RunState
from gracejax.arcs.variational.equations import Variational
from gracejax.arcs.variational.short_period import ShortPeriodAsNoise, reach_of
from gracejax.errors import InputError
from gracejax.estimation import Noise
from gracejax.estimation.shared_prior import SharedPrior
from gracejax.estimation.shared_solver import SharedSolver
from gracejax.forces import Force
from gracejax.runtime.cache import SharedResults
from gracejax.runtime.device import has_fast_bfloat16, has_fast_float64
from gracejax.settings.adjustment import AdjustmentOptions


class Problem(NamedTuple):
    """Shared unknowns to their full degree, and the plan for them."""

    model: Model
    plan: Plan

    @classmethod
    def of(
        cls, forces: Sequence[Force], heads: Sequence[ArcHeader], epoch: int, options: AdjustmentOptions
    ) -> "Problem":
        model = Model.of(forces, (unknown for head in heads for unknown in head.shared), np.int64(epoch))
        if model.short_period is not None and options.approach != "variational":
            raise InputError(
                "Short-period gravity is estimated over whole arcs. Use the variational approach."
            )
        causes = [head.without_band for head in heads]
        plan = plan_of(
            model.degrees,
            options,
            fast_bfloat16=has_fast_bfloat16(),
            fast_float64=has_fast_float64(),
            can_start_low=all(force.numbering.min_degree <= LOW_DEGREE for force in model.harmonics),
            without_band=None if None in causes else causes[0],
        )
        return cls(model, plan)

    @property
    def starts_low(self) -> bool:
        return len(self.plan.stages) > 1

    def a_priori(self, is_low: bool) -> Model:
        return self.model.up_to(LOW_DEGREE) if is_low else self.model

    def stage(self, is_low: bool) -> Stage:
        return self.plan.stages[0 if is_low else -1]

    def solver(self, is_low: bool, precision: str) -> SharedSolver:
        """The solver of a stage, at the a priori values. `precision` is the option of that name."""
        model = self.a_priori(is_low)
        stage = self.stage(is_low)
        return SharedSolver.begin(
            SharedPrior.of(model.columns),
            precision,
            stage.precision,
            model.levels if stage.staircase else None,
            model.order_bounds if stage.by_order else None,
        )


class Stages:
    """The problems of a run, which are all planned before any work, and the moves of its state between them."""

    def __init__(
        self,
        forces: Sequence[Force],
        model_errors: ModelErrors | None,
        heads: Sequence[ArcHeader],
        epoch: int,
        options: AdjustmentOptions,
    ) -> None:
        self._model_errors = model_errors or ModelErrors()
        self._options = options
        self._problems: dict[bool, Problem] = {}  # by whether they hold the model errors
        if not self._model_errors.at_once:
            self._problems[False] = Problem.of(forces, heads, epoch, options)
        if model_errors is not None:
            self._problems[True] = Problem.of([*forces, *model_errors.forces], heads, epoch, options)
        self._estimated_noise = {kind: own for head in reversed(heads) for kind, own in head.noise.items()}
        self.stated_shapes = {kind: own for head in reversed(heads) for kind, own in head.shape.items()}
        """The stated noise of each kind of measurement, as a spectrum whose shape can be estimated."""

    def problem(self, run: RunState) -> Problem:
        return self._problems[run.has_model_errors]

    def model(self, run: RunState) -> Model:
        """The model of the run's stage, at its estimate and with its short-period prior."""
        model = self.problem(run).a_priori(run.is_low).at(run.solver.estimate)
        return dataclasses.replace(model, short_period=run.short_period)

    def equations(self, run: RunState) -> Equations:
        """The equations of the run's stage, for one iteration."""
        options = self._options
        if options.approach != "variational":
            return ShortArcEquations(options.arc_length, differentiated=options.approach == "acceleration")
        stride = 1 if options.design == "full-rate" else None
        stage = self.problem(run).stage(run.is_low)
        steps_to = stage.degree if stage.staircase else 0
        if run.short_period is None:
            return Variational(stride, SharedResults(), steps_to)
        return ShortPeriodAsNoise(stride, SharedResults(), max(steps_to, reach_of(run.short_period)))

    def first_state(self) -> RunState:
        at_once = self._model_errors.at_once
        problem = self._problems[at_once]
        solver = problem.solver(problem.starts_low, self._options.precision)
        return RunState(
            solver,
            self._estimated_noise | (self._open_shapes() if at_once else {}),
            solver.estimate,
            problem.model.short_period,
            is_low=problem.starts_low,
            has_model_errors=at_once,
        )

    def raise_degree(self, run: RunState) -> None:
        self._widen(run, run.has_model_errors, is_low=False)

    def lacks_model_errors(self, run: RunState) -> bool:
        """Whether there are model errors that the run has yet to take up."""
        return True in self._problems and not run.has_model_errors

    def take_up_model_errors(self, run: RunState) -> None:
        problem = self._problems[True]
        self._widen(run, True, run.is_low and problem.starts_low)
        run.short_period = problem.model.short_period
        run.noise |= self._open_shapes()
        run.own_spectra = {}  # without the model errors, an arc with much of them looks odd

    def _open_shapes(self) -> dict[NoiseKind, Noise]:
        return {
            kind: own for kind, own in self.stated_shapes.items() if kind.group in self._model_errors.shapes
        }

    def _widen(self, run: RunState, has_model_errors: bool, is_low: bool) -> None:
        """Go on with more shared parameters, of which the present ones keep their estimates and priors."""
        known = self.problem(run).a_priori(run.is_low).columns.labels()
        wider = self._problems[has_model_errors]
        is_known = np.isin(wider.a_priori(is_low).columns.labels(), known)
        run.solver = wider.solver(is_low, self._options.precision).after(run.solver, is_known)
        run.has_model_errors = has_model_errors
        run.is_low = is_low
        run.has_final_normals = False
