"""New weights from the residuals of a step: variance factors, and noise spectra where they are estimated."""

import numpy as np

from gracejax.estimation import streaming
from gracejax.estimation.block import Reduced
from gracejax.recovery import equations
from gracejax.recovery.arc import Arc
from gracejax.recovery.estimated_noise import band_sums
from gracejax.recovery.parameter_draws import residuals_and_responses
from gracejax.recovery.run import Run, RunState
from gracejax.recovery.solution import pooled

_NOISE_SWEEPS = 4


def _sweeps(block: Reduced) -> int:
    return _NOISE_SWEEPS if block.count[equations.ACCELEROMETER] else 1


def estimate_variances(run: Run, state: RunState, stream: streaming.Stream, step: np.ndarray) -> float:
    """Update the variance factors, and return how much their logarithms changed.

    That is the larger of their RMS change and the change of a pooled factor. A single factor counts a fifth:
    among hundreds, a few always creep on without moving the field.
    """
    assert state.solver.covariance is not None
    run.progress(f"iteration {state.iteration + 1}: variance components", 0, 1)
    parts = stream.components(step, state.solver.covariance, state.solver.rank, _sweeps)
    before = run.workers.gather(state.variance)
    state.variance = [np.asarray(part.variance) for part in parts]
    state.redundancy = [np.asarray(part.redundancy) for part in parts]
    variance, redundancy = run.workers.gather(state.variance), run.workers.gather(state.redundancy)
    kinds = equations.RANGE_RATE, equations.ACCELEROMETER, equations.BOTH_POSITIONS
    new, old = ([pooled(factors, redundancy, kind) for kind in kinds] for factors in (variance, before))
    ranging, accelerometer, _ = new
    if ranging and accelerometer:
        state.noise_ratio = accelerometer / ranging
    each = np.abs(np.log(np.divide(variance, before)))
    typical = np.sqrt(np.sum(each**2) / max(np.count_nonzero(each), 1))
    return float(
        max(typical, each.max() / 5, *(abs(np.log(a / b)) for a, b in zip(new, old, strict=True) if a and b))
    )


def estimate_spectra(run: Run, state: RunState, stream: streaming.Stream, step: np.ndarray) -> float:
    """Update the spectra after the variance factors, and return the largest change of a logarithm."""
    now, covariance, options = state.iteration, state.solver.covariance, run.options
    assert covariance is not None and state.redundancy is not None
    run.progress(f"iteration {now + 1}: noise spectra", 0, 1)

    def sums(index: int) -> list[np.ndarray]:
        day = state.days[index]
        arc, orbits, block = run.store[f"arc{now}-{day}"], run.store[f"orbits{now}-{day}"], stream.load(day)
        rates, positions = residuals_and_responses(
            arc, orbits, block, step, covariance.root_times, run.as_field
        )
        variances = np.stack([block.variance, state.variance[index]])
        found = _position_sums(state, arc, positions / options.position_sigma, variances)
        if spectrum := state.range_rate_spectrum:
            factors = variances[:, equations.RANGE_RATE]
            found.append(band_sums(spectrum, rates, arc.range_rate_weight, factors))
        return found

    by_kind = list(zip(*run.workers.gather(run.workers.map(sums, range(len(state.days)))), strict=True))
    factor = pooled(
        run.workers.gather(state.variance), run.workers.gather(state.redundancy), equations.BOTH_POSITIONS
    )
    least = options.position_floor / options.position_sigma / np.sqrt(factor or 1)
    updates = [axis.updated(days, least) for axis, days in zip(state.position_spectra, by_kind, strict=False)]
    state.position_spectra = tuple(axis for axis, _ in updates)
    if state.range_rate_spectrum:
        updates.append(state.range_rate_spectrum.updated(by_kind[-1]))
        state.range_rate_spectrum = updates[-1][0]
    return max(change for _, change in updates)


def _position_sums(
    state: RunState, arc: Arc, positions: np.ndarray, variances: np.ndarray
) -> list[np.ndarray]:
    """For each axis that has a spectrum, over both satellites."""
    turned = np.einsum("psij,dpsj->isdp", np.asarray(arc.position_whitening), positions)
    return [
        np.sum(
            [
                band_sums(spectrum, series, weight, variances[:, groups])
                for series, weight, groups in zip(
                    pair, arc.position_weight.T, equations.POSITIONS, strict=True
                )
            ],
            axis=0,
        )
        for spectrum, pair in zip(state.position_spectra, turned, strict=False)
    ]
