"""What a finished run of the streamed driver has found, and its final equations."""

import dataclasses
from collections.abc import Callable, Iterator
from typing import Any

import jax
import numpy as np

from gracejax.arcs.arc import Arc
from gracejax.arcs.results import Adjustment, ArcFit
from gracejax.arcs.run_state import Key
from gracejax.arcs.streamed import StreamedRun
from gracejax.estimation import streaming
from gracejax.estimation.block import Reduced


def last_blocks(driver: StreamedRun) -> Iterator[tuple[Arc, Reduced]]:
    """This process's arcs with their final equations, which were set up before the last step.

    With short-period gravity, they are set up again for the mean field of each arc.
    """
    run, count = driver.state, int(driver.iteration.count) - 1  # type: ignore[arg-type]
    model = driver.model.at(run.solver.estimate - run.step)
    if run.short_period is not None:
        model = dataclasses.replace(model, short_period=run.short_period.without_mean())
    equations = driver.equations_of(run)
    for key in driver.keys:
        if run.short_period is None:
            yield driver.jobs.load("arc", key), driver.jobs.load(f"block{count}", key)
            continue
        arc, state = driver.arc_after(key, count, run)
        block = equations.block(arc, state, model, driver.jobs.load(f"linear{count}", key))
        yield arc, streaming.eliminate(block, state.variance)


def results_of(
    driver: StreamedRun,
    summarize: Callable[[Arc, ArcFit], Any] | None = None,
    with_shared_errors: bool = True,
) -> tuple[Adjustment, list[Any]]:
    """The adjustment, and what `summarize` makes of each arc; if it is given, no covariances are kept.

    Without `with_shared_errors` the arcs' sigmas take the shared parameters as known, which saves a pass.
    """
    run, count, model = driver.state, int(driver.iteration.count), driver.model  # type: ignore[arg-type]
    probes = run.probes()[:, : None if with_shared_errors else 0]
    equations = driver.equations_of(run)

    def fit(key: Key) -> tuple[Key, ArcFit, Any]:
        (arc, state), block = driver.arc_after(key, count, run), driver.jobs.load(f"block{count - 1}", key)
        if count == 1:
            state = dataclasses.replace(state, redundancy=np.array(block.count))
        state, further = driver.equations.conclude(arc, state, model)
        residuals, root = jax.device_get(
            (
                equations.residuals(arc, state, model),
                streaming.own_root(block, probes),
            )
        )
        found = ArcFit.of(arc, state, driver.equations.layout(arc, model), residuals, root, further)
        summary = summarize(arc, found) if summarize else None
        found = dataclasses.replace(found, root=None) if summarize else found
        return (
            key,
            jax.tree.map(np.copy, found),
            summary,
        )  # the store may have mapped its arrays from a file

    with driver.jobs.timed("solve"):
        _, fits, summaries = zip(
            *sorted(
                driver.jobs.workers.gather(driver.jobs.map("results", fit, driver.keys)), key=lambda x: x[0]
            ),
            strict=True,
        )
    root = None if summarize or run.solver.covariance is None else run.solver.covariance.root
    adjustment = Adjustment(list(fits), model, run.sigma, root, run.solver.prior.factors, driver.iteration)
    return adjustment, list(summaries)
