"""Neutral density along the track: the measured drag over that of a model's air, times the model's density."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from gracejax.calibration.flight import Flight
from gracejax.calibration.kinematic_scale import lacking_axes
from gracejax.errors import InputError
from gracejax.forces import SurfaceModel
from gracejax.frames import iso_time
from gracejax.settings.thermosphere import DensityOptions
from gracejax.signal.grid import DAILY
from gracejax.signal.series import runs
from gracejax.thermosphere.events import predict_events
from gracejax.thermosphere.geometry import Place, direction, place_of
from gracejax.thermosphere.modeled import modeled_along
from gracejax.thermosphere.readings import Readings

PENUMBRA_MARGIN = 20.0  # s: refraction and the instrument's filter reshape the step within this time
_STRIDE = 2  # a value every 10 s
_LONGEST_FILL = 90.0  # s
_LEAST_ALIGNMENT = 0.7  # cosine between x and the drag
_LEAST_COVER = 0.9  # of a revolution that gets a mean


class OrbitMeans(NamedTuple):
    """The means over each revolution, from one ascending node to the next, that lacks under a tenth of its values."""

    gps_time: Float[np.ndarray, " revolution"]
    density: Float[np.ndarray, " revolution"]
    density_sigma: Float[np.ndarray, " revolution"]
    model_density: Float[np.ndarray, " revolution"]


@dataclass(frozen=True)
class Density:
    """The air's density along one satellite's track on one day, in kg/m^3, every 10 s outside the gaps."""

    gps_time: Float[np.ndarray, " sample"]
    place: Place
    """The geodetic altitude (m), longitude and latitude, local solar time (h) and argument of latitude (degrees)."""
    density: Float[np.ndarray, " sample"]
    sigma: Float[np.ndarray, " sample"]
    """The standard deviation from the measurement: from noise and calibration, or from the orbit fit."""
    total_sigma: Float[np.ndarray, " sample"]
    """The standard deviation with the errors of drag coefficient and area, wind and radiation pressure too."""
    model_density: Float[np.ndarray, " sample"]
    """The density of the model's air at the same places."""
    interpolated: Bool[np.ndarray, " sample"]
    """Whether a value is interpolated across a spike, a firing, a penumbra or a short gap."""
    orbit_means: OrbitMeans
    """The mean of each whole revolution, with its time and sigma."""
    position_rms: float | None
    """The RMS in m of the residuals of the orbit fit, if there was one."""


class Ratio(NamedTuple):
    """The density over the model's, on the grid, and its errors."""

    value: Float[np.ndarray, " epoch"]
    root: Float[np.ndarray, "epoch column"]
    """A square root of the covariance of the errors that epochs share."""
    noise: Float[np.ndarray, " epoch"]
    radiation_error: Float[np.ndarray, " epoch"]


def _orbit_means(
    time: np.ndarray, argument: np.ndarray, valid: np.ndarray, model: np.ndarray, ratio: Ratio
) -> OrbitMeans:
    nodes = np.flatnonzero(np.diff(argument) < -180) + 1
    rows = []
    for whole in np.split(np.arange(len(time)), nodes)[1:-1]:
        if len(kept := whole[valid[whole]]) >= _LEAST_COVER * len(whole):
            weight = model[kept] / len(kept)
            # A fifth of the noise's sigma is slower than a revolution, and does not average out.
            sigma = np.hypot(np.linalg.norm(weight @ ratio.root[kept]), 0.2 * weight @ ratio.noise[kept])
            rows.append((time[whole].mean(), weight @ ratio.value[kept], sigma, weight.sum()))
    return OrbitMeans(*np.reshape(rows, (-1, 4)).T)


