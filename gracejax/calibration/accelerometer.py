"""A day's accelerometer calibration: each satellite's against its own positions, or the pair's against its orbits."""

import dataclasses
import warnings
from collections.abc import Mapping, Sequence

import numpy as np
from jaxtyping import Float

from gracejax.arcs import adjust, gridding
from gracejax.arcs.gridded_day import GriddedSatellite
from gracejax.calibration import model_fit
from gracejax.calibration.flight import flight_of
from gracejax.calibration.kinematic_result import KinematicScale
from gracejax.calibration.kinematic_scale import fit_kinematic_scale, lacking_axes
from gracejax.calibration.orbit_fit import orbit_calibration, with_thermal_bias
from gracejax.calibration.result import AXES, AccelerometerCalibration
from gracejax.calibration.track import Housekeeping, Models, model_of, modeled_in_srf, tracks_of
from gracejax.errors import DataWarning, InputError
from gracejax.forces import Force, StaticGravity, SurfaceModel
from gracejax.frames import EarthRotation, iso_time
from gracejax.gravity import GravityField
from gracejax.recovery.preparation import daily_arc, period
from gracejax.recovery.screening.findings import Findings
from gracejax.recovery.screening.readings import screened
from gracejax.recovery.surface_forces import warn_of_nominal_attitudes
from gracejax.sensors import Observations, SatelliteData
from gracejax.sensors.accelerometer import nominal_scale
from gracejax.settings.calibrate_accelerometer import CalibrationOptions
from gracejax.signal import Spline
from gracejax.signal.grid import DAILY


def _temperature(day: Observations, name: str, records: Housekeeping) -> Float[np.ndarray, " epoch"]:
    if records.temperature is None or len(records.temperature) < 2:
        raise InputError(
            f"{iso_time(day.start)[:10]}: {name} has no sensor temperature. Add its AHK1B, or leave out --temperature."
        )
    return np.interp(DAILY.time, records.temperature.offset, np.ravel(records.temperature.values))


def _thermal_lag(
    own: GriddedSatellite,
    modeled: Float[np.ndarray, "epoch 3"],
    temperature: Float[np.ndarray, " epoch"],
    records: Housekeeping,
    options: CalibrationOptions,
) -> float:
    """The lag with which the temperature best explains what the model leaves of the readings."""
    used = own.measured & own.observed & records.quiet(options.thruster_margin)
    fit = model_fit.fit_to_model(own.acceleration, modeled, options, used=used, temperature=temperature)
    return float(fit.thermal_lag)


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
    """Calibrate both accelerometers of a pair by one fit of its orbits and any ranging.

    The orbits move in the field `reference` and the background `forces`. The result has each satellite's
    calibration by its name. Thruster firings move the satellite, so they stay in. `model` serves only to find a
    thermal lag.
    """
    options, gravity = options or CalibrationOptions(), [StaticGravity(reference), *forces]
    if options.axes != "xyz":
        raise InputError(
            "The fit of a pair needs all axes. Use `calibrate_against_positions`, or leave out `axes`."
        )
    if (arc := daily_arc(day, gravity, options.recovery(), rotation=rotation)) is None:
        return {}
    lags = dict.fromkeys(arc.names, options.thermal_lag or 0.0)
    if options.temperature:
        records = {name: (housekeeping or {}).get(name, Housekeeping()) for name in arc.names}
        temperatures = {name: _temperature(day, name, own) for name, own in records.items()}
        if options.thermal_lag is None:
            for name, track in tracks_of(day, model, rotation).items():
                lags[name] = _thermal_lag(
                    track.satellite, track.modeled, temperatures[name], records[name], options
                )
        satellites = tuple(map(with_thermal_bias, arc.satellites, temperatures.values(), lags.values()))
        arc = dataclasses.replace(arc, satellites=satellites)
    (fit,) = adjust(arc, gravity, iterations=options.iterations).arcs
    return {each.name: orbit_calibration(each, fit, lags[each.name], options) for each in arc.satellites}


