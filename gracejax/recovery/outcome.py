"""What a finished iteration leaves: the solution, and each day's normal equations."""

import warnings
from collections.abc import Callable, Sequence

import numpy as np

from gracejax.errors import DataWarning
from gracejax.estimation import streaming
from gracejax.estimation.least_squares import standard_probes
from gracejax.recovery import arc_fit, equations
from gracejax.recovery.estimated_noise import EstimatedSpectrum
from gracejax.recovery.field_normals import FieldNormals
from gracejax.recovery.run import Run, RunState
from gracejax.recovery.solution import DayFit, Solution, pooled


def export_normals(run: Run, state: RunState, save: Callable[[FieldNormals], None]) -> None:
    solver = state.solver
    estimate = run.estimate(state)
    for done, day in enumerate(state.days):
        run.progress("saving normals", done, len(state.days))
        start, block = (
            run.store[f"arc{state.iteration}-{day}"].start,
            run.store[f"block{state.iteration - 1}-{day}"],
        )
        save(FieldNormals.of_block(block, state.step, solver.numbering, estimate, start))


def final_solution(run: Run, state: RunState) -> Solution:
    solver, options = state.solver, run.options
    assert solver.covariance is not None
    size = len(solver.estimate)
    # A single pass takes the field as known for the arcs' sigmas, which saves it a pass through the data.
    probes = (
        solver.covariance.root_times(standard_probes(size, 0))
        if options.iterations > 1
        else np.zeros((size, 0))
    )

    def fit(index: int) -> DayFit:
        block = run.store[f"block{state.iteration - 1}-{state.days[index]}"]
        redundancy = block.count if state.redundancy is None else state.redundancy[index]
        arc = run.store[f"arc{state.iteration}-{state.days[index]}"]
        return arc_fit.day_fit(
            arc,
            np.asarray(streaming.own_root(block, probes)),
            state.variance[index],
            np.asarray(redundancy),
        )

    with run.timed("solve"):
        fits = run.workers.gather(run.workers.map(fit, range(len(state.days))))
    if not state.converged and options.iterations > 1:
        warnings.warn(
            f"The solution has not converged in {options.iterations} iterations. Raise --iterations.",
            DataWarning,
            stacklevel=4,
        )
    estimate = run.estimate(state)
    variance, redundancy = [day.variance for day in fits], [day.redundancy for day in fits]

    def table(spectra: Sequence[EstimatedSpectrum], groups: slice, unit: float) -> np.ndarray:
        scale = unit * np.sqrt(pooled(variance, redundancy, groups) or 1)
        return np.stack([spectra[0].knots, *(scale * spectrum.asd for spectrum in spectra)])

    ranging, positions = state.range_rate_spectrum, state.position_spectra
    return Solution(
        field=estimate.with_sigmas(solver.numbering.unpack(np.sqrt(solver.covariance.variance))),
        reference=run.reference,
        min_degree=options.min_degree,
        max_degree=options.max_degree,
        days=sorted(fits, key=lambda day: day.start),
        iterations=state.iteration,
        converged=state.converged,
        accumulations=solver.accumulations,
        gradient_passes=solver.passes,
        precision="mixed" if solver.covariance.dtype == np.float32 else "double",
        sigma_source="order-wise blocks" if options.solver == "iterative" else "full normal matrix",
        kaula_variance=float(solver.kaula_variance) if options.regularization == "kaula" else None,
        seconds=dict(run.seconds),
        range_rate_spectrum=table([ranging], equations.RANGE_RATE, 1) if ranging else None,
        position_spectrum=table(positions, equations.BOTH_POSITIONS, options.position_sigma)
        if positions
        else None,
    )
