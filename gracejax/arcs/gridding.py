"""Measurements of any sampling, with gaps, brought onto the grid of an arc."""

from collections.abc import Sequence
from typing import Any, TypeVar

import equinox as eqx
import numpy as np
from jaxtyping import Array, Bool, Float

from gracejax.data.constants import ORBIT_RADII
from gracejax.data.interpolation import piecewise_linear
from gracejax.dynamics.starting import window_orbit
from gracejax.errors import InputError
from gracejax.forces import Force
from gracejax.frames import Environment, iso_time, line_of_sight_frame, orbit_frame, quaternion
from gracejax.frames.environment import Series
from gracejax.runtime.tracing import Traceable, array_module, as_values, is_traced, with_rows
from gracejax.sensors import SatelliteData
from gracejax.signal import TimeSeries
from gracejax.signal.grid import DAILY
from gracejax.signal.kaiser import low_pass_taps
from gracejax.signal.series import correlated, runs

Member = TypeVar("Member")
Valid = Bool[np.ndarray, " epoch"]
# The longest gaps that interpolation fills, in seconds (Klinger 2018, section 4.1).
_ACCELERATION_GAP = 10.0
_ATTITUDE_GAP = 600.0

_window_orbit = eqx.filter_jit(window_orbit)
_orbit_frame = eqx.filter_jit(orbit_frame)
_to_body = eqx.filter_jit(quaternion.to_body)


def ranging_taps(step: float) -> Float[np.ndarray, " tap"] | None:
    """The anti-alias filter for ranging faster than the grid. Its ripple is 1e-9, as rates reach 1 m/s."""
    return low_pass_taps(step, 0.06, 0.14, 180) if 0 < step < 0.7 * DAILY.step else None


def range_rate_on_grid(
    series: TimeSeries | None,
) -> tuple[Float[Traceable, " step"], Bool[np.ndarray, " step"]]:
    """The range rates on the 5 s grid. No gap is filled, and sparser samples count only where they lie on it."""
    if series is None:
        return np.zeros(DAILY.steps), np.zeros(DAILY.steps, bool)
    taps = ranging_taps(series.step)
    values, valid = (series if taps is None else series.filtered(taps)).interpolate(DAILY.time[:-1])
    return values, valid & (_distance(series, DAILY.time[:-1]) <= DAILY.step / 2)


def _check_radii(satellite: SatelliteData) -> None:
    series = satellite.orbit
    radius = np.linalg.norm(series.values[:, :3], axis=1)
    if (wrong := np.flatnonzero(~((radius > ORBIT_RADII[0]) & (radius < ORBIT_RADII[1])))).size:
        raise InputError(
            f"The orbit of {satellite.name} is {radius[wrong[0]]:.4g} m from the geocenter at "
            f"{iso_time(series.start + series.offset[wrong[0]])}. Give positions in metres, and remove bad records."
        )


def observed_orbit(
    satellite: SatelliteData, environment: Environment
) -> tuple[Float[Traceable, "epoch 6"], Valid]:
    """A satellite's inertial states on the grid, and the epochs at which they are observed."""
    series = satellite.orbit
    if not is_traced(series):
        _check_radii(satellite)
    orbit, valid = series.interpolate(DAILY.time)
    if orbit.shape[1] == 3:
        (before, early), (after, late) = (series.interpolate(DAILY.time + shift) for shift in (-0.5, 0.5))
        orbit = array_module(orbit).concatenate([orbit, after - before], axis=1)
        valid = early & late
    if satellite.orbit_frame == "earth_fixed":
        orbit = as_values(environment[DAILY.inside].state_to_inertial(orbit)).copy()
    return orbit, valid


