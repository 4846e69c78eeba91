"""Spectral estimates."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from gracejax.errors import InputError
from gracejax.runtime import fourier

_FIRST_BIN = 4


def welch(
    values: Float[ArrayLike, " epoch"], step: float, length: int
) -> tuple[Float[Array, " frequency"], Float[Array, " frequency"]]:
    """Welch's (1967) estimate of a spectrum: the frequencies in Hz, and the one-sided amplitude spectral density.

    The values are `step` seconds apart. They are cut into half-overlapping Hann segments of `length` samples, each
    less its mean.
    """
    series = jnp.asarray(values)
    if not 4 <= length <= len(series):
        raise InputError(f"A segment of {length} samples does not fit {len(series)}. Give 4 to that many.")
    starts = np.arange(0, len(series) - length + 1, length // 2)
    segments = series[starts[:, None] + np.arange(length)]
    window = _hann(length)
    transform = fourier.rfft((segments - segments.mean(axis=1, keepdims=True)) * window)
    frequency = jnp.fft.rfftfreq(length, step)
    sides = np.where(2 * np.arange(len(frequency)) % length == 0, 1, 2)
    return frequency, jnp.sqrt(sides * step * jnp.mean(jnp.abs(transform) ** 2, axis=0) / (window @ window))


def logarithmic(
    values: Float[ArrayLike, " epoch"], step: float, points: int = 200, averages: int = 100
) -> tuple[Float[np.ndarray, " frequency"], Float[np.ndarray, " frequency"]]:
    """A spectrum on a logarithmic axis: `points` frequencies in Hz, and the one-sided amplitude spectral density.

    The values are `step` seconds apart. Each frequency has its own length of Hann segments: long enough to resolve
    it from its neighbors, and otherwise short enough for `averages` of them (Troebs and Heinzel 2006).
    """
    series = np.asarray(values, float)
    if len(series) < 16:
        raise InputError(f"{len(series)} samples are too few for a spectrum. Give 16 or more.")
    # A Hann window's main lobe reaches two bins, so the first frequency keeps clear of zero by four.
    frequency = np.geomspace(_FIRST_BIN / len(series), 0.48, points) / step
    spacing = frequency * np.log(frequency[1] / frequency[0])
    averaged = (averages + 1) / (2 * len(series) * step)
    resolution = np.minimum(np.maximum(spacing, np.sqrt(spacing * averaged)), frequency / _FIRST_BIN)
    power = np.zeros(points)
    for index, length in enumerate(np.minimum(np.round(1 / (resolution * step)), len(series)).astype(int)):
        window = _hann(length)
        wave = window * np.exp(-2j * np.pi * frequency[index] * step * np.arange(length))
        wave -= wave.mean()  # the same as taking each segment's mean out
        segments = np.lib.stride_tricks.sliding_window_view(series - series.mean(), length)[:: length // 2]
        parts = np.einsum("st,kt->sk", segments, [wave.real, wave.imag])
        power[index] = 2 * step * np.mean(np.sum(parts**2, axis=1)) / (window @ window)
    return frequency, np.sqrt(power)


def _hann(length: int) -> Float[np.ndarray, " sample"]:
    return np.hanning(length + 1)[:-1]
