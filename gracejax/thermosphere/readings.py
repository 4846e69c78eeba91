"""A day of accelerometer readings on the grid: screened for spikes, then calibrated."""

import dataclasses
from dataclasses import dataclass

import numpy as np
from jaxtyping import Bool, Float
from scipy.ndimage import median_filter

from gracejax.arcs import gridding
from gracejax.calibration.flight import Flight
from gracejax.calibration.kinematic_result import KinematicScale
from gracejax.calibration.kinematic_scale import FREE, fit_kinematic_scale, lacking_axes
from gracejax.calibration.track import Housekeeping
from gracejax.data.constants import DAY
from gracejax.data.interpolation import piecewise_linear
from gracejax.errors import InputError
from gracejax.estimation.robust import SIGMA_PER_MEDIAN
from gracejax.forces import SurfaceModel
from gracejax.sensors import Accelerometer
from gracejax.sensors.accelerometer import nominal_scale
from gracejax.signal import TimeSeries
from gracejax.signal.grid import DAILY
from gracejax.signal.series import widened
from gracejax.thermosphere.modeled import modeled_along

_MEDIAN, _LOCAL, _LAG = (
    45.0,
    600.0,
    15.0,
)  # s: of the running median, of the noise level, and of its differences
_SPIKE = 8.0  # sigmas
_LEAST_SPIKE = 1e-9  # m/s^2
_LEAST_NOISE = 1e-13  # m/s^2
_CONTRADICTION = 3.0  # sigmas between the data and the prior of a scale


@dataclass(frozen=True)
class Readings:
    """A day of accelerometer readings in m/s^2 in the SRF, every 5 s from midnight to midnight."""

    values: Float[np.ndarray, "epoch 3"]
    """The readings without their spikes. They are interpolated where they are not `known`."""
    noise: Float[np.ndarray, "epoch 3"]
    """The sigma of each value."""
    known: Bool[np.ndarray, " epoch"]
    """Whether there is a reading at each epoch."""
    calm: Bool[np.ndarray, " epoch"]
    """Whether each reading is known, and away from thruster firings."""
    quiet: Bool[np.ndarray, " epoch"]
    """Whether each reading is calm, and away from spikes."""
    spikes: Float[np.ndarray, "epoch 3"]
    """The spikes that were taken out. Known firings stay in, as they move the satellite."""
    calibration: KinematicScale | None = None
    """The scales and biases that `calibrated` found and applied, if any."""
    error_root: Float[np.ndarray, "epoch 3 column"] | None = None
    """A square root of the covariance that the calibration gives the values."""


def _curvature(values: Float[np.ndarray, "epoch 3"], lag: int) -> Float[np.ndarray, "epoch 3"]:
    """The size of the second differences, scaled so that its median is the sigma of white noise."""
    padded = np.pad(values, ((lag, lag), (0, 0)), "reflect")
    return SIGMA_PER_MEDIAN / np.sqrt(6) * np.abs(padded[2 * lag :] - 2 * values + padded[: -2 * lag])


def _running_median(values: Float[np.ndarray, "epoch 3"], seconds: float, step: float) -> np.ndarray:
    size = 2 * max(round(seconds / step / 2), 2) + 1
    return np.stack([median_filter(axis, size, mode="mirror") for axis in values.T], axis=1)


def _spikes(piece: TimeSeries, step: float) -> Float[np.ndarray, "epoch 3"]:
    """The excursions from a running median, which follows a penumbra step once the slope is taken out."""
    slope = _running_median(np.diff(piece.values, axis=0, prepend=piece.values[:1]), 2 * _MEDIAN, step)
    level = piece.values - np.cumsum(slope, axis=0)
    excursion = level - _running_median(level, _MEDIAN, step)
    noise = _running_median(_curvature(piece.values, max(round(_LAG / step), 1)), _LOCAL, step)
    return np.where(np.abs(excursion) > np.maximum(_SPIKE * noise, _LEAST_SPIKE), excursion, 0)


