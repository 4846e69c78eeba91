"""Klinger's (2018, Table 4.2) rules: an epoch goes, with a margin on both sides, when a size reaches its limit."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from gracejax.preprocessing.resampling import STEP, TIME, Gridded, Mask
from gracejax.signal import Spline
from gracejax.signal.series import widened


class Rule(NamedTuple):
    name: str
    threshold: float
    unit: str
    margin: int
    """The seconds that are removed on either side."""
    removes: str
    needs: str


ANGULAR = Rule("angular acceleration y, z", 5e-3, "rad/s²", 300, "accelerometer", "angular accelerations")
ANGULAR_SPREAD = ANGULAR._replace(name="angular acceleration less median", threshold=8e-4)
LINEAR_SPREAD = Rule("linear acceleration less median", 1e-5, "m/s²", 600, "accelerometer", "accelerations")
MODEL = Rule(
    "calibrated less modeled acceleration",
    1e-6,
    "m/s²",
    150,
    "accelerometer",
    "measured and modeled accelerations",
)
ANTENNA = Rule("antenna correction", 1e-4, "m", 150, "ranging", "KBR1B, attitude and phase centers")
ANTENNA_RATE = ANTENNA._replace(name="antenna correction rate", threshold=1e-5, unit="m/s")
YAW = Rule("yaw angle", 0.1, "rad", 600, "ranging", "attitude")
MANEUVER = Rule("maneuver", 1, "", 0, "accelerometer and ranging", "a sequence of events")


def rejected(rule: Rule, quantity: Gridded) -> Mask:
    """The epochs that the rule removes; any column of the quantity can trip it."""
    size = np.abs(quantity.values).reshape(len(TIME), -1).max(axis=1)
    return widened(quantity.valid & (size >= rule.threshold), rule.margin // STEP)


def less_median(quantity: Gridded) -> Gridded:
    """The quantity less the day's median of each column."""
    values, valid = quantity
    return Gridded(values - np.median(values[valid], axis=0), valid) if valid.any() else quantity


def during(intervals: Float[np.ndarray, "interval 2"]) -> Mask:
    """The epochs within a step of any interval, given in seconds of the day."""
    return ((intervals[:, :1] - STEP < TIME) & (intervals[:, 1:] + STEP > TIME)).any(axis=0)


def calibrated_less_modeled(
    measured: Gridded, modeled: Gridded, nominal_scale: Float[np.ndarray, "3 3"], firing: Mask
) -> Gridded:
    """What the model and spline biases leave of the readings at their nominal scale, fitted away from firings.

    The model is fitted to the readings, since its size is uncertain. The other way round, a large fault would draw
    the scale towards zero, and hide itself.
    """
    valid = measured.valid & modeled.valid
    signal = less_median(Gridded(modeled.values, valid)).values
    wanted = misfit = less_median(Gridded(measured.values @ nominal_scale.T - signal, valid)).values
    design = np.c_[signal / 1e-7, np.asarray(Spline(3, 21600.0)(TIME))]
    for _ in range(3):  # what the rule would remove must not steer the fit
        used = valid & ~firing & (np.abs(misfit).max(axis=1) < MODEL.threshold)
        normals = design[used].T @ design[used] + np.diag([1.0] * 3 + [1e-6] * (design.shape[1] - 3))
        misfit = wanted - design @ np.linalg.solve(normals, design[used].T @ wanted[used])
    return Gridded(misfit, valid)
