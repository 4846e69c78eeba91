"""Short events in 10 Hz accelerometer data, with Frommknecht's (2008) sizes and rates, in the SRF.

Twangs and heater peaks are artifacts that change no velocity, so their shapes sum to zero. Thrusters are real.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, PRNGKeyArray

from gracejax.runtime import loops

STEP = 0.1
RINGING = 4.0  # Hz
_TWANG_TIME = np.arange(0, 5, STEP)
_TWANG = np.diff(np.exp(-_TWANG_TIME) * np.sin(2 * np.pi * RINGING * _TWANG_TIME), prepend=0, append=0) / 1.5
_PEAK = np.array([0.5, 1, 0.5, -0.25, -0.5, -0.5, -0.375, -0.25, -0.125])
_THRUST = np.array([3e-8, 1.5e-6, 3e-7])


def _train(amplitude: Float[Array, "epoch 3"], shape: np.ndarray) -> Float[Array, "epoch 3"]:
    def add(lag: Array, total: Array) -> Array:
        return total + jnp.asarray(shape)[lag] * jax.lax.dynamic_slice_in_dim(
            padded, len(shape) - lag, len(total)
        )

    padded = jnp.pad(amplitude, ((len(shape), 0), (0, 0)))
    return loops.fori_loop(0, len(shape), add, jnp.zeros_like(amplitude))


def twangs(
    key: PRNGKeyArray,
    count: int,
    share: Float[ArrayLike, "3"] = (0.01, 0.03, 0.3),  # type: ignore[assignment]
) -> Float[Array, "epoch 3"]:
    """`count` samples of twangs in m/s^2: a ringing of 1e-7 to 1e-5 m/s^2 that dies away in 5 s.

    `share` is the part of each axis's samples that lie within a twang.
    """
    when, size = jax.random.uniform(key, (2, count, 3))
    starts = when < -jnp.log1p(-jnp.asarray(share)) / len(_TWANG)
    return _train(starts * 10 ** (2 * size - 7), _TWANG)


def heater_peaks(key: PRNGKeyArray, count: int, share: float = 0.33) -> Float[Array, "epoch 3"]:
    """`count` samples of the peaks of 4e-8 to 6e-8 m/s^2 that a switching heater causes on all axes at once.

    `share` is the part of the samples that lie within a peak.
    """
    draws = jax.random.uniform(key, (count, 4))
    return _train((draws[:, :1] < -jnp.log1p(-share) / len(_PEAK)) * (4e-8 + 2e-8 * draws[:, 1:]), _PEAK)


def thruster_firings(key: PRNGKeyArray, seconds: int, per_day: float = 600.0) -> Float[Array, " second"]:
    """Random firings of the attitude thrusters, as the on-time (s) at each whole second.

    It is zero where there is no firing, and its sign is the direction of the push.
    """
    when, length, side = jax.random.uniform(key, (3, seconds))
    return (when < per_day / 86400) * jnp.round(0.05 + 0.12 * length, 3) * jnp.sign(side - 0.5)


def thrust(firings: Float[ArrayLike, " second"]) -> Float[Array, "epoch 3"]:
    """The linear acceleration (m/s^2, SRF) that these `thruster_firings` cause, as its mean over each 0.1 s."""
    on_time = jnp.asarray(firings)[:, None]
    return (jnp.sign(on_time) * jnp.clip(jnp.abs(on_time) / STEP - np.arange(10), 0, 1)).reshape(
        -1, 1
    ) * _THRUST
