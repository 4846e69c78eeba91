"""The arcs and the model of a recovery whose weights are settled: as stated, or as a solution found them."""

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple

import equinox as eqx
import numpy as np

from gracejax.arcs import Arc, ArcFit
from gracejax.arcs.estimated_noise import EstimatedSpectrum
from gracejax.arcs.layout import ArcState, Layout, shared_unknowns
from gracejax.arcs.model import Model
from gracejax.errors import InputError
from gracejax.estimation import Noise
from gracejax.estimation.shared_prior import SharedPrior
from gracejax.estimation.unknown import Unknown, replace_unknowns
from gracejax.forces import Force, ShortPeriodGravity
from gracejax.frames import EarthRotation, iso_time
from gracejax.gravity import GravityField
from gracejax.recovery import unknowns
from gracejax.recovery.model_errors import ErrorChoice
from gracejax.recovery.noise import RangeRateNoise
from gracejax.recovery.parameters import SLOW_NOISE
from gracejax.recovery.screening.findings import LEFT_OUT
from gracejax.recovery.solution import Solution
from gracejax.sensors import Accelerometer
from gracejax.sensors.ranging import Ranging
from gracejax.settings import RecoveryOptions
from gracejax.signal import Cosine


class WeightedArcs(NamedTuple):
    model: Model
    prior: SharedPrior
    arcs: list[Arc]
    states: list[ArcState]


def weighted_arcs(
    arcs: Sequence[Arc],
    reference: GravityField,
    forces: Sequence[Force],
    options: RecoveryOptions,
    rotation: EarthRotation | None,
    solution: Solution | None,
) -> WeightedArcs:
    """The arcs with all that `recover` estimates for them, at the a priori values or at those of its `solution`."""
    epoch = min(arc.start for arc in arcs)
    errors = ErrorChoice.of(options)
    estimated = [*unknowns.harmonics(reference, options), *forces, *errors.stated(int(epoch), rotation)]
    if solution is not None and (further := errors.if_shown(int(epoch), rotation, len(arcs))):
        estimated += [force for force in further.forces if _has_estimated(solution, force)]
    model = Model.of(estimated, (unknown for arc in arcs for unknown in shared_unknowns(arc)), epoch)
    prior = SharedPrior.of(model.columns)
    if solution is None:
        return WeightedArcs(model, prior, list(arcs), [ArcState.begin(a, Layout.of(a, model)) for a in arcs])
    return _as_solved(solution, model, prior, [arc for arc in arcs if not _was_left_out(arc, solution)])


def _was_left_out(arc: Arc, solution: Solution) -> bool:
    """Whether the solution went on without this arc, since its fit showed a fault."""
    days = {finding.day for finding in solution.findings if finding.treatment == LEFT_OUT}
    is_fitted = any((day.start, day.satellites) == (arc.start, arc.names) for day in solution.days)
    return iso_time(int(arc.start))[:10] in days and not is_fitted


def _has_estimated(solution: Solution, errors: Force) -> bool:
    """Whether the solution holds this short-period gravity, or these tide corrections."""
    return (
        solution.short_period if isinstance(errors, ShortPeriodGravity) else solution.tide_corrections
    ) is not None


def _as_solved(solution: Solution, model: Model, prior: SharedPrior, arcs: Sequence[Arc]) -> WeightedArcs:
    """The problem's parts at the solution's estimates. A spectrum that it estimated becomes that of its sensor."""
    solved, remedy = solution.adjustment, "Give the days, options and `extend` that it was recovered with."
    if solved is None or solved.model.columns.labels() != model.columns.labels():
        raise InputError(f"The solution does not have the shared parameters of this problem. {remedy}")
    remaining, fitted, states = list(solved.arcs), [], []
    for arc in arcs:
        fit = next((fit for fit in remaining if _belongs(fit, arc, model)), None)
        if fit is None:
            raise InputError(
                f"The solution does not have the parameters of {iso_time(int(arc.start))[:10]}. {remedy}"
            )
        remaining = [other for other in remaining if other is not fit]
        noises = [
            estimated or m.sensor.noise
            for estimated, m in zip(fit.state.estimated_noise, arc.measurements, strict=True)
        ]
        fitted.append(eqx.tree_at(lambda own: [m.sensor.noise for m in own.measurements], arc, noises))
        states.append(dataclasses.replace(fit.state, estimated_noise=(None,) * len(noises)))
    # The solution may have started from another reference field.
    static = model.harmonics[0].numbering
    change = np.r_[static.pack(solution.change), solved.model.estimate[static.size :]]
    model = dataclasses.replace(model, epoch=solved.model.epoch, short_period=solved.model.short_period)
    return WeightedArcs(model.at(change), prior.with_factors(solved.prior_factors), fitted, states)


def _belongs(fit: ArcFit, arc: Arc, model: Model) -> bool:
    shapes = {
        key: measurement.values.shape for key, measurement in zip(arc.keys, arc.measurements, strict=True)
    }
    return (
        fit.start == arc.start
        and fit.columns.slices == Layout.of(arc, model).own.slices
        and {key: residual.shape for key, residual in fit.gridded_residuals.items()} == shapes
    )


def with_instruments(
    arc: Arc, ranging: Ranging | None, accelerometer: Accelerometer, stated: Accelerometer
) -> Arc:
    """The arc with weights for the noise of this `accelerometer` in place of the `stated` one, and of any `ranging`."""

    def with_slow_noise(unknown: Unknown) -> Unknown:
        if not (unknown.name.endswith(f":{SLOW_NOISE}") and isinstance(unknown.basis, Cosine)):
            return unknown
        frequency = unknown.basis.frequency
        return dataclasses.replace(
            unknown, sigma=unknown.sigma * accelerometer.asd(frequency) / stated.asd(frequency)
        )

    def restated(noise: Noise) -> Noise:
        if isinstance(noise, RangeRateNoise):
            return dataclasses.replace(noise, ranging=ranging or noise.ranging, accelerometer=accelerometer)
        if isinstance(noise, EstimatedSpectrum) and noise.stated is not None:
            return dataclasses.replace(noise, stated=restated(noise.stated))  # type: ignore[arg-type]
        return noise

    noises = [restated(measurement.sensor.noise) for measurement in arc.measurements]
    arc = eqx.tree_at(lambda own: [measurement.sensor.noise for measurement in own.measurements], arc, noises)
    return dataclasses.replace(arc, satellites=replace_unknowns(arc.satellites, with_slow_noise))
