"""What a finished run of the streamed driver has found, and its final equations."""

import dataclasses
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np

from gracejax.arcs.arc import Arc
from gracejax.arcs.arc_fit import ArcFit
from gracejax.arcs.model import Model
from gracejax.arcs.plan import Plan
from gracejax.arcs.results import Adjustment
from gracejax.arcs.step import EQUATIONS, MOVING, ORBITS, PARTIALS
from gracejax.arcs.streamed.items import items_after
from gracejax.arcs.streamed.reading import READING, Key, StoredArcs
from gracejax.arcs.streamed.residual_noise import SPECTRA
from gracejax.arcs.streamed.run_state import RunState
from gracejax.arcs.streamed.solving import NORMALS
from gracejax.arcs.streamed.stages import Stages
from gracejax.estimation import streaming
from gracejax.estimation.block import Reduced
from gracejax.estimation.gauss_newton import Iteration
from gracejax.runtime.calls import Call
from gracejax.runtime.executors import stored_kind

_TIMED = {
    "read": (READING,),
    "integrate": (ORBITS, MOVING, SPECTRA),
    "normals": (PARTIALS, EQUATIONS, NORMALS),
}


@dataclass(frozen=True)
class FinishedRun:
    """A run whose iteration has ended. Its last step is still in the store."""

    arcs: StoredArcs
    stages: Stages
    state: RunState
    iteration: Iteration

    @property
    def model(self) -> Model:
        """The model at the final estimate."""
        return self.stages.model(self.state)

    @property
    def plan(self) -> Plan:
        return self.stages.problem(self.state).plan

    @property
    def seconds(self) -> dict[str, float]:
        """The time that it took to read, to integrate, to make the normals, and to solve, which is all else."""
        by_stage = dict(self.arcs.jobs.seconds)
        seconds = {name: sum(by_stage.pop(stage, 0.0) for stage in stages) for name, stages in _TIMED.items()}
        return seconds | {"solve": sum(by_stage.values())}

    @property
    def _count(self) -> int:
        return int(self.iteration.count)  # type: ignore[arg-type]

    def _last(self, stage: str, key: Key) -> Any:
        return self.arcs.jobs.load(stored_kind(stage, self._count - 1), key)

    def last_blocks(self) -> Iterator[tuple[Arc, Reduced]]:
        """This process's arcs with their final equations, which were set up before the last step.

        With short-period gravity, they are set up again for the mean field of each arc.
        """
        run = self.state
        model = self.model.at(run.solver.estimate - run.step)
        if run.short_period is not None:
            model = dataclasses.replace(model, short_period=run.short_period.without_mean())
        items = items_after(self._count - 1, self.arcs, run, self.stages.equations(run), model)
        for key in items.keys:
            arc, equations, state = items.load(key)
            if run.short_period is None:
                yield arc, self._last(EQUATIONS, key).block
            else:
                block = equations.block(arc, state, model, self._last(ORBITS, key), self._last(PARTIALS, key))
                yield arc, streaming.eliminate(block, state.variance)

    def results(
        self, summarize: Callable[[Arc, ArcFit], Any] | None = None, with_shared_errors: bool = True
    ) -> tuple[Adjustment, list[Any]]:
        """The adjustment, and what `summarize` makes of each arc; if it is given, no covariances are kept.

        Without `with_shared_errors` the arcs' sigmas take the shared parameters as known, which saves a pass.
        """
        run, model, jobs = self.state, self.model, self.arcs.jobs
        probes = run.probes()[:, : None if with_shared_errors else 0]
        items = items_after(self._count, self.arcs, run, self.stages.equations(run), model)

        def fit(key: Key, root: Any) -> tuple[Key, ArcFit, Any]:
            arc, equations, state = items.load(key)
            state, further = equations.conclude(arc, state, model)
            residuals = jax.device_get(equations.residuals(arc, state, model))
            found = ArcFit.of(arc, state, equations.layout(arc, model), residuals, np.asarray(root), further)
            summary = summarize(arc, found) if summarize else None
            found = dataclasses.replace(found, root=None) if summarize else found
            return (
                key,
                jax.tree.map(np.copy, found),
                summary,
            )  # the store may have mapped its arrays from a file

        def own_root(key: Key) -> Call:
            return streaming.own_root(self._last(EQUATIONS, key).block, probes)

        with jobs.timed("results"):
            found = jobs.workers.gather(jobs.map("results", own_root, items.keys, fit))
        _, fits, summaries = zip(*sorted(found, key=lambda each: each[0]), strict=True)
        root = None if summarize or run.solver.covariance is None else run.solver.covariance.root
        adjustment = Adjustment(list(fits), model, run.sigma, root, run.solver.prior.factors, self.iteration)
        return adjustment, list(summaries)
