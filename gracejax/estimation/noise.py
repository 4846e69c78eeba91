"""Noise models: how the errors of a sensor are correlated in time. Its channels are independent of each other."""

import abc
import dataclasses
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import scipy  # its subpackages are slow to import, and load on first use
from jaxtyping import Array, Float, PRNGKeyArray

from gracejax.errors import InputError
from gracejax.estimation.block import Values
from gracejax.estimation.whitening import Recursion
from gracejax.runtime.tracing import Given, as_values, is_traced
from gracejax.signal import colored_noise
from gracejax.signal.gauss_markov import decorrelated
from gracejax.signal.noise import autocovariance

_LONGEST_CORRELATION = 1800.0  # s
_SLOW = 300.0  # s: surface forces move an orbit over longer times than this


class Residuals(NamedTuple):
    """One arc's residuals of a sensor, with what else an estimate of its noise needs."""

    values: Float[np.ndarray, "epoch channel"]
    """Observed less computed, in the sensor's unit."""
    weight: Float[np.ndarray, " epoch"]
    """The weight of each epoch: zero in a gap, and below one for an outlier."""
    step: int
    """The seconds between the epochs."""
    segment: int
    """The number of epochs within which the noise is decorrelated."""
    variances: Float[np.ndarray, "2 segment"]
    """The variance factors as the solution used them, and then as it newly estimates them."""
    responses: Callable[[], Float[np.ndarray, "draw epoch channel"]]
    """A function that gives the residuals' changes under random draws from the parameters' covariance."""


class Noise(eqx.Module):
    """The errors of a sensor, in the unit of its readings. Subclass this, and write `autocovariance` and `draw`."""

    @abc.abstractmethod
    def autocovariance(self, lags: int, step: float) -> Float[Array, "*channel lag"]:
        """The covariance of samples `step` seconds apart at the first `lags` lags, or at lag zero alone if white."""

    @abc.abstractmethod
    def draw(
        self, key: PRNGKeyArray, count: int, channels: int, step: float
    ) -> Float[Array, "count channels"]:
        """Random errors of `count` samples, `step` seconds apart."""

    def recursion(self, weight: Float[Values, " epoch"], step: float) -> Recursion | None:
        """A whitening that looks back by one sample at most, or None if the noise needs its full covariance."""
        return None

    def recursion_at(
        self, weight: Float[Values, " epoch"], time: Float[Values, " epoch"]
    ) -> Recursion | None:
        """The same for samples at any increasing seconds. By default, only white noise has one."""
        covariance = jnp.atleast_2d(self.autocovariance(2, 1))
        return Recursion(jnp.sqrt(weight[:, None] / covariance.T)) if covariance.shape[1] == 1 else None

    def rescaled(self, factors: Mapping[str, Any]) -> "Noise":
        """This noise under the variance `factors` of the named groups, if the shape of its spectrum depends on
        them.

        A factor is zero until it has been estimated.
        """
        return self

    @property
    def is_estimated(self) -> bool:
        """Whether the shape of its spectrum is estimated from the residuals, by `statistics` and `updated`."""
        return False

    def statistics(self, residuals: Residuals) -> Float[np.ndarray, "..."]:
        """What one arc's residuals contribute to that estimate. The contributions of a variance group are summed."""
        return np.zeros(0)

    def updated(self, statistics: Float[np.ndarray, "..."], factor: float) -> tuple["Noise", float]:
        """The noise that the summed `statistics` give, and the greatest change of a log variance from this one.

        `factor` is the variance factor of the sensor's group.
        """
        return self, 0.0


@eqx.filter_jit
def autocovariance_of(noise: Noise, lags: int, step: float, channels: int) -> Float[Array, "_channel _lag"]:
    """The noise's autocovariance with one row for all of a sensor's `channels`, or with a row for each."""
    covariance = jnp.atleast_2d(noise.autocovariance(lags, step))
    if covariance.shape[:-1] not in ((1,), (channels,)):
        raise InputError(
            f"A sensor has {channels} channels, and its noise {len(covariance)}. Give one, or one for each."
        )
    return covariance


def _check_sigma(sigma: Values) -> None:
    if sigma.ndim > 1 or not (is_traced(sigma) or (np.isfinite(sigma) & (sigma > 0)).all()):
        raise InputError(f"The noise has sigma = {sigma}. Give a positive number, or one for each channel.")


class WhiteNoise(Noise):
    """Errors that are independent from one reading to the next."""

    sigma: Given = eqx.field(converter=as_values)
    """The standard deviation in the sensor's unit, for all channels or for each."""

    def __check_init__(self) -> None:
        _check_sigma(self.sigma)

    def autocovariance(self, lags: int, step: float) -> Float[Array, "*channel lag"]:
        return jnp.square(self.sigma)[..., None]

    def draw(
        self, key: PRNGKeyArray, count: int, channels: int, step: float
    ) -> Float[Array, "count channels"]:
        return self.sigma * jax.random.normal(key, (count, channels))

    def recursion(self, weight: Float[Values, " epoch"], step: float) -> Recursion:
        return Recursion(jnp.sqrt(weight)[:, None] / self.sigma)

    def recursion_at(self, weight: Float[Values, " epoch"], time: Float[Values, " epoch"]) -> Recursion:
        return self.recursion(weight, 1)


