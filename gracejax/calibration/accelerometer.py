"""A day's accelerometer calibration, against modeled surface forces or against the orbits."""

import dataclasses
import warnings
from collections.abc import Mapping, Sequence

import numpy as np
from jaxtyping import Array, Float

from gracejax.calibration import model_fit
from gracejax.calibration.flight import flight_of
from gracejax.calibration.kinematic_scale import KinematicScale, fit_kinematic_scale
from gracejax.calibration.result import AccelerometerCalibration, components_of, flagged
from gracejax.calibration.track import Housekeeping, Models, Track, tracks_of
from gracejax.errors import DataWarning, InputError
from gracejax.forces import Force, State, StaticGravity, SurfaceModel
from gracejax.frames import EarthRotation, iso_time
from gracejax.frames.environment import Series
from gracejax.gravity import GravityField
from gracejax.recovery import grid, gridding
from gracejax.recovery.arc import SatelliteArc
from gracejax.recovery.orbit_fit import fit_orbits
from gracejax.recovery.parameters import BodyAcceleration
from gracejax.recovery.preparation import period, prepare_arc
from gracejax.recovery.problem import scale_parameter
from gracejax.recovery.solution import BIAS_TIME, DayFit
from gracejax.sensors import Observations, SatelliteData
from gracejax.sensors.accelerometer import nominal_scale
from gracejax.settings.calibrate_accelerometer import CalibrationOptions
from gracejax.signal import Constant


class ThermalBias(BodyAcceleration):
    """A bias in proportion to the temperature."""

    temperature: Float[Series, " epoch"]

    def acceleration(self, value: Float[Array, "epoch component"], state: State) -> Float[Array, "epoch 3"]:
        return super().acceleration(value * self.temperature[:, None], state)


def _temperature(day: Observations, name: str, records: Housekeeping) -> Float[np.ndarray, " epoch"]:
    if records.temperature is None or len(records.temperature) < 2:
        raise InputError(
            f"{iso_time(day.start)[:10]}: {name} has no sensor temperature. Add its AHK1B, or leave out --temperature."
        )
    return np.interp(grid.TIME, records.temperature.offset, np.ravel(records.temperature.values))


def _against_model(
    day: Observations, data: SatelliteData, track: Track, records: Housekeeping, options: CalibrationOptions
) -> AccelerometerCalibration | None:
    if data.acceleration is None or len(data.acceleration) < 2:
        return None
    measured, known = gridding.acceleration_on_grid(data.acceleration)
    first, end = period(options.recovery())
    used = known & track.valid & records.quiet(options.thruster_margin)
    used &= (day.start + grid.TIME >= first) & (day.start + grid.TIME < end)
    if used[:-1].sum() < model_fit.LEAST_EPOCHS:
        warnings.warn(
            f"{iso_time(day.start)[:10]}: {data.name} is left out, as it has under an hour of readings with orbit "
            "and attitude and without thruster firings.",
            DataWarning,
            stacklevel=3,
        )
        return None
    temperature = _temperature(day, data.name, records) if options.temperature else None
    nominal = np.asarray(nominal_scale(data.name))
    return model_fit.fit_to_model(
        measured, track.modeled, options, used=used, nominal=nominal, temperature=temperature
    )


