"""The streamed driver's step of the shared parameters. It refuses unknowns that the data do not determine."""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np

from gracejax.arcs.model import Model
from gracejax.arcs.results import UNTOUCHED, touched_by_name
from gracejax.arcs.step import Eliminated, Item, SharedStep
from gracejax.arcs.streamed.run_state import RunState
from gracejax.errors import InputError, UndeterminedError
from gracejax.estimation import diagnosis
from gracejax.estimation.streaming import Stream
from gracejax.estimation.tiles import TiledSum
from gracejax.frames import iso_time
from gracejax.runtime.executors import Stored

NORMALS = "normals"


def check_own_unknowns(items: Stored[Item], eliminated: Stored[Eliminated], model: Model) -> None:
    """Raise an error for an arc whose equations are not finite, or leave its own unknowns open."""

    def check(item: Item, found: Eliminated) -> dict[str, Any]:
        own = item.layout(model).own
        day = iso_time(int(item.arc.start)).removesuffix("T00:00:00")
        if not np.isfinite(found.block.residual).all():
            raise InputError(
                f"{day}: an orbit, a force or a sensor is not finite. Check that arc's data and the models."
            )
        if np.max(found.weakness, initial=0) >= 1:
            names = diagnosis.undetermined(found.weakness, [f"{label}:{day}" for label in own.labels()])
            raise UndeterminedError(names, "Give them a tighter prior, or leave out that arc.")
        return touched_by_name(own, found.touched)

    touched = items.map("checks", check, eliminated)
    if not items.iteration:
        _refuse_untouched(touched.gathered())


def _refuse_untouched(touched: Sequence[dict[str, Any]]) -> None:
    names = dict.fromkeys(name for each in touched for name in each)
    if untouched := [name for name in names if not any(each.get(name) for each in touched)]:
        raise UndeterminedError(untouched, UNTOUCHED)


def solve_shared(
    run: RunState,
    eliminated: Stored[Eliminated],
    model: Model,
    frozen: bool,
    estimate_priors: bool,
    remedy: str,
) -> SharedStep:
    """Solve, and leave the step in `run`. The normals are summed only if the last ones no longer serve."""
    solver, columns = run.solver, model.columns
    stream = Stream(eliminated.select(lambda each: each.block), columns.size)
    must_sum = solver.covariance is None or (not run.has_final_normals and (frozen or run.is_outdated))
    if columns.size and must_sum:
        run.has_final_normals = frozen
        step = solver.step_with_normals(
            stream, functools.partial(_accumulate, stream), frozen, estimate_priors
        )
        assert solver.covariance is not None
        _refuse_untouched([touched_by_name(columns, solver.covariance.touched)])
        if step is None:
            raise UndeterminedError(
                diagnosis.undetermined(solver.covariance.weakness, columns.labels()), remedy
            )
        run.step = step
    elif columns.size:
        run.step = solver.step_without_normals(stream, frozen)
    probes = np.zeros((columns.size, 0)) if frozen else run.probes()
    return SharedStep(run.step, run.sigma, probes, float(solver.prior.rank(run.sigma**2)))


def _accumulate(stream: Stream, empty: TiledSum, staircase: bool) -> TiledSum:
    """Sum the normals, from where the store left off."""
    jobs = stream.blocks.jobs
    entry = f"{NORMALS}{stream.blocks.iteration}-{empty.precision}-{staircase}"
    normals = jobs.store.get(entry, empty)
    with jobs.timed(NORMALS):
        stream.accumulate(normals, staircase, lambda: jobs.store.__setitem__(entry, normals))
    jobs.store.pop(entry, None)
    return normals
