"""Jumps of an accelerometer's bias.

Real forces have steps too, at the edge of the Earth's shadow. Those come back in every revolution, and an inline
partner feels them as well. So a jump is a step that the partner lacks, and that stands far above those that recur.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from gracejax.arcs.gridded_day import GriddedSatellite, lead_time
from gracejax.data.interpolation import piecewise_linear
from gracejax.recovery.screening.findings import Findings
from gracejax.signal.grid import DAILY
from gracejax.signal.repair import running_median
from gracejax.signal.series import widened

_REACH = 30  # epochs on either side from which a step is measured
_TRANSITION = 4  # epochs on either side over which a filter may spread it
_REVOLUTION = 5700 // DAILY.step
_PROMINENCE = 4.0  # of a jump over the steps that recur
_LEAST_JUMP = 5e-10  # m/s^2: the slow noise covers smaller ones
_MEDIAN_WIDTH = 11  # epochs; it takes out thruster firings


class Jump(NamedTuple):
    """A step of the bias, which takes place between two times of the day (s)."""

    begin: float
    end: float
    height: Float[np.ndarray, "3"]
    """Roughly how much each axis steps, in m/s^2."""


def _step_weights() -> Float[np.ndarray, " epoch"]:
    """The weights that give the height of a step in the middle of a window, whatever parabola lies beneath it."""
    time = np.arange(-_REACH, _REACH) + 0.5
    design = np.c_[time > 0, np.vander(time / _REACH, 3)] * (np.abs(time) > _TRANSITION)[:, None]
    return np.linalg.pinv(design)[0]


def _heights(series: Float[np.ndarray, " epoch"]) -> Float[np.ndarray, " epoch"]:
    """The height of a step just before each epoch."""
    return np.correlate(np.pad(series - series[0], (_REACH, _REACH - 1), "edge"), _step_weights(), "valid")


def _recurring(heights: Float[np.ndarray, " epoch"], readings: int) -> float:
    """The height that steps reach in most revolutions, of a series that has so many readings."""
    size = heights.copy()
    for _ in range(max(1, round(0.75 * readings / _REVOLUTION))):
        peak = size.argmax()
        size[max(peak - _REACH, 0) : peak + _REACH] = 0
    return float(size.max())


def _steps(series: Float[np.ndarray, " epoch"], readings: int) -> list[tuple[int, int]]:
    """For each jump of the series, the first and the last epoch that differ much from the one before."""
    heights = np.abs(_heights(series))
    limit = max(_LEAST_JUMP, _PROMINENCE * _recurring(heights, readings))
    increments = np.diff(series, prepend=series[0])
    increments = np.abs(increments - running_median(increments[:, None], 2 * _REACH + 1)[:, 0])
    reach = _REACH + _MEDIAN_WIDTH
    found = []
    while heights[peak := int(heights.argmax())] > limit:
        near = np.arange(max(peak - reach, 0), min(peak + reach, len(series)))
        steep = near[increments[near] >= 0.3 * increments[near].max()]
        found.append((int(steep[0]), int(steep[-1])))
        heights[max(min(peak, steep[0]) - reach, 0) : max(peak, steep[-1]) + reach] = 0
    return found


def _jump(
    epochs: Int[np.ndarray, " kept"], places: tuple[int, int], axis: int, height: float, delay: float = 0.0
) -> Jump:
    """The jump of one axis at these places of a series that has only these epochs of the grid."""
    margin = (_TRANSITION + 0.5) * DAILY.step
    delay = round(delay / DAILY.step) * DAILY.step
    before, after = DAILY.time[epochs[[max(places[0] - 1, 0), places[1]]]] + delay
    return Jump(before - margin, after + margin, height * np.eye(3)[axis])


def _alone(satellite: GriddedSatellite) -> list[Jump]:
    """The jumps of a satellite that has no partner to compare with."""
    smooth = running_median(satellite.acceleration, _MEDIAN_WIDTH)
    epochs = np.arange(len(smooth))
    return [
        _jump(epochs, places, axis, _heights(series)[sum(places) // 2])
        for axis, series in enumerate(smooth.T)
        for places in _steps(series, int(satellite.measured.sum()))
    ]


def _in_pair(first: GriddedSatellite, second: GriddedSatellite) -> list[list[Jump]]:
    """The same for each satellite of an inline pair, from the difference of what both feel at one place."""
    lead = lead_time(first, second)
    later = piecewise_linear(DAILY.time + lead, DAILY.time, np.c_[second.acceleration, second.measured])
    inside = (DAILY.time + lead >= 0) & (DAILY.time + lead <= DAILY.time[-1])
    epochs = np.flatnonzero(~widened(~(first.measured & (later[:, 3] == 1) & inside), 1))
    found: list[list[Jump]] = [[], []]
    if len(epochs) < 4 * _REACH:
        return found
    smooth = (
        running_median(series[epochs], _MEDIAN_WIDTH).T for series in (first.acceleration, later[:, :3])
    )
    for axis, (own, other) in enumerate(zip(*smooth, strict=True)):
        heights = np.array([_heights(own), _heights(other)])
        strong = np.abs(heights[1]) > np.quantile(np.abs(heights[1]), 0.9)
        gain = np.median(heights[0, strong] / heights[1, strong]) if strong.any() else 0.0
        if abs(gain) < 0.5:  # this axis feels little but noise, and a jump of the partner must still show
            gain = np.copysign(1.0, gain)
        for places in _steps(own - gain * other, len(epochs)):
            place = sum(places) // 2
            size = np.abs(heights[:, place])
            # A jump at the edge of the shadow, or in a gap, may be either satellite's.
            for index in np.flatnonzero(3 * size >= size.max()):
                delay = index * lead[epochs[place]]
                found[index].append(_jump(epochs, places, axis, heights[index, place], delay))
    return found


def bias_jumps(satellites: Sequence[GriddedSatellite], inline: bool, findings: Findings) -> list[list[Jump]]:
    """The jumps of each satellite's bias, in the order of time. Those of an `inline` pair are found together."""
    found = _in_pair(*satellites) if inline else list(map(_alone, satellites))
    jumps = []
    for satellite, own in zip(satellites, found, strict=True):
        merged: list[Jump] = []
        for jump in sorted(own, key=lambda each: each.begin):
            axis = np.abs(jump.height).argmax()
            hour, minute = divmod(max(round((jump.begin + jump.end) / 120), 0), 60)
            cause = (
                f"the bias of {'xyz'[axis]} jumps by {jump.height[axis]:.2g} m/s^2 at {hour:02}:{minute:02}"
            )
            findings.add(f"accelerometer {satellite.name}", cause, "the jump is estimated")
            if merged and jump.begin < merged[-1].end:
                last = merged.pop()
                jump = Jump(last.begin, max(jump.end, last.end), last.height + jump.height)
            merged.append(jump)
        jumps.append(merged)
    return jumps


def with_sharp_steps(
    readings: Float[np.ndarray, "epoch 3"], jumps: Sequence[Jump]
) -> Float[np.ndarray, "epoch 3"]:
    """The readings with each jump moved to its `end`, where its parameter begins. Before that they are interpolated."""
    readings = readings.copy()
    for jump in jumps:
        first, after = np.searchsorted(DAILY.time, [jump.begin, jump.end])
        before, after = max(first - 1, 0), min(after, DAILY.steps)
        line = np.linspace(readings[before], readings[after] - jump.height, after - before + 1)
        readings[before:after] = np.where(jump.height != 0, line[:-1], readings[before:after])
    return readings