def position_whitening(
    satellite: SatelliteData, environment: Environment, thinned: slice
) -> tuple[Float[np.ndarray, "position 3 3"], Bool[np.ndarray, " position"]] | None:
    """The inverse root of the nearest epoch's covariance in inertial axes, and where there is a usable one."""
    if (series := satellite.orbit_covariance) is None:
        return None
    time = DAILY.time[thinned]
    before, after = _neighbors(series, time)
    nearest = np.where(time - series.offset[before] <= series.offset[after] - time, before, after)
    variances, axes = np.linalg.eigh(series.values[nearest][:, [[0, 3, 4], [3, 1, 5], [4, 5, 2]]])
    usable = (variances[:, 0] > 0) & (_distance(series, time) <= max(satellite.orbit.step, DAILY.step))
    whitening = axes.mT / np.sqrt(np.where(usable[:, None], variances, 1))[..., None]
    if satellite.orbit_frame == "earth_fixed":
        whitening = whitening @ environment.rotation[DAILY.inside][thinned]
    return whitening, usable


def in_orbit_axes(
    whitening: Float[np.ndarray, "position 3 3"], orbit: Float[np.ndarray, "position 6"]
) -> Float[np.ndarray, "position 3 3"]:
    """The equivalent whitening whose results lie nearest to along track, across track and radial."""
    _, values, axes = np.linalg.svd(whitening)
    return np.asarray(_orbit_frame(orbit[:, :3], orbit[:, 3:])) @ (axes.mT * values[:, None]) @ axes


def bridged_orbit(
    orbit: Float[Traceable, "epoch 6"], valid: Valid, forces: Sequence[Force], environment: Environment
) -> Float[Traceable, "epoch 6"]:
    """The orbit with its gaps propagated through, from both sides towards the middle."""
    orbit = orbit.copy()
    for first, end in runs(~valid):
        middle = first if first == 0 else end if end > DAILY.steps else (first + end) // 2
        for known, count, direction in ((first - 1, middle - first, 1), (end, end - middle, -1)):
            for done in range(0, count, DAILY.margin):
                epochs = known + direction * (done + np.arange(DAILY.margin + 1))
                step = np.array(direction * DAILY.step, float)
                window = _window_orbit(
                    tuple(forces), orbit[epochs[0]], environment[epochs + DAILY.margin], step
                )
                new = slice(1, count - done + 1)
                orbit = with_rows(orbit, epochs[new], as_values(window)[new])
    return orbit


def _distance(series: TimeSeries, time: Float[np.ndarray, " point"]) -> Float[np.ndarray, " point"]:
    """The seconds from each time to the nearest sample of the series."""
    before, after = _neighbors(series, time)
    return np.minimum(np.abs(time - series.offset[before]), np.abs(series.offset[after] - time))


def _neighbors(series: TimeSeries, time: Float[np.ndarray, " point"]) -> tuple[np.ndarray, np.ndarray]:
    """The samples at or before, and at or after, each time; the nearest one beyond the ends."""
    before = np.searchsorted(series.offset, time, side="right") - 1
    return np.maximum(before, 0), np.minimum(np.searchsorted(series.offset, time), len(series) - 1)


def _covered(series: TimeSeries, longest_gap: float) -> Valid:
    before, after = (series.offset[index] for index in _neighbors(series, DAILY.time))
    return np.maximum(after, DAILY.time) - np.minimum(before, DAILY.time) <= longest_gap


def acceleration_on_grid(series: TimeSeries) -> tuple[Float[Traceable, "epoch 3"], Valid]:
    """Accelerometer readings on the grid. Faster ones are filtered against aliasing, and gaps are bridged linearly."""
    factor = round(DAILY.step / series.step) if series.step else 1
    if factor > 1:
        taps = low_pass_taps(DAILY.step / factor, 0.05, 0.15, 80)
        half = len(taps) // 2
        fine = piecewise_linear(
            np.arange(-half, DAILY.steps * factor + half + 1) * DAILY.step / factor,
            series.offset,
            series.values,
        )
        values = correlated(fine, taps, factor)
    else:
        values = piecewise_linear(DAILY.time, series.offset, series.values)
    return values, _covered(series, max(_ACCELERATION_GAP, 1.5 * min(series.step, 30)))


