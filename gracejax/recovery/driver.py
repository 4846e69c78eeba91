"""`recover`: daily arcs and the field's coefficients, through the streamed adjustment."""

import dataclasses
import warnings
from collections.abc import Callable, MutableMapping, Sequence
from typing import Any

import numpy as np

from gracejax.arcs import Arc
from gracejax.arcs.adjustment import equations_for
from gracejax.arcs.jobs import Jobs
from gracejax.arcs.run_state import Head
from gracejax.arcs.streamed import StreamedRun
from gracejax.arcs.streamed_results import last_blocks, results_of
from gracejax.errors import DataWarning, InputError
from gracejax.estimation import Status
from gracejax.estimation.workers import Progress, Workers
from gracejax.forces import Force, StaticGravity
from gracejax.forces.force import check_forces
from gracejax.frames import EarthRotation
from gracejax.gravity import GravityField
from gracejax.recovery import unknowns
from gracejax.recovery.day_fit import day_fit
from gracejax.recovery.field_normals import FieldNormals
from gracejax.recovery.memory import affordable_workers
from gracejax.recovery.preparation import Extension, arcs_of
from gracejax.recovery.screening.findings import Finding
from gracejax.recovery.screening.weights import contradictory_days, noisy_days
from gracejax.recovery.short_period import daily_mean_variance, mean_of_period, short_period_process
from gracejax.recovery.solution import Solution
from gracejax.sensors import Observations
from gracejax.settings import RecoveryOptions

_REMEDY = "Lower --max-degree, raise --min-degree, add days, or set --regularization kaula."


def recover(
    days: Sequence[Observations | Sequence[Observations] | None],
    reference: GravityField,
    forces: Sequence[Force] = (),
    options: RecoveryOptions | None = None,
    *,
    rotation: EarthRotation | None = None,
    extend: Extension | None = None,
    store: MutableMapping[str, Any] | None = None,
    workers: Workers | None = None,
    progress: Progress | None = None,
    save_normals: Callable[[FieldNormals], None] | None = None,
) -> Solution:
    """Estimate a correction to `reference` from daily observations of pairs and single satellites.

    `forces` are the background forces besides the reference field, and Earth rotation is IERS 2010 unless
    `rotation` gives another. `days` may read each day when it is asked for. It gives None for a day to skip, and
    may give a list for a constellation. `extend` may add forces, parameters and measurements to each arc.
    `progress` is called with a stage, the arcs it has done and their number, and `save_normals` with the final
    normal equations of each arc.
    """
    options = options or RecoveryOptions()
    workers = workers or affordable_workers(options)
    jobs = Jobs({} if store is None else store, workers, progress)
    run = StreamedRun(
        equations_for(options), options, jobs, _REMEDY, short_period_process(options), contradictory_days
    )
    a_priori = StaticGravity(reference), *forces
    check_forces(a_priori)

    def load(index: int) -> list[Arc]:
        arcs, found = arcs_of(days[index], a_priori, options, rotation, extend)
        jobs.save("findings", index, found)
        return arcs

    run.read(load, len(days))
    mine = workers.share(range(len(days)))
    findings = workers.gather([finding for index in mine for finding in jobs.load("findings", index)])
    _check_data(run.heads, findings, options)
    epoch = min(head.start for head in run.heads)
    run.begin([*unknowns.harmonics(reference, options, epoch, rotation), *forces], epoch)
    others = run.model.columns.unknowns[1:]
    if save_normals is not None and others:
        raise InputError(
            f"Saved normals hold a static field alone, but {others[0].name} is estimated with it. Leave out "
            "--save-normals, or that unknown."
        )
    run.iterate()
    # A single pass takes the field as known for the arcs' sigmas, which saves it a pass through the data.
    adjustment, fits = results_of(run, lambda arc, fit: day_fit(arc, fit, options), options.iterations > 1)
    if adjustment.status != Status.EXHAUSTED:
        adjustment.check()
    elif options.iterations > 1:
        message = f"The solution has not converged in {options.iterations} iterations. Raise --iterations."
        warnings.warn(message, DataWarning, stacklevel=2)
    process, series = run.state.process, None
    if save_normals is not None:
        estimate, numbering = run.model.fields[0].field, run.model.harmonics[0].numbering  # type: ignore[attr-defined]
        for done, (arc, block) in enumerate(last_blocks(run)):
            jobs.progress("saving normals", done, len(run.keys))
            shares_day = np.count_nonzero([head.start == arc.start for head in run.heads]) > 1
            names = arc.names if shares_day else ()
            normals = FieldNormals.of_block(block, run.state.step, numbering, estimate, int(arc.start), names)
            variance = None if process is None else daily_mean_variance(process, numbering)
            save_normals(dataclasses.replace(normals, short_period_variance=variance))
    if process is not None:
        adjustment, series = mean_of_period(adjustment, run.state.solver.prior, process)
    solution = Solution.of(
        adjustment, fits, run.plan, run.state.solver, run.state.noise, options, dict(jobs.seconds)
    )
    for finding in (*run.state.discarded.values(), *noisy_days(solution.days)):
        finding.warn()
        findings.append(finding)
    findings.sort(key=lambda finding: finding.day)
    return dataclasses.replace(solution, short_period=series, findings=tuple(findings))


def _check_data(heads: Sequence[Head], findings: Sequence[Finding], options: RecoveryOptions) -> None:
    if not heads:
        causes = "".join(f"{finding} " for finding in findings[:3])
        raise InputError(
            f"No day has enough data in the period. {causes}A day needs the orbit of each satellite for half an hour "
            "or more, instruments that agree, and accelerometer data if --non-gravitational asks for them."
        )
    ranged = [head.observed[unknowns.RANGE_RATE] for head in heads if unknowns.RANGE_RATE in head.observed]
    # Single satellites have no ranging. That is an error only if the options count on it.
    if (
        options.ranging != "none"
        and not any(ranged)
        and (ranged or options.ranging == "lri" or options.ranging_unknowns)
    ):
        raise InputError(
            f"No day has {options.ranging.upper()}1B range rates. Add those files, or choose another --ranging."
        )
