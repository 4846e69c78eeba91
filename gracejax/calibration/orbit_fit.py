"""Scale and bias from a fit of the orbit, with the gravity field held fixed."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from gracejax.arcs import Arc, ArcFit, Measurement, Satellite, adjust
from gracejax.arcs.gridded_force import GriddedForce, series_unknown
from gracejax.calibration.model_fit import THERMAL_SIGMA, lagged_anomaly
from gracejax.calibration.result import AccelerometerCalibration, assembled
from gracejax.errors import InputError
from gracejax.estimation import Status
from gracejax.forces import Force, State
from gracejax.frames import EarthRotation, Environment, quaternion
from gracejax.frames.environment import Series
from gracejax.frames.time import EpochLike
from gracejax.recovery.parameters import (
    BIAS,
    GAP_MARGIN,
    SCALE,
    accelerometer_parameters,
    force_with,
    scale_parameter,
)
from gracejax.recovery.unknowns import POSITION, position_sensor
from gracejax.runtime.tracing import as_values
from gracejax.settings.calibrate_accelerometer import CalibrationOptions
from gracejax.signal import Constant
from gracejax.signal.grid import DAILY

_THERMAL = "accelerometer_thermal"


class ThermalBias(GriddedForce):
    """A bias along the SRF axes in proportion to the temperature."""

    attitude: Float[Series, "epoch 4"]
    temperature: Float[Series, " epoch"]

    def acceleration(self, state: State) -> Float[Array, "epoch 3"]:
        return quaternion.to_inertial(self.attitude, self.series * self.temperature[:, None])


def with_thermal_bias(satellite: Satellite, temperature: Float[Series, " epoch"], lag: float) -> Satellite:
    instrument = scale_parameter(satellite)
    assert instrument is not None
    factor = series_unknown(f"{satellite.name}:{_THERMAL}", "xyz", Constant(), THERMAL_SIGMA)
    return satellite.with_forces(ThermalBias(factor, instrument.attitude, lagged_anomaly(temperature, lag)))


def orbit_calibration(
    satellite: Satellite, fit: ArcFit, lag: float, options: CalibrationOptions
) -> AccelerometerCalibration:
    """The accelerometer calibration of one of the satellites of a fitted arc."""
    instrument = scale_parameter(satellite)
    assert instrument is not None
    scale = fit[f"{satellite.name}:{SCALE}"]
    bias = fit[f"{satellite.name}:{BIAS}"]
    key = f"{POSITION}:{satellite.name}"
    rms = jnp.sqrt(jnp.sum(fit.gridded_residuals[key] ** 2, axis=0) / jnp.sum(fit.gridded_weights[key] > 0))
    thermal = None
    if isinstance(force := force_with(satellite, _THERMAL), ThermalBias):
        thermal = fit[force.series.name], force.temperature, lag
    return assembled(scale, bias, thermal, instrument.nominal, instrument.mean, rms, options)


def fit_to_orbit(
    measured: Float[Series, "_epoch _axis"],
    orbit: Float[Series, "_orbit_epoch _state"],
    attitude: Float[Series, "_attitude_epoch _part"],
    start: EpochLike | Environment,
    forces: Sequence[Force],
    options: CalibrationOptions | None = None,
    *,
    used: Bool[Series, " _used"] | None = None,
    nominal: Float[Series, "3 3"] | None = None,
    temperature: Float[Series, " _sample"] | None = None,
    rotation: EarthRotation | None = None,
) -> AccelerometerCalibration:
    """Calibrate a day of one satellite's readings against its observed inertial `orbit`, under all other `forces`.

    The readings (m/s^2, in the SRF), states and quaternions are every 5 s from midnight to midnight, and must be
    finite. Positions count every 300 s, at the epochs `used`; elsewhere the readings are taken as interpolated.
    The scale's prior is centered on `nominal`, the identity by default. A `temperature` adds a thermal term,
    with the options' lag.

    This is a pure function, for `jit`, `vmap` and `grad`. To map over days, give each day's
    `arcs.arc_environment` as its `start`. A fit that fails there leaves all axes undetermined.
    """
    options, count = options or CalibrationOptions(), DAILY.epochs
    if np.shape(measured) != (count, 3) or len(orbit) != count:
        raise InputError(
            f"Readings and orbit have the shapes {np.shape(measured)} and {np.shape(orbit)}. Give {count} epochs."
        )
    if options.ranging != "none" or options.start or options.end:
        raise InputError(
            "`fit_to_orbit` takes no ranging, start or end. Give `used`, or use `calibrate_against_orbit`."
        )
    if (temperature is not None and options.thermal_lag is None) or (
        temperature is None and options.temperature
    ):
        raise InputError(
            "A thermal term needs a `temperature`, and a `thermal_lag` in the options. `fit_to_model` finds one."
        )
    known: Any = (
        np.ones(count, bool)
        if used is None
        else jnp.convolve(~used, np.ones(2 * GAP_MARGIN + 1), "same") == 0
    )
    recovery, lag = options.recovery(), options.thermal_lag or 0.0
    nominal = np.eye(3) if nominal is None else nominal
    surface = accelerometer_parameters("satellite", as_values(measured), known, attitude, nominal, recovery)
    satellite = Satellite("satellite", orbit, surface)
    if temperature is not None:
        satellite = with_thermal_bias(satellite, temperature, lag)
    thinned = slice(0, -1, recovery.position_step // DAILY.step)
    positions = Measurement(position_sensor(satellite.name, recovery), orbit[thinned, :3], known[thinned])
    fit = adjust(
        Arc(start, [satellite], [positions], rotation=rotation), forces, iterations=options.iterations
    )
    found = orbit_calibration(satellite, fit.arcs[0], lag, options)
    return dataclasses.replace(found, undetermined=~found.determined | (fit.status >= int(Status.DIVERGED)))
