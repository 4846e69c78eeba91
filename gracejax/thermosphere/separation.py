"""Drag, solar and thermal radiation pressure from the readings alone.

All are periodic in the orbit, and only the shadow tells them apart:

    a = sum(p_k cos ku + q_k sin ku) + sunlit sum(c_k cos ku + d_k sin ku) + e T

with `u` the angle from the orbit's noon, and `T` the sunlight after a first-order lag.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float
from scipy.ndimage import uniform_filter1d
from scipy.signal import lfilter

from gracejax.errors import InputError
from gracejax.settings.thermosphere import SeparationOptions

FORCES = ("drag", "solar", "thermal")
LEAST_SHARE = 0.02  # of the readings, in shadow and in sunlight
_SINGULAR = 1e-9


class Separation(NamedTuple):
    """One axis. Forces are in the order of `FORCES`; the first holds Earth radiation and any bias too."""

    forces: Float[np.ndarray, "epoch force"]
    sigma: Float[np.ndarray, "epoch force"]
    """From the spectrum of the residuals, which are seldom white."""
    residual: Float[np.ndarray, " epoch"]
    coefficients: dict[str, float]
    """By their names: p0, p1, q1, ..., c0, c1, d1, ..., e."""
    formal_sigma: dict[str, float]
    """Of the coefficients, for white noise of the stated sigmas."""


def _harmonics(angle: Float[np.ndarray, " epoch"], highest: int, letters: str) -> dict[str, np.ndarray]:
    return {f"{letters[0]}0": np.ones(len(angle))} | {
        f"{letter}{k}": wave(k * angle)
        for k in range(1, highest + 1)
        for letter, wave in zip(letters, (np.cos, np.sin), strict=True)
    }


def warmth(sunlit: Float[np.ndarray, " epoch"], step: float, lag: float) -> Float[np.ndarray, " epoch"]:
    """`T` of `lag dT/dt = sunlit - T`, for evenly spaced epochs."""
    memory, between = np.exp(-step / lag), (sunlit + np.r_[sunlit[0], sunlit[:-1]]) / 2
    return lfilter([1 - memory], [1, -memory], between, zi=[memory * sunlit[0]])[0]


def _colored_root(
    gain: Float[np.ndarray, "parameter used"],
    residual: Float[np.ndarray, " used"],
    used: np.ndarray,
    cycles: float,
) -> Float[np.ndarray, "parameter parameter"]:
    """A root of the estimates' covariance, for noise with the residuals' periodogram smoothed over `cycles`."""
    padded = np.zeros((len(gain) + 1, len(used)))
    padded[:, used] = np.vstack([residual, gain])
    transform = np.fft.fft(padded)
    periodogram = np.abs(transform[0]) ** 2 / max(len(residual) - len(gain), 1)
    power = np.maximum(uniform_filter1d(periodogram, 2 * round(cycles) + 1, mode="wrap"), 0)
    colored = transform[1:] * np.sqrt(power / len(used))
    return np.linalg.qr(np.hstack([colored.real, colored.imag]).T, mode="r").T


def separate_forces(
    values: Float[np.ndarray, " epoch"],
    sigma: Float[np.ndarray, " epoch"] | float,
    angle: Float[np.ndarray, " epoch"],
    sunlit: Float[np.ndarray, " epoch"],
    options: SeparationOptions | None = None,
    *,
    used: Bool[np.ndarray, " epoch"] | None = None,
    noon_constraint: bool = False,
    thermal: Float[np.ndarray, " epoch"] | None = None,
) -> Separation:
    """Fit one axis over a few revolutions, at evenly spaced epochs of which those `used` count.

    `angle` is `u` in radians. Along x, set `noon_constraint`: there sunlight does not push at noon. Along y
    and z, give `T` as `thermal`. Without both shadow and sunlight the split is refused.
    """
    options, used = options or SeparationOptions(), np.ones(len(values), bool) if used is None else used
    weight = np.broadcast_to(sigma, np.shape(values))[used]
    if not (np.isfinite(values[used]).all() and (weight > 0).all()):
        raise InputError(
            "The readings must be finite and their sigmas positive. Mark the others as not used."
        )
    if not used.any() or min(np.mean(sunlit[used] < 0.5), np.mean(sunlit[used] > 0.5)) < LEAST_SHARE:
        raise InputError(
            "Only the Earth's shadow tells drag from solar pressure, and these readings are in full Sun or lack "
            "the sunlit part. Choose days with eclipses."
        )
    parts = [
        _harmonics(angle, options.drag_harmonics, "pq"),
        {name: sunlit * wave for name, wave in _harmonics(angle, options.solar_harmonics, "cd").items()},
        {} if thermal is None else {"e": thermal},
    ]
    names = [name for part in parts for name in part]
    design = np.stack([column for part in parts for column in part.values()], axis=1)
    noon = np.array([name[0] == "c" for name in names]) * noon_constraint / options.noon_sigma
    left, singular, right = np.linalg.svd(
        np.vstack([design[used] / weight[:, None], noon]), full_matrices=False
    )
    if len(singular) < len(names) or singular[-1] < _SINGULAR * singular[0]:
        raise InputError(
            "The readings do not determine so many harmonics. Lower them, or fit more revolutions."
        )
    formal = right.T / singular
    gain = formal @ left.T
    coefficients = gain[:, :-1] @ (values[used] / weight)
    residual = values - design @ coefficients
    # The fit has emptied the periodogram up to its highest harmonic, so the smoothing must reach beyond that.
    revolutions = np.ptp(np.unwrap(angle)) / (2 * np.pi)
    reach = (max(options.drag_harmonics, options.solar_harmonics) + 2) * revolutions
    root = np.c_[_colored_root(gain[:, :-1], residual[used] / weight, used, reach), gain[:, -1]]
    owned = [design * np.isin(names, list(part)) for part in parts]
    return Separation(
        np.stack([columns @ coefficients for columns in owned], axis=1),
        np.stack([np.linalg.norm(columns @ root, axis=1) for columns in owned], axis=1),
        residual,
        dict(zip(names, coefficients.tolist(), strict=True)),
        dict(zip(names, np.linalg.norm(formal, axis=1).tolist(), strict=True)),
    )
