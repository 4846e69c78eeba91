"""Spectral estimates."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from gracejax.errors import InputError


def welch(
    values: Float[ArrayLike, " epoch"], step: float, length: int
) -> tuple[Float[Array, " frequency"], Float[Array, " frequency"]]:
    """Frequencies and one-sided ASD, from half-overlapping Hann segments less their means (Welch 1967)."""
    series = jnp.asarray(values)
    if not 4 <= length <= len(series):
        raise InputError(f"A segment of {length} samples does not fit {len(series)}. Give 4 to that many.")
    starts = np.arange(0, len(series) - length + 1, length // 2)
    segments = series[starts[:, None] + np.arange(length)]
    window = np.hanning(length + 1)[:-1]
    transform = jnp.fft.rfft((segments - segments.mean(axis=1, keepdims=True)) * window)
    frequency = jnp.fft.rfftfreq(length, step)
    sides = np.where(2 * np.arange(len(frequency)) % length == 0, 1, 2)
    return frequency, jnp.sqrt(sides * step * jnp.mean(jnp.abs(transform) ** 2, axis=0) / (window @ window))
