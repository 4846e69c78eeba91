"""Low-pass filters by Kaiser's (1974) window method."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float


def low_pass_taps(
    step: float, passband: float, stopband: float, decibels: float
) -> Float[np.ndarray, " tap"]:
    """Centered taps of unit sum, whose ripple below `passband` and above `stopband` (Hz) is `decibels` down."""
    half = int(np.ceil((decibels - 8) / (2.285 * 2 * np.pi * (stopband - passband) * step) / 2))
    lag = np.arange(-half, half + 1) * step
    taps = np.sinc((passband + stopband) * lag) * np.kaiser(len(lag), 0.1102 * (decibels - 8.7))
    return taps / taps.sum()


def gain(
    taps: Float[np.ndarray, " tap"], step: float, frequency: Float[ArrayLike, " frequency"]
) -> Float[Array, " frequency"]:
    """The response of symmetric, centered taps."""
    lag = (np.arange(len(taps)) - len(taps) // 2) * step
    return jnp.cos(2 * jnp.pi * jnp.outer(frequency, jnp.asarray(lag))) @ taps
