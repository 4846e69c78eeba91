"""From a day's observations to an arc: which epochs count, and which parameters it gets."""

import dataclasses
from collections.abc import Callable, Sequence

import numpy as np
from jaxtyping import Float

from gracejax.arcs import Arc, Measurement, arc_environment, gridding
from gracejax.arcs.gridded_day import GriddedSatellite, gridded_day
from gracejax.arcs.gridding import Valid
from gracejax.data.constants import DAY
from gracejax.errors import InputError
from gracejax.estimation import with_values
from gracejax.forces.force import Force, approximations
from gracejax.frames import EarthRotation, Environment, gps_seconds, iso_time
from gracejax.frames.time import end_of
from gracejax.recovery import noise, unknowns
from gracejax.recovery.accelerometer_terms import with_accelerometer_term
from gracejax.recovery.flown import Flown, flown_satellites, source_of_surface_forces
from gracejax.recovery.parameters import (
    GAP_MARGIN,
)
from gracejax.recovery.screening import readings
from gracejax.recovery.screening.checks import Screened, Unscreened
from gracejax.recovery.screening.findings import Finding, Findings, UnusableDay
from gracejax.recovery.swing import Swing
from gracejax.runtime.tracing import Traceable, array_module, is_tracing
from gracejax.sensors import Observations, SatelliteData, Sensor
from gracejax.settings import RecoveryOptions
from gracejax.signal.grid import DAILY
from gracejax.signal.series import widened

_LEAST_POSITIONS = 6
UNTRACEABLE = (
    "Screening looks at the values of the days, which `jit`, `vmap` and `grad` hide. Use `recovery.estimate_field` "
    "there."
)
Extension = Callable[[Arc, Observations], Arc]


def period(options: RecoveryOptions) -> tuple[float, float]:
    """The GPS seconds from which, and before which, data count."""
    first = -np.inf if options.start is None else gps_seconds(options.start)
    end = np.inf if options.end is None else end_of(options.end)
    if first >= end:
        raise InputError(f"The start, {options.start}, is not before the end, {options.end}. Swap them.")
    return first, end


def daily_arc(
    day: Observations,
    forces: Sequence[Force],
    options: RecoveryOptions | None = None,
    *,
    rotation: EarthRotation | None = None,
    ranging: Sensor | None = None,
) -> Arc | None:
    """Screen a day of one satellite or a pair, and make the arc that `recover` would fit.

    Each fault that is found gets a warning. The result is None if the day has too few data, or a fault that cannot be
    mended. `forces` carry the orbits through their gaps, and must include the Earth's attraction. A sensor `ranging`
    takes the place of the one that the options describe.
    """
    arc, findings = _screened_arc(day, forces, options or RecoveryOptions(), rotation, Screened, ranging)
    for finding in findings:
        finding.warn()
    return arc


def _screened_arc(
    day: Observations,
    forces: Sequence[Force],
    options: RecoveryOptions,
    rotation: EarthRotation | None,
    screening: type[Unscreened],
    ranging: Sensor | None = None,
) -> tuple[Arc | None, list[Finding]]:
    if screening is Screened and is_tracing(day):
        raise InputError(UNTRACEABLE)
    if len(day.satellites) not in (1, 2):
        raise InputError(
            f"A day has {len(day.satellites)} satellites. Give each pair and each single satellite its own "
            "`Observations`, or make an `Arc` of them all."
        )
    options = options.for_satellites(len(day.satellites))
    first, end = period(options)
    wanted = (day.start + DAILY.time >= first) & (day.start + DAILY.time < end)
    if not wanted[:-1].any():
        return None, []
    findings = Findings(day.start)
    checks = screening(findings)
    try:
        day = checks.sound_readings(_used_instruments(day, options))
        return _arc(day, wanted, with_values(forces), options, rotation, ranging, checks), findings.entries
    except UnusableDay:
        return None, findings.entries[-1:]


def _used_instruments(day: Observations, options: RecoveryOptions) -> Observations:
    """The day without the instruments that the options leave aside, whose faults are of no concern."""
    if options.non_gravitational not in ("auto", "accelerometer"):
        satellites = tuple(dataclasses.replace(data, acceleration=None) for data in day.satellites)
        day = dataclasses.replace(day, satellites=satellites)
    return dataclasses.replace(day, range_rate=None) if options.ranging == "none" else day