def _kinematic_scale(
    data: SatelliteData,
    partner: SatelliteData | None,
    gravity: Sequence[Force],
    options: CalibrationOptions,
    model: SurfaceModel,
    records: Housekeeping,
    temperature: Float[np.ndarray, " epoch"] | None,
    rotation: EarthRotation | None,
) -> KinematicScale:
    flight = flight_of(data, gravity, partner=partner, rotation=rotation, period=period(options.recovery()))
    if flight is None or not flight.measured.any():
        date = iso_time(data.orbit.start)[:10]
        raise InputError(f"{date}: {data.name} has under three hours of orbit with readings. Give more.")
    flight = dataclasses.replace(flight, acceleration=flight.acceleration * np.isin(AXES, list(options.axes)))
    lag, modeled = options.thermal_lag or 0.0, None
    needs_lag = temperature is not None and options.thermal_lag is None
    if needs_lag or lacking_axes(flight.acceleration[flight.measured]).any():
        modeled = modeled_in_srf(model, data, flight).sum(axis=0)
        if needs_lag and temperature is not None:
            lag = _thermal_lag(flight, modeled, temperature, records, options)
    return fit_kinematic_scale(
        flight,
        flight.acceleration,
        flight.measured,
        np.diag(np.asarray(nominal_scale(data.published_name))),
        cross_sigma=options.cross_scale_sigma if options.scale == "full" else None,
        bias_basis=Spline(3, options.bias_interval),
        correlation_time=options.correlation_time,
        temperature=temperature,
        thermal_lag=lag,
        modeled=modeled,
    )


def kinematic_scales(
    day: Observations,
    reference: GravityField,
    forces: Sequence[Force],
    options: CalibrationOptions,
    *,
    model: Models | None = None,
    housekeeping: Mapping[str, Housekeeping] | None = None,
    rotation: EarthRotation | None = None,
) -> dict[str, KinematicScale]:
    """The fits behind `calibrate_against_positions`, with their covariances and the noise that they found."""
    gravity, findings, found = [StaticGravity(reference), *forces], Findings(day.start), {}
    day = screened(dataclasses.replace(day, range_rate=None), findings)
    for finding in findings.entries:
        finding.warn()
    warn_of_nominal_attitudes(day)
    for data, partner in zip(day.satellites, gridding.partners(day.satellites), strict=True):
        if data.acceleration is None or len(data.acceleration) < 2:
            continue
        records = (housekeeping or {}).get(data.name, Housekeeping())
        temperature = _temperature(day, data.name, records) if options.temperature else None
        surface = model_of(model, data.name)
        try:
            found[data.name] = _kinematic_scale(
                data, partner, gravity, options, surface, records, temperature, rotation
            )
        except InputError as error:
            warnings.warn(f"No scales from the positions. {error}", DataWarning, stacklevel=2)
    return found


def calibrate_against_positions(
    day: Observations,
    reference: GravityField,
    forces: Sequence[Force] = (),
    options: CalibrationOptions | None = None,
    *,
    model: Models | None = None,
    housekeeping: Mapping[str, Housekeeping] | None = None,
    rotation: EarthRotation | None = None,
) -> dict[str, AccelerometerCalibration]:
    """Calibrate each accelerometer of a day, of one satellite or a pair, by a fit of its own satellite's positions.

    The orbits move in the field `reference` and the background `forces`. The result has each satellite's
    calibration by its name, and one whose fit fails is left out with a warning. `housekeeping` gives firings and
    temperatures. `model` is one `SurfaceModel` or one for each name. It serves only to find a thermal lag, and to
    stand in for the axes that an instrument lacks.
    """
    options = options or CalibrationOptions()
    fits = kinematic_scales(
        day, reference, forces, options, model=model, housekeeping=housekeeping, rotation=rotation
    )
    return {name: fit.calibration(options.scale_sigma) for name, fit in fits.items()}
