"""A day's series on the common grid, with Klinger's (2018) limits for the gaps that are filled."""

from typing import NamedTuple

import jax
import numpy as np
import scipy
from jaxtyping import Array, Bool, Float

from gracejax.data.interpolation import piecewise_linear
from gracejax.frames import Environment, line_of_sight_frame, quaternion
from gracejax.sensors import SatelliteData
from gracejax.signal import TimeSeries
from gracejax.signal.grid import DAILY
from gracejax.signal.kaiser import low_pass_taps

STEP = DAILY.step
TIME = DAILY.time[:-1]  # the day's end belongs to the next day's files
Mask = Bool[np.ndarray, " epoch"]
_ACCELERATION_GAP, _ATTITUDE_GAP, _ORBIT_GAP = 10.0, 600.0, 600.0


class Gridded(NamedTuple):
    """Values at `TIME`. Those that are not `valid` are finite, and mean nothing."""

    values: Float[np.ndarray, "epoch *shape"]
    valid: Mask

    def series(self, start: int) -> TimeSeries | None:
        return TimeSeries(start, TIME, self.values)[self.valid] if self.valid.any() else None


def orbit_on_grid(satellite: SatelliteData, environment: Environment) -> Gridded:
    """The inertial states on the grid. Gaps are bridged from samples a minute apart, as dense ones amplify noise."""
    orbit = satellite.orbit
    sparse = orbit[:: max(round(60 / (orbit.step or 60)), 1)]

    def at(time: np.ndarray) -> tuple[np.ndarray, Mask]:
        (dense, close), (bridge, bridged) = (
            orbit.interpolate(time),
            sparse.interpolate(time, 8, _ORBIT_GAP + 120),
        )
        return np.where(close[:, None], dense, bridge), close | bridged

    states, valid = at(TIME)
    if states.shape[1] == 3:
        (before, early), (after, late) = at(TIME - 0.5), at(TIME + 0.5)
        states, valid = np.c_[states, after - before], early & late
    if satellite.orbit_frame == "earth_fixed":
        states = np.asarray(environment.state_to_inertial(states))
    return Gridded(piecewise_linear(TIME, TIME[valid], states[valid]) if valid.any() else states, valid)


def _averaged(series: TimeSeries, factor: int, taps: Float[np.ndarray, " tap"]) -> Gridded:
    fine = piecewise_linear(np.arange(len(TIME) * factor) * STEP / factor, series.offset, series.values)
    values = scipy.ndimage.correlate1d(fine, taps, axis=0, mode="nearest")[::factor]
    return Gridded(values, series.interpolate(TIME, 2, _ACCELERATION_GAP)[1])


def _factor(series: TimeSeries) -> int:
    return max(round(STEP / (series.step or STEP)), 1)


def linear_acceleration_on_grid(series: TimeSeries) -> Gridded:
    """The linear accelerations on the grid, filtered against aliasing if they are sampled faster than it."""
    factor = _factor(series)
    return _averaged(
        series, factor, low_pass_taps(STEP / factor, 0.05, 0.15, 80) if factor > 1 else np.ones(1)
    )


def angular_acceleration_on_grid(series: TimeSeries) -> Gridded:
    """The angular accelerations, averaged under the triangle with which a second difference of attitudes sees them."""
    factor = _factor(series)
    return _averaged(series, factor, np.bartlett(2 * factor + 1) / factor)


@jax.jit
def _departure(position: Array, other: Array, attitude: Array) -> tuple[Array, Array]:
    nominal = quaternion.from_matrix(line_of_sight_frame(position, other))
    return nominal, quaternion.multiply(quaternion.conjugate(nominal), attitude)


_multiply = jax.jit(quaternion.multiply)


def same_sign(attitude: Float[np.ndarray, "epoch 4"]) -> Float[np.ndarray, "epoch 4"]:
    """`quaternion.continuous` at unit length, outside JAX: series of ever new lengths would each compile."""
    flips = np.cumsum(np.r_[False, np.sum(attitude[1:] * attitude[:-1], axis=1) < 0])[: len(attitude)]
    return attitude * ((1 - 2 * (flips % 2)) / np.linalg.norm(attitude, axis=1))[:, None]


def attitude_on_grid(series: TimeSeries, orbit: Gridded, other: Gridded) -> tuple[Gridded, Mask]:
    """The attitude, and where it is observed. Across gaps, its departure from the line of sight is linear."""
    series = series[np.abs(np.linalg.norm(series.values, axis=1) - 1) < 0.01]
    series = TimeSeries(series.start, series.offset, same_sign(series.values))
    values, observed = series.interpolate(TIME, 2)
    if _factor(series) > 1:  # against aliasing; next to a gap the samples stay as they are
        smooth, whole = series.filtered(low_pass_taps(series.step, 0.05, 0.15, 80)).interpolate(TIME, 2)
        values[whole] = smooth[whole]
    observed &= orbit.valid & other.valid
    if not observed.any():
        return Gridded(np.tile([1.0, 0, 0, 0], (len(TIME), 1)), observed), observed
    nominal, departure = map(np.asarray, _departure(orbit.values[:, :3], other.values[:, :3], values))
    known = TimeSeries(series.start, TIME[observed], same_sign(departure[observed]))
    attitude = same_sign(np.asarray(_multiply(nominal, piecewise_linear(TIME, known.offset, known.values))))
    return Gridded(
        attitude, known.interpolate(TIME, 2, _ATTITUDE_GAP)[1] & orbit.valid & other.valid
    ), observed
