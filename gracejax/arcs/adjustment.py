"""The function `adjust`, which chooses the driver of an adjustment."""

from collections.abc import Callable, MutableMapping, Sequence
from typing import Any, Literal

import numpy as np

from gracejax.arcs.arc import Arc
from gracejax.arcs.results import Adjustment
from gracejax.arcs.streamed.driver import run_streamed
from gracejax.arcs.streamed.reading import StoredArcs
from gracejax.arcs.traced.driver import adjust_traced
from gracejax.errors import InputError
from gracejax.forces import Force
from gracejax.forces.force import check_forces
from gracejax.frames import gps_seconds
from gracejax.frames.time import EpochLike
from gracejax.runtime.jobs import Jobs
from gracejax.runtime.tracing import is_traced, is_tracing
from gracejax.runtime.workers import Progress, Workers
from gracejax.settings.adjustment import AdjustmentOptions


def adjust(
    arcs: Arc | Sequence[Arc],
    forces: Sequence[Force],
    *,
    driver: Literal["streamed", "traced"] | None = None,
    epoch: EpochLike | None = None,
    store: MutableMapping[str, Any] | None = None,
    workers: Workers | None = None,
    progress: Progress | None = None,
    **options: Any,
) -> Adjustment:
    """Estimate the initial states and every `Unknown` from the measurements of the arcs.

    `forces` act on all satellites, and must include the Earth's attraction. The time bases of shared unknowns
    count from `epoch`, which is the start of the earliest arc if not given.

    The streamed driver takes one arc at a time, so `arcs` may read each when it is asked for. It keeps its work
    in `store`, from which a stopped run goes on, and calls `progress` with a stage, the arcs done and their
    number. The traced driver is one pure function. It is chosen under `jit`, `vmap` and `grad`, where a failure
    cannot raise: check the result's `status` there.

    `options` are `iterations`, `outlier_threshold`, `approach`, `arc_length`, `design`, `solver` and
    `precision`, as for the command `recover`.
    """
    settings, given = AdjustmentOptions(**options), [arcs] if isinstance(arcs, Arc) else arcs
    check_forces(forces)
    if not isinstance(given, Sequence) or not len(given):
        raise InputError("`arcs` must be an `Arc`, or a list of one or more.")
    if driver not in (None, "streamed", "traced"):
        raise InputError(f'There is no driver {driver!r}. Choose "streamed" or "traced".')
    origin = None if epoch is None else np.int64(gps_seconds(epoch))
    tracing = is_tracing(given, forces)

    def arc_at(index: int) -> Arc:
        if not isinstance(arc := given[index], Arc):
            raise InputError(f"Entry {index} of `arcs` is no `Arc`.")
        return arc

    if driver == "traced" or (tracing and driver is None):
        if not (store is None and workers is None and progress is None):
            raise InputError(
                "The traced driver takes no `store`, `workers` or `progress`. Use the streamed one."
            )
        found = adjust_traced(list(map(arc_at, range(len(given)))), forces, settings, origin)
        return found if is_traced(found.iteration) else found.check()
    if tracing:
        raise InputError(
            "The streamed driver does not run under `jit`, `vmap` or `grad`. Leave out `driver`."
        )
    jobs = Jobs({} if store is None else store, workers or Workers.local(), progress)
    return adjust_streamed(arc_at, len(given), forces, settings, jobs, origin).check()


def adjust_streamed(
    arc_at: Callable[[int], Arc],
    count: int,
    forces: Sequence[Force],
    options: AdjustmentOptions,
    jobs: Jobs | None = None,
    epoch: np.int64 | None = None,
) -> Adjustment:
    """The adjustment of `count` arcs by the streamed driver. One that does not converge only says so in `status`."""
    arcs = StoredArcs.read(lambda index: [arc_at(index)], count, jobs or Jobs({}, Workers.local()))
    return run_streamed(arcs, forces, options, epoch=None if epoch is None else int(epoch)).results()[0]
