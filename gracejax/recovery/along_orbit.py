"""A day's residuals with their times and places."""

from collections.abc import Callable
from typing import NamedTuple

import erfa
import numpy as np
from jaxtyping import Bool, Float

from gracejax.arcs.short.observables import differentiated
from gracejax.data.constants import EARTH_ROTATION_RATE
from gracejax.recovery.day_fit import DayFit
from gracejax.signal.grid import DAILY

AXES = "along_track", "cross_track", "radial"
_PADDING = 2720  # epochs; they keep the day's ends apart, and give its transform a quick length


class Readings(NamedTuple):
    """Quantities at some epochs of a day, at one satellite or midway between a pair."""

    source: str
    """The satellite's name, or both names as in C-D."""
    gps_time: Float[np.ndarray, " reading"]
    latitude: Float[np.ndarray, " reading"]
    """Geodetic, on GRS80. All angles are in radians."""
    longitude: Float[np.ndarray, " reading"]
    argument_of_latitude: Float[np.ndarray, " reading"]
    """The angle from the ascending node, from 0 to 2 pi."""
    values: dict[str, Float[np.ndarray, " reading"]]


def orbit_normal(states: Float[np.ndarray, "epoch 6"]) -> Float[np.ndarray, "epoch 3"]:
    """The Earth-fixed components of the normal of the inertial motion, from Earth-fixed states."""
    position = states[:, :3]
    normal = np.cross(position, states[:, 3:] + np.cross([0, 0, EARTH_ROTATION_RATE], position))
    return normal / np.linalg.norm(normal, axis=1, keepdims=True)


def _readings(
    source: str,
    day: DayFit,
    orbit: np.ndarray,
    kept: Bool[np.ndarray, " epoch"],
    values: dict[str, np.ndarray],
) -> Readings:
    """The `kept` ones of values that are evenly spaced through the day."""
    epochs = np.flatnonzero(kept) * (DAILY.steps // len(kept))
    states = orbit[epochs]
    longitude, latitude, _ = erfa.gc2gd(erfa.GRS80, states[:, :3])
    node = np.cross([0, 0, 1], orbit_normal(states))
    argument = np.arctan2(states[:, 2], np.sum(states[:, :3] * node, axis=1)) % (2 * np.pi)
    own = {name: series[kept] for name, series in values.items()}
    return Readings(source, day.start + DAILY.time[epochs], latitude, longitude, argument, own)


def of_pair(day: DayFit, kept: Bool[np.ndarray, " step"], **values: Float[np.ndarray, " step"]) -> Readings:
    """The `kept` epochs of series on the day's grid, midway between its satellites."""
    return _readings("-".join(day.satellites), day, day.earth_fixed_orbits.mean(axis=0), kept, values)


def range_rate_residuals(day: DayFit) -> Readings:
    """The `residual` (m/s) and `weight` of each range rate that was used."""
    weight = day.range_rate_weight
    return of_pair(day, weight > 0, residual=day.range_rate_residual, weight=weight)


def position_residuals(day: DayFit, satellite: int) -> Readings:
    """The residuals (m) on the `AXES`, and the `weight`, of each of a satellite's positions that was used."""
    weight = day.position_weight[:, satellite]
    values = dict(zip(AXES, day.orbit_frame_residual[:, satellite].T, strict=True)) | {"weight": weight}
    return _readings(day.satellites[satellite], day, day.earth_fixed_orbits[satellite], weight > 0, values)


def range_acceleration(day: DayFit) -> tuple[Float[np.ndarray, " step"], Float[np.ndarray, " step"]]:
    """The derivative (m/s^2) of the range-rate residuals, and its weights. Both are zero within 20 s of a gap."""
    values, weight = differentiated(day.range_rate_residual, day.range_rate_weight, DAILY.step)
    return np.where(weight > 0, values, 0), weight


def filtered(
    values: Float[np.ndarray, " step"], gain: Callable[[np.ndarray], np.ndarray]
) -> Float[np.ndarray, " step"]:
    """A series on the day's grid, times a `gain` at each frequency (Hz) above zero. Its mean is removed."""
    count = len(values) + _PADDING
    gains = np.r_[0, gain(np.fft.rfftfreq(count, DAILY.step)[1:])]
    return np.fft.irfft(np.fft.rfft(values, count) * gains, count)[: len(values)]


def fade_in(
    frequency: Float[np.ndarray, " frequency"], first: float, last: float
) -> Float[np.ndarray, " frequency"]:
    """A gain that rises smoothly from zero at the frequency `first` to one at `last`."""
    return np.sin(np.pi / 2 * np.clip((frequency - first) / (last - first), 0, 1)) ** 2
