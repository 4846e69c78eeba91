"""`recover`: daily arcs and the field's coefficients, through the streamed adjustment."""

import dataclasses
import warnings
from collections.abc import Callable, Iterator, MutableMapping, Sequence
from typing import Any

import numpy as np
from jaxtyping import Float

from gracejax.arcs import Arc
from gracejax.arcs.model import Model
from gracejax.arcs.streamed.driver import run_streamed
from gracejax.arcs.streamed.reading import ArcHeader, StoredArcs
from gracejax.arcs.streamed.results import FinishedRun
from gracejax.data.constants import DAY
from gracejax.errors import DataWarning, InputError
from gracejax.estimation import Status
from gracejax.forces import Force, StaticGravity
from gracejax.forces.force import check_forces
from gracejax.forces.time_variable_gravity import VariationAboutMean
from gracejax.frames import EarthRotation
from gracejax.gravity import GravityField
from gracejax.recovery import unknowns
from gracejax.recovery.day_fit import day_fit
from gracejax.recovery.field_normals import FieldNormals, equations_of_block
from gracejax.recovery.memory import affordable_workers
from gracejax.recovery.model_errors import ErrorChoice
from gracejax.recovery.other_unknowns import OtherUnknowns
from gracejax.recovery.preparation import UNTRACEABLE, Extension, arcs_of
from gracejax.recovery.screening.findings import Finding
from gracejax.recovery.screening.weights import contradictory_days, noisy_days
from gracejax.recovery.short_period import daily_mean_variance
from gracejax.recovery.solution import Solution
from gracejax.runtime.jobs import Jobs
from gracejax.runtime.tracing import is_tracing
from gracejax.runtime.workers import Progress, Workers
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
    if is_tracing(days, reference, forces):
        raise InputError(UNTRACEABLE)
    options = options or RecoveryOptions()
    errors = ErrorChoice.of(options)
    workers = workers or affordable_workers(options)
    jobs = Jobs({} if store is None else store, workers, progress)
    a_priori = StaticGravity(reference), *forces
    check_forces(a_priori)

    def load(index: int) -> list[Arc]:
        arcs, found = arcs_of(days[index], a_priori, options, rotation, extend)
        jobs.save("findings", index, found)
        return arcs

    arcs = StoredArcs.read(load, len(days), jobs)
    mine = workers.share(range(len(days)))
    findings = workers.gather([finding for index in mine for finding in jobs.load("findings", index)])
    _check_data(list(arcs.heads.values()), findings, options)
    midnights = {head.start for head in arcs.heads.values()}
    epoch = min(midnights)
    run = run_streamed(
        arcs,
        [*unknowns.harmonics(reference, options), *forces, *errors.stated(epoch, rotation)],
        options,
        model_errors=errors.if_shown(epoch, rotation, len(midnights)),
        judge=contradictory_days,
        remedy=_REMEDY,
    )
    # A single pass takes the field as known for the arcs' sigmas, which saves it a pass through the data.
    adjustment, fits = run.results(lambda arc, fit: day_fit(arc, fit, options), options.iterations > 1)
    if adjustment.status != Status.EXHAUSTED:
        adjustment.check()
    elif options.iterations > 1:
        message = f"The solution has not converged in {options.iterations} iterations. Raise --iterations."
        warnings.warn(message, DataWarning, stacklevel=2)
    if save_normals is not None:
        for done, normals in enumerate(_daily_normals(run)):
            jobs.progress("saving normals", done, len(arcs.keys))
            save_normals(normals)
    solution = Solution.of(adjustment, fits, run, options, errors.verdict(run.state.has_model_errors))
    for finding in (*run.state.discarded.values(), *noisy_days(solution.days)):
        finding.warn()
        findings.append(finding)
    findings.sort(key=lambda finding: finding.day)
    return dataclasses.replace(solution, findings=tuple(findings))


def _daily_normals(run: FinishedRun) -> Iterator[FieldNormals]:
    """The final normals of this process's arcs, about the estimated field and the a priori values of all else."""
    model, state = run.model, run.state
    numbering = model.harmonics[0].numbering
    field = model.harmonics[0].reference.plus(numbering.unpack(model.estimate[: numbering.size]))
    others = OtherUnknowns.of(model, np.asarray(state.solver.prior.weight))
    shift = state.step - np.pad(model.estimate[numbering.size :], (numbering.size, 0))
    variance = (
        None if state.short_period is None else np.asarray(daily_mean_variance(state.short_period, numbering))
    )
    for arc, block in run.last_blocks():
        start = int(arc.start)
        shares_day = sum(head.start == start for head in run.arcs.heads.values()) > 1
        equations = equations_of_block(block, shift)
        names = arc.names * shares_day
        removed = _removed_variation(model, start)
        yield FieldNormals(
            equations,
            numbering,
            field,
            start,
            start + DAY,
            names,
            variance,
            others,
            removed_variation=removed,
        )


def _removed_variation(model: Model, start: int) -> Float[np.ndarray, " parameter"] | None:
    """What a time-variable reference adds to the estimated coefficients on the day from `start`, if there is one."""
    variation = next((force for force in model.others if isinstance(force, VariationAboutMean)), None)
    if variation is None:
        return None
    numbering = model.harmonics[0].numbering
    mean = GravityField(*variation.mean(start, start + DAY)).with_max_degree(numbering.max_degree)
    return np.asarray(numbering.pack(mean.coefficients))


def _check_data(heads: Sequence[ArcHeader], findings: Sequence[Finding], options: RecoveryOptions) -> None:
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
