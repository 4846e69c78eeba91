"""Stationary noise from its one-sided amplitude spectral density (ASD)."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jaxtyping import Array, Complex, Float, PRNGKeyArray

Spectrum = Callable[[Float[Array, " frequency"]], Float[Array, "*axis frequency"]]


def noise_transform(
    key: PRNGKeyArray, asd: Spectrum, count: int, step: float
) -> tuple[Float[Array, " frequency"], Complex[Array, "*axis frequency"]]:
    """Frequencies and Fourier transform of twice `count` samples: half is kept, so that it is not periodic."""
    frequency = jnp.fft.rfftfreq(2 * count, step)
    amplitude = asd(frequency.at[0].set(frequency[1])).at[..., 0].set(0) / jnp.sqrt(2 * step)
    white = jax.random.normal(key, (*amplitude.shape[:-1], 2 * count))
    return frequency, jnp.fft.rfft(white) * amplitude


def colored_noise(key: PRNGKeyArray, asd: Spectrum, count: int, step: float) -> Float[Array, "epoch *axis"]:
    """`count` samples, `step` seconds apart, for each axis of the spectrum."""
    return jnp.moveaxis(jnp.fft.irfft(noise_transform(key, asd, count, step)[1])[..., :count], -1, 0)


def autocovariance(asd: Spectrum, lags: int, step: float) -> Float[Array, "*axis lag"]:
    """The covariance at each lag, of noise without periods longer than 16 times the longest lag."""
    frequency = jnp.fft.rfftfreq(16 * lags, step)
    power = asd(frequency.at[0].set(frequency[1])) ** 2
    return jnp.fft.irfft(power)[..., :lags] / (2 * step)
