"""The satellites of a day with their surface forces: measured, transplanted or empirical."""

import dataclasses
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from gracejax.arcs import Satellite, gridding
from gracejax.arcs.gridded_day import GriddedSatellite, lead_time
from gracejax.arcs.gridding import Valid
from gracejax.recovery import noise, transplanted
from gracejax.recovery.parameters import (
    GAP_MARGIN,
    GAP_WINDOWS,
    accelerometer_parameters,
    empirical_acceleration,
    gap_count,
    jump_parameter,
)
from gracejax.recovery.screening import excess_noise
from gracejax.recovery.screening.bias_jumps import Jump, with_sharp_steps
from gracejax.recovery.screening.checks import Unscreened
from gracejax.recovery.screening.findings import Findings
from gracejax.recovery.swing import Swing
from gracejax.recovery.transplant_differences import differences, waves
from gracejax.runtime.tracing import Traceable, as_values, is_traced
from gracejax.sensors import Observations
from gracejax.sensors.observations import published_scale
from gracejax.settings import RecoveryOptions
from gracejax.signal.grid import DAILY
from gracejax.signal.series import widened


class Flown(NamedTuple):
    satellite: Satellite
    usable: Valid
    """The epochs at which the satellite's surface forces are known."""
    excess: Float[np.ndarray, "3"]
    """The white noise (m/s^2/sqrt(Hz)) of those forces, beyond the accelerometer's stated spectrum."""
    delay: Any = None
    """If they are transplanted, the mean seconds between the two satellites."""


def _measured_attitude(own: GriddedSatellite) -> Float[Traceable, "epoch 4"] | None:
    return own.attitude if own.oriented.any() else None


def source_of_surface_forces(
    day: Observations, swing: Swing | None, options: RecoveryOptions, findings: Findings
) -> str:
    """Where a day's surface forces come from, as in the option `non_gravitational`."""
    if options.non_gravitational not in ("auto", "accelerometer"):
        return options.non_gravitational
    lacking = [data.name for data in day.satellites if not data.has_accelerometer]
    if not lacking:
        return "accelerometer"
    instrument, cause = f"accelerometer {' and '.join(lacking)}", "there are no accelerometer data"
    if options.non_gravitational == "accelerometer":
        raise findings.unusable(instrument, cause)
    if len(lacking) < len(day.satellites) and swing is None and options.approach == "variational":
        findings.add(instrument, cause, "those of the other satellite are transplanted")
        return "accelerometer"
    if len(day.satellites) > 1:  # a single satellite seldom has an accelerometer
        findings.add(instrument, cause, "surface forces are empirical")
    return "empirical"


def flown_satellites(
    day: Observations,
    gridded: Sequence[GriddedSatellite],
    wanted: Valid,
    source: str,
    swing: Swing | None,
    options: RecoveryOptions,
    checks: Unscreened,
) -> list[Flown]:
    """Each satellite with the parameters of its surface forces."""
    findings = checks.findings
    if source != "accelerometer":
        satellites = [Satellite(own.name, own.orbit, attitude=_measured_attitude(own)) for own in gridded]
        if source == "empirical":
            satellites = [own.with_forces(empirical_acceleration(own.name, options)) for own in satellites]
        return [Flown(satellite, np.ones(DAILY.epochs, bool), np.zeros(3)) for satellite in satellites]
    for own in gridded:
        if not own.oriented.any():
            aim = gridding.nominal_aim(len(gridded))
            findings.add(f"star camera {own.name}", f"{own.name} has no SCA1B", f"it is taken to point {aim}")
    equipped = [index for index, data in enumerate(day.satellites) if data.has_accelerometer]
    in_period = [dataclasses.replace(gridded[i], measured=gridded[i].measured & wanted) for i in equipped]
    is_inline = len(equipped) == 2 and swing is None
    faults = checks.accelerometers(in_period, is_inline, noise.stated_accelerometer(options))
    flown = [
        _with_accelerometer(gridded[index], jumps, excess, swing, options, findings)
        for index, jumps, excess in zip(equipped, *faults, strict=True)
    ]
    for place, index in enumerate(equipped):
        if day.satellites[index].is_transplanted:
            own, made = gridded[index], flown[place]
            errors = waves(own, own.acceleration, made.usable)
            flown[place] = made._replace(satellite=made.satellite.with_forces(errors))
    if len(flown) < len(gridded):
        receiver = 1 - equipped[0]
        flown.insert(receiver, _with_transplant(day, gridded, receiver, flown[0], options))
    return flown


def _with_accelerometer(
    own: GriddedSatellite,
    jumps: Sequence[Jump],
    excess: Float[np.ndarray, "3"],
    swing: Swing | None,
    options: RecoveryOptions,
    findings: Findings,
) -> Flown:
    known = own.measured
    if not own.oriented.any():
        excess = np.hypot(excess, excess_noise.pointing_noise(own))
    else:
        known = known & own.oriented
    known = ~widened(~known, GAP_MARGIN)
    if (gaps := gap_count(known)) > GAP_WINDOWS[-1]:
        cause = f"acceleration or attitude has {gaps} gaps, and at most {GAP_WINDOWS[-1]} can be bridged"
        raise findings.unusable(f"accelerometer {own.name}", cause)
    measured = with_sharp_steps(own.acceleration, jumps) if jumps else own.acceleration
    nominal = published_scale(own.name, own.inclination, own.number)
    forces = accelerometer_parameters(
        own.name, measured, known, own.attitude, nominal, options, swing, excess
    )
    if jumps:
        forces.append(jump_parameter(own.name, [(jump.begin, jump.end) for jump in jumps], own.attitude))
    satellite = Satellite(own.name, own.orbit, forces, _measured_attitude(own))
    return Flown(satellite, known, excess)


def _with_transplant(
    day: Observations, pair: Sequence[GriddedSatellite], receiver: int, donor: Flown, options: RecoveryOptions
) -> Flown:
    own = pair[receiver]
    lead = lead_time(pair[1 - receiver], own)
    firings = day.satellites[receiver].firings, day.satellites[1 - receiver].firings
    forces = transplanted.transplanted_forces(own.name, own.attitude, donor.satellite, lead, firings, options)
    forces += differences(day, pair, receiver, lead, donor.usable)
    # Whole seconds let the days share their whitening.
    delay = lead.mean() if is_traced(lead) else as_values(np.round(lead.mean()))
    satellite = Satellite(own.name, own.orbit, forces, _measured_attitude(own))
    return Flown(satellite, transplanted.where_known(donor.usable, lead), np.zeros(3), delay)
