"""Scale and bias from a fit of the orbit, with the gravity field held fixed."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from gracejax.arcs import Arc, ArcFit, Measurement, Satellite, adjust, grid
from gracejax.calibration.model_fit import THERMAL_SIGMA, lagged_anomaly
from gracejax.calibration.result import AccelerometerCalibration, assembled
from gracejax.errors import InputError
from gracejax.estimation import Status
from gracejax.forces import Force, State
from gracejax.frames import EarthRotation, Environment
from gracejax.frames.environment import Series
from gracejax.frames.time import EpochLike
from gracejax.recovery.parameters import (
    GAP_MARGIN,
    BodyAcceleration,
    accelerometer_parameters,
    scale_parameter,
)
from gracejax.recovery.unknowns import POSITION, position_sensor
from gracejax.runtime.tracing import as_values
from gracejax.settings.calibrate_accelerometer import CalibrationOptions
from gracejax.signal import Constant


class ThermalBias(BodyAcceleration):
    """A bias in proportion to the temperature."""

    temperature: Float[Series, " epoch"]

    def acceleration(self, value: Float[Array, "epoch component"], state: State) -> Float[Array, "epoch 3"]:
        return super().acceleration(value * self.temperature[:, None], state)


def with_thermal_bias(satellite: Satellite, temperature: Float[Series, " epoch"], lag: float) -> Satellite:
    instrument = scale_parameter(satellite)
    assert instrument is not None
    sigma, anomaly = np.array(THERMAL_SIGMA), lagged_anomaly(temperature, lag)
    return satellite.with_parameters(
        ThermalBias("accelerometer_thermal", Constant(), sigma, instrument.attitude, anomaly)
    )


def orbit_calibration(
    satellite: Satellite, fit: ArcFit, lag: float, options: CalibrationOptions
) -> AccelerometerCalibration:
    """The accelerometer calibration of one of the satellites of a fitted arc."""
    instrument, last, key = (
        scale_parameter(satellite),
        satellite.parameters[-1],
        f"{POSITION}:{satellite.name}",
    )
    assert instrument is not None
    scale, bias = (fit[f"{satellite.name}:accelerometer_{name}"] for name in ("scale", "bias"))
    rms = jnp.sqrt(jnp.sum(fit.gridded_residuals[key] ** 2, axis=0) / jnp.sum(fit.gridded_weights[key] > 0))
    thermal = (
        (fit[f"{satellite.name}:{last.name}"], last.temperature, lag)
        if isinstance(last, ThermalBias)
        else None
    )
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
    options, count = options or CalibrationOptions(), len(grid.TIME)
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
    parameters = accelerometer_parameters(as_values(measured), known, attitude, nominal, recovery)
    satellite = Satellite("satellite", orbit, parameters=tuple(parameters))
    if temperature is not None:
        satellite = with_thermal_bias(satellite, temperature, lag)
    thinned = slice(0, -1, recovery.position_step // grid.STEP)
    positions = Measurement(position_sensor(satellite.name, recovery), orbit[thinned, :3], known[thinned])
    fit = adjust(
        Arc(start, [satellite], [positions], rotation=rotation), forces, iterations=options.iterations
    )
    found = orbit_calibration(satellite, fit.arcs[0], lag, options)
    return dataclasses.replace(found, undetermined=~found.determined | (fit.status >= int(Status.DIVERGED)))
