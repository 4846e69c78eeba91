"""Single readings that cannot be right: impossible values, and spikes."""

import dataclasses
from collections.abc import Sequence

import numpy as np
from jaxtyping import Bool, Float

from gracejax.arcs.gridded_day import GriddedSatellite
from gracejax.data.constants import LARGEST_ACCELERATION, LARGEST_RANGE_RATE, ORBIT_RADII
from gracejax.estimation.robust import robust_scale
from gracejax.recovery.screening.findings import Findings
from gracejax.sensors import Observations, SatelliteData
from gracejax.signal import TimeSeries
from gracejax.signal.grid import DAILY
from gracejax.signal.repair import running_median
from gracejax.signal.series import widened

_SIGMAS = 20.0  # of a series' own scatter; noise never reaches so far
_LEAST_SPIKE = 2e-9  # m/s^2: a smaller one moves the satellite less than the instrument's noise does
_LONGEST_SPIKE = 9  # readings, which may hold several spikes
_SURROUNDINGS = 3  # steps before and after a spike
_SHARPNESS = 15.0  # of its edges over those steps
_LEAST_DISPLACEMENT = 30.0  # m; the adjustment weights smaller outliers down
_LEAST_TURN = 0.02  # rad
_LEAST_RATE_ERROR = 1e-3  # m/s; the adjustment weights smaller outliers down
_FEWEST = 32  # readings that have a scatter
_OFF_THE_CURVE = "are outliers or lie next to one"


def screened(day: Observations, findings: Findings) -> Observations:
    """The day without the readings that their own instrument shows to be wrong."""
    range_rate = day.range_rate
    if range_rate is not None:
        possible = np.abs(range_rate.values) < LARGEST_RANGE_RATE
        range_rate = _possible(range_rate, possible, ranging_name(day), "m/s", findings)
        wrong = _off_the_curve(range_rate, _LEAST_RATE_ERROR)
        range_rate = _without(range_rate, wrong, ranging_name(day), _OFF_THE_CURVE, findings)
    satellites = tuple(_screened_satellite(data, findings) for data in day.satellites)
    return dataclasses.replace(day, satellites=satellites, range_rate=range_rate)


def ranging_name(day: Observations) -> str:
    """The ranging instrument of a pair, as findings name it."""
    return f"{'laser' if day.ranging == 'lri' else 'K-band'} {'-'.join(data.name for data in day.satellites)}"


def _screened_satellite(data: SatelliteData, findings: Findings) -> SatelliteData:
    name = f"orbit {data.name}"
    radius = np.linalg.norm(data.orbit.values[:, :3], axis=1)
    possible = (radius > ORBIT_RADII[0]) & (radius < ORBIT_RADII[1])
    orbit = _possible(
        data.orbit, possible & np.isfinite(data.orbit.values).all(axis=1), name, "metres", findings
    )
    positions = dataclasses.replace(orbit, values=orbit.values[:, :3])
    orbit = _without(orbit, _off_the_curve(positions, _LEAST_DISPLACEMENT), name, _OFF_THE_CURVE, findings)

    acceleration = data.acceleration
    if acceleration is not None:
        name = f"accelerometer {data.name}"
        possible = (np.abs(acceleration.values) < LARGEST_ACCELERATION).all(axis=1)
        acceleration = _despiked(_possible(acceleration, possible, name, "m/s^2", findings), name, findings)

    attitude = data.attitude
    if attitude is not None:
        name = f"star camera {data.name}"
        is_unit = np.abs(np.linalg.norm(attitude.values, axis=1) - 1) < 0.01
        attitude = _without(attitude, ~is_unit, name, "are no unit quaternions", findings)
        attitude = _without(attitude, _turned(attitude), name, "are spikes", findings)
    return dataclasses.replace(data, orbit=orbit, acceleration=acceleration, attitude=attitude)


def _possible(
    series: TimeSeries, possible: Bool[np.ndarray, " reading"], instrument: str, unit: str, findings: Findings
) -> TimeSeries:
    if 2 * possible.sum() < len(series):
        raise findings.refusal(instrument, "most readings are impossible", f"Give finite values in {unit}.")
    return _without(series, ~possible, instrument, "are impossible", findings)


def _without(
    series: TimeSeries, wrong: Bool[np.ndarray, " reading"], instrument: str, cause: str, findings: Findings
) -> TimeSeries:
    if not wrong.any():
        return series
    findings.add(instrument, f"{wrong.sum()} of its readings {cause}", "they are left out", wrong.sum())
    return series[~wrong]


