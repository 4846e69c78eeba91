"""From a day's observations to an arc: which epochs count, and which parameters it gets."""

import warnings
from collections.abc import Sequence

import numpy as np
from jaxtyping import Float

from gracejax.data.constants import DAY
from gracejax.errors import DataWarning, InputError
from gracejax.forces.force import Force, approximations
from gracejax.frames import EarthRotation, environment_at, gps_seconds, iso_time
from gracejax.frames.time import midnight_before
from gracejax.recovery import grid, gridding, noise
from gracejax.recovery.arc import Arc, SatelliteArc
from gracejax.recovery.gridding import Valid
from gracejax.recovery.parameters import (
    AccelerometerNoise,
    AccelerometerScale,
    ArcParameter,
    BodyAcceleration,
    EmpiricalAcceleration,
)
from gracejax.recovery.swing import Swing
from gracejax.sensors import Observations, SatelliteData
from gracejax.sensors.accelerometer import nominal_scale
from gracejax.settings import RecoveryOptions
from gracejax.signal import Constant, Spline, Windows
from gracejax.signal.series import runs, widened

_LEAST_POSITIONS = 6
_GAP_WINDOWS = 4  # always as many, so that gaps do not change the compiled program
_GAP_MARGIN = 6  # epochs that the integration stencil smears a gap over
_GAP_SIGMA = 1e-5


def period(options: RecoveryOptions) -> tuple[float, float]:
    """The GPS seconds from which, and before which, data count."""
    first = -np.inf if options.start is None else gps_seconds(options.start)
    end = np.inf if options.end is None else gps_seconds(options.end)
    if options.end is not None and end == midnight_before(int(end)) and ":" not in options.end[8:]:
        end += DAY
    if first >= end:
        raise InputError(f"The start, {options.start}, is not before the end, {options.end}. Swap them.")
    return first, end


def _warn(day: Observations, message: str) -> None:
    warnings.warn(f"{iso_time(day.start)[:10]}: {message}", DataWarning, stacklevel=3)


