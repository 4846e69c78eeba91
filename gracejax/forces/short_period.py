"""What the de-aliasing and tide models get wrong, as random processes in the gravity coefficients.

The default sizes are illustrative: they make these errors, not the instruments, limit a GRACE-like solution.
"""

from typing import Any, Literal

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from gracejax.errors import InputError
from gracejax.forces.dealiasing import Dealiasing
from gracejax.forces.ocean_tides import MAIN_WAVES, OceanTides, doodson_frequency, doodson_multipliers
from gracejax.gravity import Numbering
from gracejax.runtime.tracing import array_module, as_jax, as_values, is_traced

_DRAW_STEP = 3600.0  # seconds between the sets of a draw
_WAVE_SHARES = {"M2": 1.0, "S2": 0.5, "K1": 0.5, "O1": 0.4}


class _PowerLaw(eqx.Module):
    """Independent coefficients from degree 2 on, whose standard deviation is `level / degree**slope`."""

    level: Float[ArrayLike, ""]
    slope: Float[ArrayLike, ""]
    max_degree: int = eqx.field(static=True)

    def __check_init__(self) -> None:
        if self.max_degree < 2 or not (is_traced(self.level) or np.asarray(self.level) >= 0):
            raise InputError(f"{type(self).__name__} needs a max_degree of 2 or more, and no negative level.")

    def sigma(self, degree: ArrayLike) -> Float[Array, "..."]:
        """The standard deviation of one fully normalized coefficient of each degree; zero outside the range."""
        arrays = array_module(self, degree)
        degree = arrays.asarray(degree)
        inside = (degree >= 2) & (degree <= self.max_degree)
        law = as_values(self.level) / arrays.maximum(degree, 1) ** as_values(self.slope)
        return as_jax(arrays.where(inside, law, 0.0))

    def _scaled(self, unit: Float[np.ndarray, "*set coefficient"]) -> Float[np.ndarray, "*set 2 size size"]:
        """Stacked C and S from values of unit variance."""
        index, size = Numbering(2, self.max_degree).index, self.max_degree + 1
        stacked = np.zeros((*unit.shape[:-1], 2, size, size))
        stacked[..., *index] = unit * np.asarray(self.sigma(index[1]))
        return stacked


class ShortPeriodProcess(_PowerLaw):
    """Non-tidal gravity that changes within days: a stationary process with a mean of zero.

    Each coefficient from degree 2 to `max_degree` is independent of the others, and has the standard deviation
    `level / degree**slope`.
    """

    level: Float[ArrayLike, ""] = 2e-11
    slope: Float[ArrayLike, ""] = 1.2
    max_degree: int = eqx.field(default=20, static=True)
    correlation_time: Float[ArrayLike, ""] = 43200.0
    """The lag in seconds at which the correlation has fallen to 1/e."""
    correlation: Literal["exponential", "gaussian"] = eqx.field(default="exponential", static=True)
    """How the correlation falls with the lag. An exponential is a Gauss-Markov process; a Gaussian is smooth."""

    def __check_init__(self) -> None:
        if self.correlation not in ("exponential", "gaussian"):
            raise InputError(f"There is no correlation {self.correlation!r}. Choose exponential or gaussian.")
        if not (is_traced(self.correlation_time) or np.asarray(self.correlation_time) > 0):
            raise InputError(f"The correlation_time is {self.correlation_time} s. Give a positive one.")

    def autocorrelation(self, lag: ArrayLike) -> Float[Array, "..."]:
        """The correlation of a coefficient with itself, `lag` seconds later."""
        scaled: Any = array_module(lag).abs(as_values(lag)) / as_values(self.correlation_time)
        return as_jax(
            array_module(scaled).exp(-scaled if self.correlation == "exponential" else -(scaled**2))
        )

    def spectrum(self, frequency: ArrayLike) -> Float[Array, "..."]:
        """The one-sided power spectral density (1/Hz) of a coefficient of unit variance, at frequencies in Hz."""
        time = jnp.asarray(self.correlation_time)
        angle = 2 * jnp.pi * jnp.asarray(frequency) * time
        if self.correlation == "exponential":
            return 4 * time / (1 + angle**2)
        return 2 * jnp.sqrt(jnp.pi) * time * jnp.exp(-(angle**2) / 4)

    def draw(self, start: float, duration: float, seed: int = 0) -> Dealiasing:
        """One realization for `duration` seconds from the GPS second `start`, as a force with hourly sets."""
        count = int(np.ceil(duration / _DRAW_STEP)) + 1
        # White noise is filtered on a circle, which is long enough for its ends not to meet.
        length = 2 * (count + int(8 * float(np.asarray(self.correlation_time)) / _DRAW_STEP))
        lag = _DRAW_STEP * np.minimum(np.arange(length), length - np.arange(length))
        gain = np.sqrt(np.fft.rfft(np.asarray(self.autocorrelation(lag))).real.clip(0))
        white = np.random.default_rng([seed, 1]).normal(size=(Numbering(2, self.max_degree).size, length))
        unit = np.fft.irfft(gain * np.fft.rfft(white), length)[:, :count]
        return Dealiasing(start + _DRAW_STEP * np.arange(count), self._scaled(unit.T))


class TideErrors(_PowerLaw):
    """Errors of an ocean tide model in the waves M2, S2, K1 and O1.

    The cosine and the sine field of each wave have independent coefficients from degree 2 to `max_degree`. Their
    standard deviation is `level / degree**slope`, times the wave's entry in `shares`.
    """

    level: Float[ArrayLike, ""] = 1e-11
    slope: Float[ArrayLike, ""] = 1.2
    max_degree: int = eqx.field(default=20, static=True)

    @property
    def shares(self) -> Float[np.ndarray, " wave"]:
        """The error of each wave, relative to that of M2."""
        return np.array(list(_WAVE_SHARES.values()))

    @property
    def frequencies(self) -> Float[np.ndarray, " wave"]:
        """The frequency of each wave in Hz, as seen on the turning Earth."""
        return np.array([doodson_frequency(MAIN_WAVES[wave]) for wave in _WAVE_SHARES])

    def draw(self, seed: int = 0) -> OceanTides:
        """One realization, as a force."""
        shape = len(_WAVE_SHARES), 2, Numbering(2, self.max_degree).size
        unit = np.random.default_rng([seed, 2]).normal(size=shape) * self.shares[:, None, None]
        multipliers = np.array([doodson_multipliers(MAIN_WAVES[wave]) for wave in _WAVE_SHARES], float)
        return OceanTides(self._scaled(unit), multipliers, np.eye(len(multipliers)))