def _off_the_curve(series: TimeSeries, least: float) -> Bool[np.ndarray, " reading"]:
    """The readings of a smooth series that miss the polynomial through every other neighbor, by `least` or more."""
    if len(series) < _FEWEST:
        return np.zeros(len(series), bool)
    miss = np.zeros(len(series))
    compared = np.zeros(len(series), bool)
    for parity in (0, 1):
        own = series[parity::2]
        predicted, compared[parity::2] = series[1 - parity :: 2].interpolate(own.offset)
        miss[parity::2] = np.linalg.norm((own.values - predicted).reshape(len(own), -1), axis=1)
    # At the ends of a piece, the polynomial is several times less exact than in its middle.
    return compared & (miss > max(least, 5 * _SIGMAS * robust_scale(miss, compared).item()))


def _turned(attitude: TimeSeries) -> Bool[np.ndarray, " reading"]:
    """The quaternions that are far from both of their neighbors, while those are close to each other."""
    if len(attitude) < 3:
        return np.zeros(len(attitude), bool)
    unit = attitude.values / np.linalg.norm(attitude.values, axis=1, keepdims=True)

    def angle(apart: int) -> Float[np.ndarray, " pair"]:
        cosine = np.abs(np.sum(unit[apart:] * unit[:-apart], axis=1))
        return 2 * np.arccos(np.minimum(cosine, 1))

    steps = angle(1)
    return np.pad(np.minimum(steps[1:], steps[:-1]) > _LEAST_TURN + angle(2), 1)


def _spikes(values: Float[np.ndarray, " reading"], limit: float) -> Bool[np.ndarray, " reading"]:
    """The readings that leave a quiet series by over `limit` in one step, and come back within a few in another.

    Level-1B accelerations are low-passed, so a real pulse such as a thruster's rises slowly or rings, and is no spike.
    """
    steps = np.diff(values)
    steps -= running_median(steps[:, None], 4 * _LONGEST_SPIKE + 1)[:, 0]
    size = np.abs(steps)
    around = np.lib.stride_tricks.sliding_window_view(np.pad(size, _SURROUNDINGS), _SURROUNDINGS).max(axis=1)
    leaves = np.flatnonzero(size > np.maximum(limit, _SHARPNESS * around[: len(size)]))
    returns = size > np.maximum(limit, _SHARPNESS * around[_SURROUNDINGS + 1 :])
    found = np.zeros(len(values), bool)
    for first in leaves:
        height = np.cumsum(steps[first : first + _LONGEST_SPIKE + 1])
        is_back = returns[first : first + len(height)] & (3 * np.abs(height) < size[first])
        if is_back.any():
            length = is_back.argmax()
            found[first + 1 : first + 1 + length] = np.abs(height[:length]) > limit
    return found


def _despiked(acceleration: TimeSeries, instrument: str, findings: Findings) -> TimeSeries:
    """The readings with each spike replaced by the straight line between its neighbors."""
    if len(acceleration) < _FEWEST:
        return acceleration
    values = np.array(acceleration.values, float)
    scatter = robust_scale(np.diff(values, 2, axis=0).T)[:, 0] / np.sqrt(6)
    replaced = np.zeros(len(values), bool)
    for axis in range(3):
        wrong = _spikes(values[:, axis], max(_LEAST_SPIKE, _SIGMAS * scatter[axis]))
        known = acceleration.offset[~wrong], values[~wrong, axis]
        values[wrong, axis] = np.interp(acceleration.offset[wrong], *known)
        replaced |= wrong
    if not replaced.any():
        return acceleration
    count = replaced.sum()
    findings.add(instrument, f"{count} of its readings are spikes", "they are interpolated", count)
    return dataclasses.replace(acceleration, values=values)


def without_wild_range_rates(
    day: Observations, pair: Sequence[GriddedSatellite], findings: Findings
) -> Observations:
    """The day without the range rates that are far from those of the pair's orbits, such as a run of zeros."""
    series = day.range_rate
    if series is None or len(series) < _FEWEST:
        return day
    distance = np.linalg.norm(pair[0].orbit[:, :3] - pair[1].orbit[:, :3], axis=1)
    observed = ~widened(~(pair[0].observed & pair[1].observed), 1)
    misfit = series.values - np.interp(
        series.offset, DAILY.time, np.gradient(distance, DAILY.step, edge_order=2)
    )
    compared = np.interp(series.offset, DAILY.time, observed, left=0, right=0) == 1
    limit = max(_LEAST_RATE_ERROR, _SIGMAS * robust_scale(misfit, compared).item())
    wild = compared & (np.abs(misfit) > limit)
    cause = f"are over {limit:.1g} m/s from the orbits' range rate"
    return dataclasses.replace(day, range_rate=_without(series, wild, ranging_name(day), cause, findings))
