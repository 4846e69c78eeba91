"""Stationary noise from its one-sided amplitude spectral density (ASD)."""

from collections.abc import Callable, Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Complex, Float, PRNGKeyArray

from gracejax.errors import InputError
from gracejax.runtime import fourier
from gracejax.runtime.tracing import as_values, is_traced

Spectrum = Callable[[Float[Array, " frequency"]], Float[Array, "*axis frequency"]]
"""A function from frequencies in Hz to an ASD, in the unit of the noise per square root of a hertz."""
_SAMPLED = np.geomspace(1e-6, 1.0, 121)  # Hz, with 20 to a decade


class SpectrumTable(eqx.Module):
    """An ASD that is a power law between the rows of a table, and constant beyond its ends."""

    frequency: Float[ArrayLike, " row"]
    """The increasing frequencies of the rows, in Hz."""
    asd: Float[ArrayLike, "*axis row"]
    """The ASD at those frequencies, for one axis or for several."""

    def __init__(self, frequency: ArrayLike | Sequence[float], asd: ArrayLike | Sequence[Any]) -> None:
        self.frequency = frequency = as_values(frequency)
        self.asd = asd = as_values(asd)
        if frequency.ndim != 1 or asd.shape[-1:] != frequency.shape or len(frequency) < 2:
            raise InputError("A table of a spectrum needs two or more frequencies, and a value for each.")
        if is_traced(frequency, asd):
            return
        if not all((np.isfinite(part) & (part > 0)).all() for part in (frequency, np.diff(frequency), asd)):
            raise InputError(
                "A table of a spectrum needs increasing, positive frequencies and positive values."
            )

    @classmethod
    def of(cls, spectrum: Callable[..., Any]) -> "SpectrumTable":
        """Any spectrum, sampled 20 times a decade from 1e-6 to 1 Hz. A table stays as it is."""
        if isinstance(spectrum, cls):
            return spectrum
        values = as_values(spectrum(jnp.asarray(_SAMPLED)))
        return cls(_SAMPLED, values * np.ones(len(_SAMPLED)))

    def __call__(self, frequency: Float[ArrayLike, "..."]) -> Float[Array, "..."]:
        """The ASD at these frequencies (Hz), with the table's axes first."""
        logs, known = jnp.log(self.asd), jnp.log(self.frequency)
        rows = [jnp.interp(jnp.log(frequency), known, row) for row in logs.reshape(-1, len(known))]
        return jnp.exp(jnp.stack(rows)).reshape(*logs.shape[:-1], *jnp.shape(frequency))

    def rows(self) -> list[list[float]]:
        """Each frequency with its value on each axis, as a configuration file states them."""
        return np.vstack([self.frequency, self.asd]).T.tolist()  # type: ignore[list-item]


def noise_transform(
    key: PRNGKeyArray, asd: Spectrum, count: int, step: float
) -> tuple[Float[Array, " frequency"], Complex[Array, "*axis frequency"]]:
    """The frequencies (Hz) and the Fourier transform of `2 * count` samples of noise, `step` seconds apart.

    The caller keeps the first half of the samples, so that its noise is not periodic.
    """
    frequency = jnp.fft.rfftfreq(2 * count, step)
    amplitude = asd(frequency.at[0].set(frequency[1])).at[..., 0].set(0) / jnp.sqrt(2 * step)
    white = jax.random.normal(key, (*amplitude.shape[:-1], 2 * count))
    return frequency, fourier.rfft(white) * amplitude


def colored_noise(key: PRNGKeyArray, asd: Spectrum, count: int, step: float) -> Float[Array, "epoch *axis"]:
    """`count` random samples of noise with that ASD, `step` seconds apart, for each axis of the spectrum."""
    return jnp.moveaxis(fourier.irfft(noise_transform(key, asd, count, step)[1])[..., :count], -1, 0)


def autocovariance(asd: Spectrum, lags: int, step: float) -> Float[Array, "*axis lag"]:
    """The covariance of noise with that ASD at the first `lags` multiples of `step` seconds.

    Periods of over 16 times the longest lag are left out.
    """
    frequency = jnp.fft.rfftfreq(16 * lags, step)
    power = asd(frequency.at[0].set(frequency[1])) ** 2
    return fourier.irfft(power)[..., :lags] / (2 * step)