def density_of(
    flight: Flight,
    model: Float[np.ndarray, " epoch"],
    ratio: Ratio,
    valid: Bool[np.ndarray, " epoch"],
    interpolated: Bool[np.ndarray, " epoch"],
    position_rms: float | None,
    options: DensityOptions,
) -> Density:
    environment, time = flight.environment[DAILY.inside], flight.start + DAILY.time
    place, position = place_of(flight.orbit, environment), flight.orbit[:, :3]
    speed = np.linalg.norm(flight.orbit[:, 3:] - np.cross(environment.angular_velocity, position), axis=1)
    sigma = np.hypot(np.linalg.norm(ratio.root, axis=1), ratio.noise)
    of_model = ratio.value * np.hypot(options.drag_area_error, 2 * options.wind_sigma / speed)
    total = np.sqrt(sigma**2 + ratio.radiation_error**2 + of_model**2)
    kept = np.flatnonzero(valid[: DAILY.steps : _STRIDE]) * _STRIDE
    return Density(
        time[kept],
        Place(*(part[kept] for part in place)),
        (model * ratio.value)[kept],
        (model * sigma)[kept],
        (model * total)[kept],
        model[kept],
        interpolated[kept],
        _orbit_means(time, place.argument_of_latitude, valid, model, ratio),
        position_rms,
    )


def density_from_accelerometer(
    flight: Flight,
    readings: Readings,
    model: SurfaceModel | None = None,
    options: DensityOptions | None = None,
) -> Density:
    """Derive the air's density from calibrated readings along x, less the modeled radiation pressure.

    The model's air gives only the composition and temperature, on which the drag coefficient depends.
    """
    options, modeled, x = (
        options or DensityOptions(),
        modeled_along(flight, model or SurfaceModel()),
        flight.axes[:, 0],
    )
    drag, radiation = (
        np.vecdot(x, modeled.drag),
        np.vecdot(x, modeled.solar_pressure + modeled.earth_radiation),
    )
    events = predict_events(
        DAILY.time, flight.orbit[:, :3], np.asarray(flight.environment.bodies["sun"])[DAILY.inside]
    )
    possible = (
        flight.observed & flight.oriented & (np.abs(np.vecdot(x, direction(modeled.drag))) > _LEAST_ALIGNMENT)
    )
    clean = possible & readings.quiet & (np.abs(events.since_transition(DAILY.time)) > PENUMBRA_MARGIN)
    if not clean.any():
        raise InputError(
            f"{iso_time(flight.start)[:10]}: no reading of {flight.name} has an orbit and an attitude with x along "
            "the track. Add its SCA1B, or choose --source orbit."
        )
    if (readings.calibration.lacking if readings.calibration else lacking_axes(readings.values[clean]))[0]:
        raise InputError(
            f"{iso_time(flight.start)[:10]}: the accelerometer of {flight.name} gives nothing along x. Choose "
            "--source orbit."
        )
    valid = clean.copy()
    for first, end in runs(~clean):
        if first > 0 and end < len(clean) and (end - first) * DAILY.step <= _LONGEST_FILL:
            valid[first:end] = possible[first:end]

    def over_drag(acceleration: Float[np.ndarray, " epoch"]) -> Float[np.ndarray, " epoch"]:
        return np.interp(DAILY.time, DAILY.time[clean], acceleration[clean] / drag[clean])

    value = over_drag(readings.values[:, 0] - radiation)
    root = np.zeros((len(x), 1)) if readings.error_root is None else readings.error_root[:, 0]
    ratio = Ratio(
        value,
        np.stack([over_drag(column) for column in root.T], axis=1),
        np.hypot(over_drag(readings.noise[:, 0]), _interpolation_error(value, clean, valid)),
        over_drag(options.radiation_error * radiation),
    )
    rms = float(np.sqrt(np.mean(readings.calibration.residual_rms**2))) if readings.calibration else None
    return density_of(flight, modeled.density, ratio, valid, valid & ~clean, rms, options)


def _interpolation_error(
    value: np.ndarray, clean: np.ndarray, valid: np.ndarray
) -> Float[np.ndarray, " epoch"]:
    """What a line misses in each filled stretch, by the curvature of the values around it."""
    error = np.zeros(len(value))
    for first, end in runs(valid & ~clean):
        near = np.arange(max(2 * first - end - 3, 0), min(2 * end - first + 3, len(value)))
        if len(near := near[clean[near]]) > 3:
            inside = np.arange(first, end)
            error[inside] = (
                np.polyfit(near - first, value[near], 2)[0] * (inside - first + 1) * (end - inside)
            )
    return error