def _arc(
    day: Observations,
    wanted: Valid,
    forces: Sequence[Force],
    options: RecoveryOptions,
    rotation: EarthRotation | None,
    ranging: Sensor | None,
    checks: Unscreened,
) -> Arc:
    findings = checks.findings
    environment = arc_environment(day.start, DAY, rotation)
    gridded = _gridded(day, approximations(forces), environment, findings)
    is_pair = len(gridded) == 2
    swing = Swing.of(gridded[0].orbit, gridded[1].orbit, day.is_inline) if is_pair else None
    source = source_of_surface_forces(day, swing, options, findings)
    if is_pair:
        day = checks.sound_range_rates(day, gridded)
        on_grid = gridding.range_rate_on_grid(day.range_rate)
        rates, ranged = (array_module(part).pad(part, (0, 1)) for part in on_grid)
        ranged &= wanted
        checks.check_pointing(gridded, ranged)
    flown = flown_satellites(day, gridded, wanted, source, swing, options, checks)
    measurements = [
        _positions(data, own.orbit, own.observed & each.usable & wanted, environment, options)
        for data, own, each in zip(day.satellites, gridded, flown, strict=True)
    ]
    for own, measurement in zip(gridded, measurements, strict=True):
        if measurement.weight.sum() < _LEAST_POSITIONS:
            cause = (
                f"it has under {_LEAST_POSITIONS} positions, {options.position_step} s apart, at which the surface "
                "forces are known"
            )
            raise findings.unusable(f"orbit {own.name}", cause)
    if is_pair and options.ranging != "none":
        stated = _range_rate_sensor(day, gridded, flown, rates, ranged, source, swing, options, checks)
        usable = ranged & flown[0].usable & flown[1].usable & _antennas_known(day, gridded, options)
        if (
            not usable.any()
        ):  # the measurement stays, with no weight, so that the day has the shape of the others
            cause = f"there is no {options.ranging.upper()}1B range rate"
            findings.add(readings.ranging_name(day), cause, "only the orbits count")
        measurements.insert(0, Measurement(ranging or stated, rates[:-1], usable[:-1]))
    used = np.concatenate([np.flatnonzero(m.weight) * DAY / len(m.weight) for m in measurements])
    for force in forces:
        force.check_span(day.start + used.min(), day.start + used.max())
    active = widened((used.min() <= DAILY.time) & (used.max() >= DAILY.time), 2 * GAP_MARGIN)
    satellites = [each.satellite for each in flown]
    arc = Arc(day.start, satellites, measurements, environment=environment, active=active)
    for term, span in options.accelerometer_terms.items():
        arc = with_accelerometer_term(arc, day, term, per_arc=span == "day")
    return arc


def _gridded(
    day: Observations, forces: Sequence[Force], environment: Environment, findings: Findings
) -> list[GriddedSatellite]:
    gridded = []
    for data, own in zip(day.satellites, gridded_day(day.satellites, forces, environment), strict=True):
        if own is None:
            raise findings.unusable(
                f"orbit {data.name}", "it has no piece that is long enough to interpolate"
            )
        gridded.append(own)
    return gridded


def _positions(
    data: SatelliteData,
    orbit: Float[Traceable, "epoch 6"],
    usable: Valid,
    environment: Environment,
    options: RecoveryOptions,
) -> Measurement:
    thinned = slice(0, DAILY.steps, options.position_step // DAILY.step)
    weight, whitening = usable[thinned], None
    if (stated := gridding.position_whitening(data, environment, thinned)) is not None:
        weight, whitening = weight & stated[1], options.position_sigma * stated[0]
    if options.position_spectrum == "estimated":
        whitening = np.tile(np.eye(3), (len(weight), 1, 1)) if whitening is None else whitening
        whitening = gridding.in_orbit_axes(whitening, orbit[thinned])
    return Measurement(unknowns.position_sensor(data.name, options), orbit[thinned, :3], weight, whitening)


def _antennas_known(day: Observations, pair: Sequence[GriddedSatellite], options: RecoveryOptions) -> Valid:
    """The epochs that have the attitudes which an estimate of the antenna centers needs; all, if there is none."""
    if not options.antenna_centers:
        return np.ones(DAILY.epochs, bool)
    if not all(own.oriented.any() for own in pair):
        raise InputError(
            f"{iso_time(day.start)[:10]}: the antenna centers need the attitudes of both satellites. Add their "
            "SCA1B, or leave out that day."
        )
    return ~widened(~(pair[0].oriented & pair[1].oriented), GAP_MARGIN)


def _range_rate_sensor(
    day: Observations,
    pair: Sequence[GriddedSatellite],
    flown: Sequence[Flown],
    rates: Float[Traceable, " epoch"],
    ranged: Valid,
    source: str,
    swing: Swing | None,
    options: RecoveryOptions,
    checks: Unscreened,
) -> Sensor:
    """The sensor that the options describe, with the noise and the error of time tags that this day shows."""
    instrument = readings.ranging_name(day)
    findings = checks.findings
    offset = checks.time_tag_offset(pair, rates, ranged, instrument)
    if offset is not None:
        cause = f"its time tags are {1e3 * offset:+.3g} ms from those of the orbits"
        if options.approach != "variational":
            raise findings.unusable(instrument, cause)
        findings.add(instrument, cause, "the offset is estimated")
    step = DAILY.step if day.range_rate is None else round(day.range_rate.step, 3)
    stated = noise.range_rate_noise(options, source, step, swing)
    if isinstance(stated, noise.RangeRateNoise):
        white = checks.range_rate_excess(rates, ranged, stated, instrument)
        force_excess = np.hypot(flown[0].excess, flown[1].excess)
        delay = next((each.delay for each in flown if each.delay is not None), None)
        stated = dataclasses.replace(
            stated, ranging_excess=np.array(white), force_excess=force_excess, delay=delay
        )
    return unknowns.range_rate_sensor([own.name for own in pair], stated, options, offset)


def arcs_of(
    days: Observations | Sequence[Observations] | None,
    forces: Sequence[Force],
    options: RecoveryOptions,
    rotation: EarthRotation | None,
    extend: Extension | None,
    screening: type[Unscreened] = Screened,
) -> tuple[list[Arc], list[Finding]]:
    """The arcs of one entry in the `days` of `recover`, and the faults that were found in its data."""
    if options.non_gravitational == "model" and extend is None:
        raise InputError(
            "Modeled surface forces need a model. Give one through `extend`, or choose another source."
        )
    arcs, findings = [], []
    for day in [days] if isinstance(days, Observations) else days or []:
        arc, own = _screened_arc(day, forces, options, rotation, screening)
        findings += own
        if arc is not None:
            arcs.append(extend(arc, day) if extend else arc)
    for finding in findings:
        finding.warn()
    return arcs, findings