def calibrate_against_model(
    day: Observations,
    model: Models | None = None,
    options: CalibrationOptions | None = None,
    *,
    housekeeping: Mapping[str, Housekeeping] | None = None,
    rotation: EarthRotation | None = None,
) -> dict[str, AccelerometerCalibration]:
    """The calibration of each satellite that has readings. `model` may be given by satellite."""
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
    """Both calibrations from a fit of the orbits in the field `reference` and the background `forces`.

    Thruster firings move the satellite, so they stay in. `model` serves only to find a thermal lag.
    """
    options = options or CalibrationOptions()
    if (arc := prepare_arc(day, [StaticGravity(reference), *forces], rotation, options.recovery())) is None:
        return {}
    lags = dict.fromkeys(arc.names, options.thermal_lag or 0.0)
    if options.temperature and options.thermal_lag is None:
        first = calibrate_against_model(day, model, options, housekeeping=housekeeping, rotation=rotation)
        lags |= {name: calibration.thermal_lag for name, calibration in first.items()}
    satellites = list(arc.satellites)
    for i, name in enumerate(arc.names if options.temperature else ()):
        temperature = _temperature(day, name, (housekeeping or {}).get(name, Housekeeping()))
        instrument = scale_parameter(satellites[i])
        assert instrument is not None
        anomaly, sigma = model_fit.lagged_anomaly(temperature, lags[name]), np.array(model_fit.THERMAL_SIGMA)
        satellites[i] = satellites[i].with_parameters(
            ThermalBias("accelerometer_thermal", Constant(), sigma, instrument.attitude, anomaly)
        )
    arc = dataclasses.replace(arc, satellites=(satellites[0], satellites[1]))
    fit = fit_orbits(arc, reference, forces, options.recovery())
    own = arc.by_satellite(np.c_[fit.parameter_values, fit.parameter_sigmas])
    return {
        name: _from_orbit_fit(fit, i, satellites[i], np.asarray(own[i]), lags[name], options)
        for i, name in enumerate(arc.names)
    }


def _from_orbit_fit(
    fit: DayFit,
    index: int,
    satellite: SatelliteArc,
    own: Float[np.ndarray, "own 2"],
    lag: float,
    options: CalibrationOptions,
) -> AccelerometerCalibration:
    """`own` holds the satellite's values and their sigmas."""
    found, instrument, last = (
        fit.calibrations[fit.satellites[index]],
        scale_parameter(satellite),
        satellite.parameters[-1],
    )
    assert instrument is not None
    parts = {
        p.name: np.asarray(part) for p, part in zip(satellite.parameters, satellite.split(own), strict=True)
    }
    thermal, thermal_sigma = parts.get("accelerometer_thermal", np.zeros((3, 1, 2)))[:, 0].T
    component_sigma, mean = parts[instrument.name][:, 0, 1], np.asarray(instrument.mean)
    calibration = AccelerometerCalibration(
        scale=found.scale,
        scale_sigma=found.scale_sigma,
        bias=model_fit.bias_basis(options) @ parts["accelerometer_bias"][..., 0].T - found.scale @ mean,
        bias_sigma=np.stack([np.interp(grid.TIME, BIAS_TIME, axis) for axis in found.bias_sigma.T], axis=1),
        components=components_of(found.scale)[: len(component_sigma)],
        component_sigma=component_sigma,
        residual_rms=np.sqrt(
            np.mean(fit.position_residual[fit.position_weight[:, index] > 0, index] ** 2, axis=0)
        ),
        thermal=thermal,
        thermal_sigma=thermal_sigma,
        temperature=np.asarray(last.temperature)
        if isinstance(last, ThermalBias)
        else np.zeros(len(grid.TIME)),
        thermal_lag=lag,
    )
    return flagged(calibration, np.asarray(instrument.nominal), mean, options.scale_sigma)


def calibrate_against_positions(
    day: Observations,
    reference: GravityField,
    forces: Sequence[Force] = (),
    options: CalibrationOptions | None = None,
    *,
    temperatures: Mapping[str, Float[np.ndarray, " epoch"]] | None = None,
    rotation: EarthRotation | None = None,
) -> dict[str, KinematicScale]:
    """Each accelerometer from its own satellite's positions alone. One that fails is left out with a warning."""
    options, gravity, found = options or CalibrationOptions(), [StaticGravity(reference), *forces], {}
    for data, partner in zip(day.satellites, day.satellites[::-1], strict=True):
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
                *gridding.acceleration_on_grid(data.acceleration),
                np.diag(np.asarray(nominal_scale(data.name))),
                correlation_time=options.correlation_time,
                temperature=(temperatures or {}).get(data.name),
            )
        except InputError as error:
            warnings.warn(f"No scales from kinematic positions. {error}", DataWarning, stacklevel=2)
    return found
