"""Noise that one day has beyond the stated spectra.

A variance factor scales a whole spectrum, and most residuals lie above the band of gravity. So white noise on top of
a colored spectrum would get too small a factor for that band. It is measured here, where there is no signal, and
joins the day's noise model.
"""

from collections.abc import Sequence

import numpy as np
from jaxtyping import ArrayLike, Bool, Float

from gracejax.arcs.gridded_day import GriddedSatellite
from gracejax.estimation.noise import StationaryNoise, asd_of
from gracejax.estimation.robust import robust_scale
from gracejax.recovery.screening.findings import Findings
from gracejax.signal.grid import DAILY
from gracejax.signal.series import widened

_WINDOW = 128  # epochs
_FEWEST_WINDOWS = 8
_BANDS = (0.03, 0.045), (0.055, 0.07)  # Hz: above gravity, and below the edge of the Level-1B filter
_LOUDER = 3.0  # in amplitude, than both the stated noise and the partner's
# How far the attitude control lets a satellite turn: rad/sqrt(Hz) up to 3 mHz, which makes 1 mrad.
_WANDER = 0.018
_TREATMENT = "the day is weighted for that noise"


def range_rate_excess(
    range_rate: Float[np.ndarray, " epoch"],
    ranged: Bool[np.ndarray, " epoch"],
    stated: StationaryNoise,
    instrument: str,
    findings: Findings,
) -> float:
    """The white noise (m/s/sqrt(Hz)) of the range rate beyond the `stated` spectrum; zero unless it is evident."""
    count = (len(range_rate) - 2) // _WINDOW
    windows = np.diff(range_rate, 2)[: count * _WINDOW].reshape(count, _WINDOW)
    is_whole = (~widened(~ranged, 1))[1 : count * _WINDOW + 1].reshape(count, _WINDOW).all(axis=1)
    if is_whole.sum() < _FEWEST_WINDOWS:
        return 0.0
    taper = np.kaiser(_WINDOW, 14)
    frequency = np.fft.rfftfreq(_WINDOW, DAILY.step)[1:]
    power = np.abs(np.fft.rfft(windows[is_whole] * taper)[:, 1:]) ** 2 * 2 * DAILY.step / (taper @ taper)
    power /= (2 * np.sin(np.pi * frequency * DAILY.step)) ** 4  # what the two differences did
    expected = np.asarray(asd_of(stated, frequency)) ** 2
    bands = [(frequency >= low) & (frequency < high) for low, high in _BANDS]
    low, high = (np.median(power[:, band].mean(axis=1)) for band in bands)
    stated_low, stated_high = (expected[band].mean() for band in bands)
    if stated_high < 1.5 * stated_low:  # a flat spectrum needs no more than its variance factor
        return 0.0
    white = min((low * stated_high - high * stated_low) / (stated_high - stated_low), high)
    # A spectrum that falls is signal, and one that rises as stated needs no more than its variance factor.
    if white < max(stated_low, low / 2) or low > 2 * high:
        return 0.0
    sigma = np.sqrt(white / (2 * DAILY.step))
    findings.add(instrument, f"its range rates have white noise of {sigma:.2g} m/s", _TREATMENT)
    return float(np.sqrt(white))


def accelerometer_excess(
    pair: Sequence[GriddedSatellite], stated: Float[ArrayLike, "3"], findings: Findings
) -> Float[np.ndarray, "2 3"]:
    """The white noise (m/s^2/sqrt(Hz)) of each axis of a pair's accelerometers beyond the `stated` floor.

    What both have may be signal, so it counts only where one scatters far more than the other.
    """
    floors = np.zeros((2, 3))
    for floor, satellite in zip(floors, pair, strict=True):
        known = ~widened(~satellite.measured, 1)[1:-1]
        floor[:] = robust_scale(np.diff(satellite.acceleration, 2, axis=0).T, known)[:, 0] * np.sqrt(
            DAILY.step / 3
        )
    excess = floors * (floors > _LOUDER * np.maximum(floors[::-1], stated))
    for index, axis in np.argwhere(excess):
        cause = f"{'xyz'[axis]} has white noise of {excess[index, axis] / np.sqrt(2 * DAILY.step):.2g} m/s^2"
        findings.add(f"accelerometer {pair[index].name}", cause, _TREATMENT)
    return excess


def pointing_noise(satellite: GriddedSatellite) -> Float[np.ndarray, "3"]:
    """The noise (m/s^2/sqrt(Hz)) of each axis of a satellite whose attitude is taken to be the nominal one.

    As it turns about that attitude, the force on each axis leaks into the other two. The bias hides the mean force,
    for which the changes of the readings stand in.
    """
    if not satellite.measured.any():
        return np.zeros(3)
    power = 4 * np.var(satellite.acceleration[satellite.measured], axis=0)
    return _WANDER * np.sqrt(power.sum() - power)