def _noise(values: Float[np.ndarray, "epoch 3"], quiet: Bool[np.ndarray, " epoch"]) -> Float[np.ndarray, "3"]:
    """The sigma of noise with the specification's spectrum, at the level that the second differences show."""
    frequency = np.geomspace(2 / DAY, 0.5 / DAILY.step, 2000)
    shape = 1 + np.asarray(Accelerometer().knee)[:, None] / frequency
    seen = np.trapezoid(shape * 16 / 6 * np.sin(np.pi * frequency * _LAG) ** 4, frequency)
    level = np.median(_curvature(values, round(_LAG / DAILY.step))[quiet], axis=0)
    return np.maximum(level * np.sqrt(np.trapezoid(shape, frequency) / seen), _LEAST_NOISE)


def screened(
    series: TimeSeries,
    housekeeping: Housekeeping | None = None,
    thruster_margin: float = 15.0,
    variance: TimeSeries | None = None,
) -> Readings:
    """Take the spikes out of a day's accelerometer readings (m/s^2, in the SRF), and put them on the 5 s grid.

    The series may have any sampling, with times from midnight. Readings within `thruster_margin` seconds of a
    firing are marked. `variance` is that of a weighted product, if the readings are one.
    """
    if len(series) < 2:
        raise InputError("There are under two accelerometer readings. Give a longer series.")
    calm, step = (housekeeping or Housekeeping()).quiet(thruster_margin), series.step
    spikes = np.concatenate([_spikes(piece, step) for piece in series.pieces(_MEDIAN)])
    nearest = np.round(series.offset / DAILY.step).astype(int).clip(0, DAILY.steps)
    spikes *= calm[nearest, None]
    values, known = gridding.acceleration_on_grid(
        TimeSeries(series.start, series.offset, series.values - spikes)
    )
    removed = gridding.acceleration_on_grid(series)[0] - values
    struck = widened(np.bincount(nearest, spikes.any(axis=1), len(known)) > 0, 1)
    quiet = known & calm & ~struck
    if not quiet.any():
        raise InputError(
            "No accelerometer reading lies clear of the thruster firings. Lower --thruster-margin."
        )
    noise = np.tile(_noise(values, quiet) ** 2, (len(values), 1))
    if variance is not None:
        excess = np.maximum(variance.values - np.median(variance.values, axis=0), 0)
        noise += piecewise_linear(DAILY.time, variance.offset, excess)
    return Readings(values, np.sqrt(noise), known, known & calm, quiet, removed)


def _contradicted(fit: KinematicScale) -> Bool[np.ndarray, "3"]:
    """Whether the data move each scale further from its prior than they should, if that prior were right."""
    expected = np.sqrt(np.maximum(fit.prior_sigma**2 - fit.scale_sigma**2, 0))
    return fit.informed & (np.abs(fit.scale - fit.nominal) > _CONTRADICTION * expected)


def calibrated(
    readings: Readings, flight: Flight, scale_sigma: float = 0.03, model: SurfaceModel | None = None
) -> Readings:
    """The readings with scale and bias from a fit of the satellite's orbit.

    The scales of GRACE and GRACE-FO have a prior of `scale_sigma` about the nominal ones, unless the data contradict
    it. Those of other satellites are free if the data determine them. The forces of `model` stand in for an axis
    that reads a constant.
    """
    nominal, modeled = np.diag(np.asarray(nominal_scale(flight.published_name))), None
    if model is not None and lacking_axes(readings.values[readings.known]).any():
        modeled = np.einsum("eai,ei->ea", flight.axes, modeled_along(flight, model).total)

    def fitted(free: Bool[np.ndarray, "3"]) -> KinematicScale:
        sigma = np.where(free, FREE, scale_sigma)
        return fit_kinematic_scale(
            flight,
            readings.values,
            readings.known,
            nominal,
            scale_sigma=sigma,
            spikes=readings.spikes,
            modeled=modeled,
        )

    if flight.published_name:
        fit = fitted(np.zeros(3, bool))
        if (free := _contradicted(fit)).any() and (freed := fitted(free)).determined[free].all():
            fit = freed
    else:
        fit = fitted(np.ones(3, bool))
        if not (fit.determined | fit.lacking).all():
            fit = fitted(fit.determined)
    design = fit.design(readings.values)
    return dataclasses.replace(
        readings,
        values=design @ fit.values,
        noise=readings.noise * np.maximum(np.abs(fit.scale), fit.scale_sigma),
        calibration=fit,
        error_root=design @ fit.root,
    )
