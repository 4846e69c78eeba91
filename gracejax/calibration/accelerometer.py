"""A day's accelerometer calibration, against modeled surface forces or against the orbits."""

import dataclasses
import warnings
from collections.abc import Mapping, Sequence

import numpy as np
from jaxtyping import Float

from gracejax.arcs import adjust, gridding
from gracejax.calibration import model_fit
from gracejax.calibration.flight import flight_of
from gracejax.calibration.kinematic_scale import KinematicScale, fit_kinematic_scale
from gracejax.calibration.orbit_fit import orbit_calibration, with_thermal_bias
from gracejax.calibration.result import AccelerometerCalibration
from gracejax.calibration.track import Housekeeping, Models, Track, tracks_of
from gracejax.errors import DataWarning, InputError
from gracejax.forces import Force, StaticGravity, SurfaceModel
from gracejax.frames import EarthRotation, iso_time
from gracejax.gravity import GravityField
from gracejax.recovery.preparation import daily_arc, period
from gracejax.sensors import Observations, SatelliteData
from gracejax.sensors.accelerometer import nominal_scale
from gracejax.settings.calibrate_accelerometer import CalibrationOptions
from gracejax.signal.grid import DAILY


def _temperature(day: Observations, name: str, records: Housekeeping) -> Float[np.ndarray, " epoch"]:
    if records.temperature is None or len(records.temperature) < 2:
        raise InputError(
            f"{iso_time(day.start)[:10]}: {name} has no sensor temperature. Add its AHK1B, or leave out --temperature."
        )
    return np.interp(DAILY.time, records.temperature.offset, np.ravel(records.temperature.values))


def _against_model(
    day: Observations, data: SatelliteData, track: Track, records: Housekeeping, options: CalibrationOptions
) -> AccelerometerCalibration | None:
    if data.acceleration is None or len(data.acceleration) < 2:
        return None
    first, end = period(options.recovery())
    used = track.satellite.measured & track.valid & records.quiet(options.thruster_margin)
    used &= (day.start + DAILY.time >= first) & (day.start + DAILY.time < end)
    if used[:-1].sum() < model_fit.LEAST_EPOCHS:
        warnings.warn(
            f"{iso_time(day.start)[:10]}: {data.name} is left out, as it has under an hour of readings with orbit "
            "and attitude and without thruster firings.",
            DataWarning,
            stacklevel=3,
        )
        return None
    temperature = _temperature(day, data.name, records) if options.temperature else None
    nominal = np.asarray(nominal_scale(data.published_name))
    return model_fit.fit_to_model(
        track.satellite.acceleration,
        track.modeled,
        options,
        used=used,
        nominal=nominal,
        temperature=temperature,
    )


def calibrate_against_model(
    day: Observations,
    model: Models | None = None,
    options: CalibrationOptions | None = None,
    *,
    housekeeping: Mapping[str, Housekeeping] | None = None,
    rotation: EarthRotation | None = None,
) -> dict[str, AccelerometerCalibration]:
    """Calibrate a day's accelerometers against modeled surface forces.

    The result has the calibration of each satellite that has readings, by its name. `model` is one `SurfaceModel`
    or one for each name, and `housekeeping` gives each satellite's thruster firings and temperature.
    """
    options, tracks = options or CalibrationOptions(), tracks_of(day, model or SurfaceModel(), rotation)
    found = {
        data.name: _against_model(
            day, data, tracks[data.name], (housekeeping or {}).get(data.name, Housekeeping()), options
        )
        for data in day.satellites
        if tracks
    }
    return {name: calibration for name, calibration in found.items() if calibration}


def calibrate_against_orbit(
    day: Observations,
    reference: GravityField,
    forces: Sequence[Force] = (),
    options: CalibrationOptions | None = None,
    *,
    model: Models | None = None,
    housekeeping: Mapping[str, Housekeeping] | None = None,
    rotation: EarthRotation | None = None,
) -> dict[str, AccelerometerCalibration]:
    """Calibrate a day's accelerometers by a fit of the orbits, with the gravity field held fixed.

    The orbits move in the field `reference` and the background `forces`. The result has each satellite's
    calibration by its name. Thruster firings move the satellite, so they stay in. `model` serves only to find a
    thermal lag.
    """
    options, gravity = options or CalibrationOptions(), [StaticGravity(reference), *forces]
    if (arc := daily_arc(day, gravity, options.recovery(), rotation=rotation)) is None:
        return {}
    lags = dict.fromkeys(arc.names, options.thermal_lag or 0.0)
    if options.temperature and options.thermal_lag is None:
        first = calibrate_against_model(day, model, options, housekeeping=housekeeping, rotation=rotation)
        lags |= {name: calibration.thermal_lag for name, calibration in first.items()}
    if options.temperature:
        temperatures = (
            _temperature(day, name, (housekeeping or {}).get(name, Housekeeping())) for name in arc.names
        )
        arc = dataclasses.replace(
            arc, satellites=tuple(map(with_thermal_bias, arc.satellites, temperatures, lags.values()))
        )
    (fit,) = adjust(arc, gravity, iterations=options.iterations).arcs
    return {each.name: orbit_calibration(each, fit, lags[each.name], options) for each in arc.satellites}


def calibrate_against_positions(
    day: Observations,
    reference: GravityField,
    forces: Sequence[Force] = (),
    options: CalibrationOptions | None = None,
    *,
    temperatures: Mapping[str, Float[np.ndarray, " epoch"]] | None = None,
    rotation: EarthRotation | None = None,
) -> dict[str, KinematicScale]:
    """Calibrate each accelerometer from its own satellite's positions. One that fails is left out with a warning."""
    options, gravity, found = options or CalibrationOptions(), [StaticGravity(reference), *forces], {}
    for data, partner in zip(day.satellites, gridding.partners(day.satellites), strict=True):
        if data.acceleration is None or len(data.acceleration) < 2:
            continue
        try:
            flight = flight_of(
                data, gravity, partner=partner, rotation=rotation, period=period(options.recovery())
            )
            if flight is None:
                raise InputError(f"{iso_time(day.start)[:10]}: {data.name} has under three hours of orbit.")
            found[data.name] = fit_kinematic_scale(
                flight,
                flight.acceleration,
                flight.measured,
                np.diag(np.asarray(nominal_scale(data.published_name))),
                correlation_time=options.correlation_time,
                temperature=(temperatures or {}).get(data.name),
            )
        except InputError as error:
            warnings.warn(f"No scales from kinematic positions. {error}", DataWarning, stacklevel=2)
    return found
