"""`recover`: it chooses the approach, and iterates it to the end."""

import dataclasses
from collections.abc import Callable, MutableMapping, Sequence
from typing import Any

from gracejax.errors import InputError
from gracejax.estimation.workers import Workers
from gracejax.forces import Force
from gracejax.frames import EarthRotation
from gracejax.gravity import GravityField
from gracejax.recovery.arc import Arc
from gracejax.recovery.field_normals import FieldNormals
from gracejax.recovery.gauss_newton import GaussNewton
from gracejax.recovery.memory import affordable_workers
from gracejax.recovery.outcome import export_normals
from gracejax.recovery.run import Progress
from gracejax.recovery.short_arc import ShortArcRecovery
from gracejax.recovery.solution import Solution
from gracejax.sensors import Observations
from gracejax.settings import RecoveryOptions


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
    kind = GaussNewton if options.approach == "variational" else ShortArcRecovery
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
        export_normals(run, state, save_normals)
    return run.solution(state)
