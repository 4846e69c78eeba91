"""The pulses of the attitude thrusters in filtered accelerometer readings, and the thrusts that they show."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from gracejax.calibration.track import THRUSTERS, Housekeeping
from gracejax.signal.grid import DAILY

# A sinc under a Gaussian stands for the low-pass of Level 1B. JPL's CRN filter has this width, and a cutoff of 39 mHz.
_WIDTH = 15.4  # s
_CUTOFFS = np.arange(0.029, 0.1, 0.002)  # Hz
_LAG = np.linspace(-80, 80, 3201)  # s
_THRUST_SIGMA, _STEP_SIGMA = 1e-5, 1e-10  # m/s^2: a loose prior, and the scatter from one reading to the next


class Pulses(NamedTuple):
    """What a satellite's readings show of its thrusters."""

    thrusts: Float[np.ndarray, "thruster 3"]
    """The acceleration while each thruster fires, in m/s^2 in the SRF. It is zero for one that is not seen."""
    seen: Bool[np.ndarray, " thruster"]
    cutoff: float
    """The frequency (Hz) at which the readings were low-passed."""


def duty_of(records: Housekeeping, cutoff: float) -> Float[np.ndarray, "epoch thruster"]:
    """The share of the time in which each attitude thruster fires, after a low-pass at `cutoff` Hz."""
    firings, thrusters = records.attitude_firings
    response = np.sinc(2 * cutoff * _LAG) * np.exp(-((_LAG / _WIDTH) ** 2) / 2)
    step_response = (np.cumsum(response) - response / 2) / response.sum()
    reach = np.ptp(_LAG) + np.ptp(firings, axis=1).max(initial=0)
    epochs = ((firings[:, :1] + _LAG[0]) // DAILY.step).astype(int) + np.arange(int(reach / DAILY.step) + 2)
    begun, ended = (np.interp(DAILY.step * epochs - edge[:, None], _LAG, step_response) for edge in firings.T)
    duty, inside = np.zeros((DAILY.epochs, THRUSTERS)), (epochs >= 0) & (epochs < DAILY.epochs)
    np.add.at(duty, (epochs.clip(0, DAILY.steps), thrusters[:, None]), inside * (begun - ended))
    return duty


def fit_pulses(
    readings: Float[np.ndarray, "epoch 3"], used: Bool[np.ndarray, " epoch"], records: Housekeeping
) -> Pulses:
    """Fit the thrusts to the steps from one reading to the next, which the slow surface forces hardly enter."""
    pairs = used[1:] & used[:-1]
    steps = np.diff(readings, axis=0)[pairs]
    firings, thrusters = records.attitude_firings
    seen = np.isin(np.arange(THRUSTERS), thrusters[np.interp(firings[:, 0], DAILY.time, used, 0, 0) == 1])

    def fitted(cutoff: float) -> tuple[float, Pulses]:
        design = seen * np.diff(duty_of(records, cutoff), axis=0)[pairs]
        normals = design.T @ design + (_STEP_SIGMA / _THRUST_SIGMA) ** 2 * np.eye(THRUSTERS)
        thrusts = np.linalg.solve(normals, design.T @ steps)
        return float(np.sum((steps - design @ thrusts) ** 2)), Pulses(thrusts, seen, float(cutoff))

    return min(map(fitted, _CUTOFFS if seen.any() else _CUTOFFS[:1]), key=lambda trial: trial[0])[1]
