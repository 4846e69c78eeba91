"""The places of a sensor's readings in the series that a `Measurement` holds.

Readings on the grid of an arc become an even series with gaps. Any others keep their own epochs, in a series whose
length is one of a few, so that arcs share their compiled programs.
"""

import math
from typing import NamedTuple

import equinox as eqx
import numpy as np
from jaxtyping import Float, Int

from gracejax.errors import InputError
from gracejax.estimation import Noise
from gracejax.signal.grid import Grid

_FEWEST = 16  # readings at their own epochs, padding included
_LONGEST_SEGMENT = 5401  # samples that are decorrelated together: 3 h at 2 s
_MOST_SAMPLES = 1_000_000
_JITTER = 1e-3  # of a step; within it, readings count as evenly spaced for their noise


class Spacing(NamedTuple):
    """How a measurement's noise is sampled."""

    step: float
    """The seconds between its epochs."""
    segment: int
    """The number of epochs that are decorrelated together."""


class Epochs(NamedTuple):
    """A series of `length` epochs, of which those at `places` have the readings."""

    places: Int[np.ndarray, " reading"]
    length: int
    time: Float[np.ndarray, " length"] | None = None
    """The seconds from the arc's start, unless they lie on its grid."""
    spacing: Spacing | None = None
    """If those are evenly spaced for the sake of their noise: how."""


def checked_times(time: object, grid: Grid) -> Float[np.ndarray, " reading"]:
    """The times as an array. They must increase, and lie within the arc."""
    seconds = np.asarray(time, float)
    if seconds.ndim != 1 or not np.isfinite(seconds).all() or (np.diff(seconds) <= 0).any():
        raise InputError("The times must increase, and be a list of finite seconds from the arc's start.")
    if len(seconds) and not (seconds[0] >= 0 and seconds[-1] <= grid.duration):
        raise InputError(
            f"The times run from {seconds[0]:g} to {seconds[-1]:g} s. Keep them from zero to {grid.duration} s."
        )
    return seconds


def on_grid(time: Float[np.ndarray, " reading"], grid: Grid) -> Epochs | None:
    """The shortest even series on the grid that holds these times. None if there is none."""
    epochs = np.round(time / grid.step).astype(int)
    if grid.steps % grid.segment or not (np.abs(time / grid.step - epochs) < 1e-10).all():
        return None
    if grid.steps in epochs[-1:]:
        raise InputError(
            f"The times run up to {grid.duration} s. Keep them under that: the arc's end belongs to the next arc."
        )
    stride = int(np.gcd.reduce(np.r_[grid.segment // 12, epochs]))
    return Epochs(epochs // stride, grid.steps // stride)


def own_epochs(time: Float[np.ndarray, " reading"], grid: Grid, noise: Noise) -> Epochs:
    """The series for readings at any times. It is evenly spaced only if their noise needs that."""
    if noise.is_estimated:
        raise InputError(
            "The shape of a noise is estimated only for readings on the grid of an arc. State the noise."
        )
    if eqx.filter_eval_shape(type(noise).recursion_at, noise, np.ones(2), np.arange(2.0)) is None:
        return _evenly_spaced(time, grid)
    power = 2 ** math.ceil(math.log2(max(len(time), _FEWEST)))
    count = power if 4 * len(time) > 3 * power else 3 * power // 4
    return Epochs(np.arange(len(time)), count, np.r_[time, np.full(count - len(time), time.max(initial=0))])


def _evenly_spaced(time: Float[np.ndarray, " reading"], grid: Grid) -> Epochs:
    first, step, ticks = 0.0, float(grid.step), np.zeros(len(time), int)
    if len(time) > 1:
        gaps = np.diff(time)
        ticks = np.r_[0, np.cumsum(np.round(gaps / gaps[gaps < 1.5 * gaps.min()].mean()))].astype(int)
        step = float(time[-1] - time[0]) / ticks[-1]
        if np.abs(time - time[0] - ticks * step).max() > _JITTER * step:
            raise InputError(
                "Noise with a spectrum needs evenly spaced readings, which may have gaps. For other times, give "
                "the sensor WhiteNoise or GaussMarkovNoise."
            )
    step = float(f"{step:.7g}")  # so that arcs agree in it
    if (slots := math.floor(grid.duration / step) + 1) > _MOST_SAMPLES:
        raise InputError(
            f"Readings every {step:g} s make {slots:,} epochs in this arc, and {_MOST_SAMPLES:,} are allowed. "
            "Shorten the arc, or filter them to a lower rate."
        )
    segments = max(math.ceil(grid.steps / grid.segment), math.ceil(slots / _LONGEST_SEGMENT))
    segment = math.ceil(slots / segments)
    before, first = divmod(time[0] if len(time) else first, step)
    places = ticks + min(int(before), slots - 1 - ticks.max(initial=0))
    seconds = np.minimum(first + step * np.arange(segments * segment), grid.duration)
    seconds[places] = time
    return Epochs(places, len(seconds), seconds, Spacing(step, segment))
