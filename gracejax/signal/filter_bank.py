"""Noise of any smooth spectrum from a bank of first-order recursive filters, which runs for any length."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from gracejax.errors import InputError
from gracejax.runtime import loops
from gracejax.signal.noise import Spectrum

_POLES_PER_DECADE = 4
_FAST_POLES = (0.0, -0.3, -0.6, -0.85)  # shape the spectrum near the Nyquist frequency
_TOLERANCE = 0.05
_WEIGHT_BELOW = 0.03  # of the fit below the band, where the spectrum need only stay bounded
_MOST_FREQUENCIES = 1 << 23


class FilterBank(eqx.Module):
    """A generator of colored noise that can run for any length, in pieces. Make one with `fit`.

    It is a sum of first-order filters, `sum(residue / (1 - pole / z))`, which one unit white noise drives every
    `step` seconds.
    """

    poles: Float[np.ndarray, " pole"]
    residues: Float[np.ndarray, " pole"]
    step: float = eqx.field(static=True)

    @classmethod
    def fit(cls, asd: Spectrum, step: float, lowest: float) -> "FilterBank":
        """The bank that follows `asd` from `lowest` Hz to the Nyquist frequency, and levels off below."""
        if not (step > 0 and 16 / _MOST_FREQUENCIES <= lowest * step < 0.25):
            raise InputError(
                f"The lowest frequency is {lowest} Hz. Give 2e-6 to 0.25 cycles for each positive step."
            )
        size = 1 << int(np.ceil(np.log2(16 / (lowest * step))))
        frequency = np.fft.rfftfreq(size, step)
        amplitude = np.asarray(asd(jnp.asarray((frequency**4 + (lowest / 3) ** 4) ** 0.25))) / np.sqrt(
            2 * step
        )
        if amplitude.shape != frequency.shape or not np.all(np.isfinite(amplitude) & (amplitude > 0)):
            raise InputError(
                "The spectrum must give one positive, finite value for each frequency. Check it."
            )
        # The cepstrum gives the phase of the causal filter with that amplitude, which makes the fit linear.
        cepstrum = np.fft.irfft(np.log(amplitude))[: size // 2 + 1] * np.r_[1, np.full(size // 2 - 1, 2), 1]
        chosen = np.unique(
            np.r_[0, np.geomspace(1, size // 2, 400), np.linspace(1, size // 2, 100)].astype(int)
        )
        wanted = np.exp(np.fft.rfft(cepstrum, size))[chosen]
        count = int(np.ceil(_POLES_PER_DECADE * np.log10(2 / (lowest * step))))
        poles = np.r_[np.exp(-2 * np.pi * np.geomspace(lowest * step / 8, 0.25, count)), _FAST_POLES]
        columns = 1 / (1 - np.outer(np.exp(-2j * np.pi * chosen / size), poles)) / wanted[:, None]
        weight = np.where(frequency[chosen] < 0.8 * lowest, _WEIGHT_BELOW, 1)
        left = np.vstack([weight[:, None] * columns.real, weight[:, None] * columns.imag])
        scale = 1 / np.linalg.norm(left, axis=0)
        residues = scale * np.linalg.lstsq(left * scale, np.r_[weight, 0 * weight], rcond=1e-9)[0]
        bank, band = cls(poles, residues, step), frequency >= lowest
        misfit = np.abs(bank.asd(frequency[band]) / (amplitude[band] * np.sqrt(2 * step)) - 1).max()
        if misfit > _TOLERANCE:
            raise InputError(
                f"The filter bank misses the spectrum by {misfit:.0%}, as it does at a narrow line or a sharp "
                "edge. Smooth the spectrum, or use colored_noise."
            )
        return bank

    def asd(self, frequency: Float[np.ndarray, " frequency"]) -> Float[np.ndarray, " frequency"]:
        """The amplitude spectral density of the bank's noise, at frequencies in Hz."""
        delay = np.exp(-2j * np.pi * self.step * np.asarray(frequency))
        response = sum(r / (1 - p * delay) for p, r in zip(self.poles, self.residues, strict=True))
        return np.sqrt(2 * self.step) * np.abs(response)

    def stationary_state(self, key: PRNGKeyArray) -> Float[Array, " pole"]:
        """A draw of the filters' state after running for ever, so that the noise needs no warm-up."""
        scale = jnp.sqrt(1 - self.poles**2)
        values, vectors = jnp.linalg.eigh(jnp.outer(scale, scale) / (1 - self.poles[:, None] * self.poles))
        return vectors @ (jnp.sqrt(jnp.maximum(values, 0)) * jax.random.normal(key, values.shape)) / scale

    @eqx.filter_jit
    def noise(
        self, key: PRNGKeyArray, count: int, state: Float[Array, " pole"] | None = None
    ) -> tuple[Float[Array, " epoch"], Float[Array, " pole"]]:
        """Draw `count` samples. It also returns the state from which a further call, with a new key, goes on."""
        first, second = jax.random.split(key)

        def advance(last: Array, white: Array) -> tuple[Array, Array]:
            now = self.poles * last + white
            return now, jnp.sum(self.residues * now)

        start = self.stationary_state(first) if state is None else state
        end, samples = loops.scan(advance, start, jax.random.normal(second, (count,)))
        return samples, end