@eqx.filter_jit
def nominal_attitude(
    orbit: Float[Series, "epoch 6"], other: Float[Series, "epoch 6"]
) -> Float[Array, "epoch 4"]:
    """The attitude that a satellite should have along its orbit, where `other` is that of its partner."""
    return quaternion.from_matrix(line_of_sight_frame(orbit[:, :3], other[:, :3]))


@eqx.filter_jit
def _departure(nominal: Array, before: Series, after: Series, fraction: Series) -> Array:
    attitude = quaternion.slerp(before, after, fraction)
    return quaternion.to_rotation_vector(quaternion.multiply(quaternion.conjugate(nominal), attitude))


@eqx.filter_jit
def _departed(nominal: Array, departure: Series) -> Array:
    return quaternion.multiply(nominal, quaternion.from_rotation_vector(departure))


def attitude_on_grid(
    series: TimeSeries, nominal: Float[Array, "epoch 4"]
) -> tuple[Float[Traceable, "epoch 4"], Valid]:
    """Quaternions on the grid, by slerp. Across gaps, the departure from the `nominal` attitude is linear."""
    length = array_module(series).linalg.norm(series.values, axis=1, keepdims=True)
    usable = np.ones(len(series), bool) if is_traced(length) else np.abs(length[:, 0] - 1) < 0.01
    series = TimeSeries(series.start, series.offset[usable], series.values[usable] / length[usable])
    if not len(series):
        return as_values(nominal), np.zeros(DAILY.epochs, bool)
    before, after = _neighbors(series, DAILY.time)
    span = series.offset[after] - series.offset[before]
    fraction = (DAILY.time - series.offset[before]) / np.where(span > 0, span, np.inf)
    close = (span <= 30) & (series.offset[0] <= DAILY.time) & (series.offset[-1] >= DAILY.time)
    if not close.any():
        return as_values(nominal), close
    departure = as_values(_departure(nominal, series.values[before], series.values[after], fraction))
    attitude = _departed(nominal, piecewise_linear(DAILY.time, DAILY.time[close], departure[close]))
    return as_values(attitude), _covered(series, _ATTITUDE_GAP)


def partners(members: Sequence[Member]) -> list[Member | None]:
    """For each member of a pair, the other one; for a single satellite, None."""
    return list(members[::-1]) if len(members) == 2 else [None] * len(members)


def along_track_attitude(
    series: TimeSeries | None, orbit: Float[Series, "epoch 6"]
) -> tuple[Float[Traceable, "epoch 4"], Valid]:
    """`attitude_on_grid` for a satellite without a partner: its x axis lies along the track, in either sense."""

    def nominal(sense: Any) -> Array:
        return nominal_attitude(orbit, orbit + sense * array_module(orbit).roll(orbit, 3, axis=1))

    if series is None:
        return as_values(nominal(1)), np.zeros(len(orbit), bool)
    attitude, oriented = attitude_on_grid(series, nominal(1))
    backwards = as_values(_to_body(attitude, orbit[:, 3:]))[oriented, 0].sum() < 0
    return attitude_on_grid(series, nominal(1 - 2 * backwards))


def attitude_or_nominal(
    series: TimeSeries | None, orbit: Float[Series, "epoch 6"], other: Float[Series, "epoch 6"] | None
) -> tuple[Float[Traceable, "epoch 4"], Valid]:
    """The attitude of a satellite whose partner has the orbit `other`, if any, and where it is measured."""
    if other is None:
        return along_track_attitude(series, orbit)
    if series is None:
        return as_values(nominal_attitude(orbit, other)), np.zeros(len(orbit), bool)
    return attitude_on_grid(series, nominal_attitude(orbit, other))


def nominal_aim(satellites: int) -> str:
    """Where the nominal attitude points on a day with so many satellites, in words."""
    return "at the other satellite" if satellites == 2 else "along its track"