def prepare_arc(
    day: Observations, forces: Sequence[Force], rotation: EarthRotation | None, options: RecoveryOptions
) -> Arc | None:
    """The day on its grid; None, with a warning, if it has too few data."""
    first, end = period(options)
    wanted = (day.start + grid.TIME >= first) & (day.start + grid.TIME < end)
    if not wanted[:-1].any():
        return None
    source = _source_of_surface_forces(day, options)
    environment = environment_at(day.start, grid.EXTENDED_TIME, rotation)
    observed = [gridding.observed_orbit(satellite, environment) for satellite in day.satellites]
    if source is None or not all(valid.any() for _, valid in observed):
        _warn(day, f"left out, as it lacks {'an orbit' if source else 'accelerometer data'} of a satellite.")
        return None
    cheap = approximations(forces)
    orbits = [gridding.bridged_orbit(orbit, valid, cheap, environment) for orbit, valid in observed]
    if not np.linalg.norm(orbits[0][:, :3] - orbits[1][:, :3], axis=1).min() > 1:
        raise InputError(
            f"{iso_time(day.start)[:10]}: the two orbits coincide. Give each satellite its own orbit."
        )
    satellites, usable, swing = [], [], Swing.of(*orbits)
    for data, orbit, other in zip(day.satellites, orbits, orbits[::-1], strict=True):
        parameters, modeled = list[ArcParameter](), np.ones(len(grid.TIME), bool)
        if source == "accelerometer":
            parameters, modeled = _accelerometer_parameters(day, data, orbit, other, options, swing)
        elif source == "empirical":
            spline = Spline(options.empirical_degree, options.empirical_interval)
            parameters = [
                EmpiricalAcceleration("empirical", spline, np.array(options.empirical_sigma)[:, None])
            ]
        satellites.append(SatelliteArc(orbit, (), ()).with_parameters(*parameters))
        usable.append(modeled & wanted)

    thinned = slice(0, grid.STEPS, options.position_step // grid.STEP)
    positioned = np.stack(
        [(valid & ok)[thinned] for (_, valid), ok in zip(observed, usable, strict=True)], axis=1
    )
    whitening = np.tile(np.eye(3), (*positioned.shape, 1, 1))
    for index, data in enumerate(day.satellites):
        if (stated := gridding.position_whitening(data, environment, thinned)) is not None:
            whitening[:, index] = options.position_sigma * stated[0]
            positioned[:, index] &= stated[1]
        if options.position_spectrum == "estimated":
            whitening[:, index] = gridding.in_orbit_axes(whitening[:, index], orbits[index][thinned])
    if positioned.sum(axis=0).min() < _LEAST_POSITIONS:
        _warn(
            day,
            f"left out, as it has under {_LEAST_POSITIONS} positions, {options.position_step} s apart, of a satellite.",
        )
        return None
    series = None if options.ranging == "none" else day.range_rate
    range_rate, ranged = gridding.range_rate_on_grid(series)
    ranged &= (usable[0] & usable[1])[:-1]
    if options.ranging != "none" and not ranged.any():
        _warn(day, f"there is no {options.ranging.upper()}1B range rate, so only the orbits count.")
    used = np.r_[grid.TIME[:-1][ranged], grid.TIME[thinned][positioned.any(axis=1)]]
    for force in forces:
        force.check_span(day.start + used.min(), day.start + used.max())
    return Arc(
        start=day.start,
        names=(day.satellites[0].name, day.satellites[1].name),
        environment=environment,
        satellites=(satellites[0], satellites[1]),
        active=widened((used.min() <= grid.TIME) & (used.max() >= grid.TIME), 2 * _GAP_MARGIN),
        range_rate=range_rate,
        range_rate_weight=ranged.astype(float),
        ranging_step=grid.STEP if series is None else round(series.step, 3),
        positions=np.stack([orbit[thinned, :3] for orbit in orbits], axis=1),
        position_weight=positioned.astype(float),
        non_gravitational=source,
        position_whitening=whitening,
        swing=swing,
    )


def _source_of_surface_forces(day: Observations, options: RecoveryOptions) -> str | None:
    """None if the accelerometers are asked for and the day lacks one."""
    if options.non_gravitational not in ("auto", "accelerometer"):
        return options.non_gravitational
    measured = [
        satellite.acceleration is not None and len(satellite.acceleration) > 1 for satellite in day.satellites
    ]
    if all(measured):
        return "accelerometer"
    if options.non_gravitational == "accelerometer":
        return None
    _warn(
        day,
        f"{'one satellite has' if any(measured) else 'there are'} no accelerometer data, so surface forces "
        "are empirical.",
    )
    return "empirical"


def _accelerometer_parameters(
    day: Observations,
    data: SatelliteData,
    orbit: Float[np.ndarray, "epoch 6"],
    other: Float[np.ndarray, "epoch 6"],
    options: RecoveryOptions,
    swing: Swing | None,
) -> tuple[list[ArcParameter], Valid]:
    """Scale, bias, slow noise and gap accelerations, and the epochs at which the surface force is known."""
    assert data.acceleration is not None
    measured, known = gridding.acceleration_on_grid(data.acceleration)
    attitude = np.asarray(nominal := gridding.nominal_attitude(orbit, other))
    if data.attitude is None:
        _warn(day, f"{data.name} has no SCA1B, so it is taken to point at the other satellite.")
    else:
        attitude, oriented = gridding.attitude_on_grid(data.attitude, nominal)
        known &= oriented
    # Across a gap the velocity goes astray. A quadratic on each axis lets the orbit find its way back.
    known = ~widened(~known, _GAP_MARGIN)
    gaps = runs(~known)
    gaps = gaps[(gaps[:, 0] > 0) & (gaps[:, 1] <= grid.STEPS)]
    gaps = gaps[np.argsort(gaps[:, 0] - gaps[:, 1], kind="stable")]
    if len(gaps) > _GAP_WINDOWS:
        _warn(
            day,
            f"{data.name} has {len(gaps)} gaps in acceleration or attitude; all but the {_GAP_WINDOWS} "
            "longest are just interpolated.",
        )
    windows = np.zeros((_GAP_WINDOWS, 2))
    windows[: len(gaps)] = (gaps[:_GAP_WINDOWS] + np.array([_GAP_MARGIN - 2, 1 - _GAP_MARGIN])) * grid.STEP
    scale_sigma = [options.scale_sigma] * 3 + [options.cross_scale_sigma] * (
        6 if options.scale == "full" else 0
    )
    mean = measured[known].mean(axis=0) if known.any() else measured.mean(axis=0)
    nominal_matrix = np.asarray(nominal_scale(data.name))
    return [
        AccelerometerScale(
            "accelerometer_scale",
            Constant(),
            np.array(scale_sigma)[:, None],
            attitude,
            measured,
            mean,
            nominal_matrix,
        ),
        BodyAcceleration(
            "accelerometer_bias", Spline(3, options.bias_interval), np.array(options.bias_sigma), attitude
        ),
        AccelerometerNoise("accelerometer_noise", *noise.slow_noise(options, swing), attitude),
        BodyAcceleration("gap_acceleration", Windows(windows, 2), np.array(_GAP_SIGMA), attitude),
    ], known