class GaussMarkovNoise(Noise):
    """Errors whose correlation falls exponentially with time: a Gauss-Markov process of first order."""

    sigma: Given = eqx.field(converter=as_values)
    """The standard deviation in the sensor's unit, for all channels or for each."""
    correlation_time: Given = eqx.field(converter=as_values)
    """The seconds after which the correlation has fallen to 1/e."""
    estimated: bool = eqx.field(default=False, static=True)
    """Whether the correlation time is only a start, and is then taken from the residuals."""

    def __check_init__(self) -> None:
        _check_sigma(self.sigma)
        if not (is_traced(self.correlation_time) or self.correlation_time >= 0):
            raise InputError(f"The correlation time is {self.correlation_time} s. Give zero or more.")

    def _correlation(self, seconds: Any) -> Array:
        return jnp.exp(-seconds / jnp.maximum(self.correlation_time, 1e-9))

    def autocovariance(self, lags: int, step: float) -> Float[Array, "*channel lag"]:
        return jnp.square(self.sigma)[..., None] * self._correlation(step * np.arange(lags))

    def draw(
        self, key: PRNGKeyArray, count: int, channels: int, step: float
    ) -> Float[Array, "count channels"]:
        def compose(first: tuple[Array, Array], second: tuple[Array, Array]) -> tuple[Array, Array]:
            return first[0] * second[0], second[0] * first[1] + second[1]

        memory = jnp.full((count, 1), self._correlation(step)).at[0].set(0)
        fresh = jnp.sqrt(1 - memory**2) * jax.random.normal(key, (count, channels))
        return self.sigma * jax.lax.associative_scan(compose, (memory, fresh))[1]

    def recursion(self, weight: Float[Values, " epoch"], step: float) -> Recursion:
        return self.recursion_at(weight, step * np.arange(float(len(weight))))

    def recursion_at(self, weight: Float[Values, " epoch"], time: Float[Values, " epoch"]) -> Recursion:
        """The whitening that predicts each sample from the last one that is no outlier, and scales what is left."""
        epoch, weight, time = jnp.arange(len(weight)), jnp.asarray(weight), jnp.asarray(time)
        previous = jnp.roll(jax.lax.cummax(jnp.where(weight > 0.5, epoch, -1)), 1).at[0].set(-1)
        correlation = jnp.where(previous < 0, 0, self._correlation(jnp.abs(time - time[previous])))
        memory = correlation * weight[previous]
        scale = jnp.sqrt(weight) * jax.lax.rsqrt(1 - weight * memory * correlation)
        return Recursion(scale[:, None] / self.sigma, memory, previous)

    @property
    def is_estimated(self) -> bool:
        return self.estimated

    def statistics(self, residuals: Residuals) -> Float[np.ndarray, "3"]:
        used = residuals.weight > 0.5
        time = residuals.step * np.flatnonzero(used).astype(float)
        if len(time) < 2:
            return np.zeros(3)
        found = correlation_time_of(residuals.values[used], time)
        return len(time) * np.array([found, np.median(np.diff(time)), 1])

    def updated(self, statistics: Float[np.ndarray, "3"], factor: float) -> tuple["GaussMarkovNoise", float]:
        if not statistics[2]:
            return self, 0.0
        found, step = statistics[:2] / statistics[2]
        change = abs(np.log((found + step) / (self.correlation_time + step)))
        return dataclasses.replace(self, correlation_time=found), float(change)


def correlation_time_of(
    residual: Float[np.ndarray, "epoch channel"], time: Float[np.ndarray, " epoch"]
) -> float:
    """The correlation time (s) of residuals at these seconds, as a Gauss-Markov model should have it.

    It is the one that leaves the whitened residuals as much power at long periods as they have on average. Real
    errors are not Gauss-Markov, and the correlation of neighbors would understate their slow part.
    """
    length = min(max(round(_SLOW / np.median(np.diff(time))), 4), len(time))

    def excess(correlation_time: float) -> float:
        white = decorrelated(residual, time, correlation_time)
        sums = white[: len(white) // length * length].reshape(-1, length, white.shape[1]).sum(axis=1)
        return float(np.mean(sums**2) / length - np.mean(white**2))

    if excess(0.0) <= 0:
        return 0.0
    if excess(_LONGEST_CORRELATION) >= 0:
        return _LONGEST_CORRELATION
    return float(scipy.optimize.brentq(excess, 0, _LONGEST_CORRELATION, xtol=0.01))


class StationaryNoise(Noise):
    """Noise that is given by its spectrum. Subclass this and write `__call__`."""

    @abc.abstractmethod
    def __call__(self, frequency: Float[Array, " frequency"]) -> Float[Array, "*channel frequency"]:
        """The one-sided amplitude spectral density at these frequencies (Hz), in the sensor's unit per sqrt(Hz)."""

    def autocovariance(self, lags: int, step: float) -> Float[Array, "*channel lag"]:
        return autocovariance(self, lags, step)

    def recursion_at(self, weight: Float[Values, " epoch"], time: Float[Values, " epoch"]) -> None:
        return None

    def draw(
        self, key: PRNGKeyArray, count: int, channels: int, step: float
    ) -> Float[Array, "count channels"]:
        return colored_noise(key, lambda f: jnp.broadcast_to(self(f), (channels, len(f))), count, step)


def as_pytree(function: Callable[..., Any]) -> Callable[..., Any]:
    return function if isinstance(function, eqx.Module) else jax.tree_util.Partial(function)


class ColoredNoise(StationaryNoise):
    """Stationary noise with a given spectrum."""

    asd: Callable[..., Any] = eqx.field(converter=as_pytree)
    """A function from frequencies (Hz) to the amplitude spectral density, for all channels or a row for each."""

    def __call__(self, frequency: Float[Array, " frequency"]) -> Float[Array, "*channel frequency"]:
        return jnp.asarray(self.asd(frequency)) * jnp.ones(len(frequency))


@eqx.filter_jit
def asd_of(
    noise: StationaryNoise, frequency: Float[Values, " frequency"]
) -> Float[Array, "*channel frequency"]:
    """The noise's spectrum at these frequencies (Hz), as one compiled program."""
    return noise(jnp.asarray(frequency))
