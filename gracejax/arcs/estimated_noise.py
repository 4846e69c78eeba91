"""A noise spectrum from the post-fit residuals, by variance components of frequency bands.

Residuals lack the noise that the parameters absorbed. That share, band by band, is the spectrum of the
observations' response to a random draw from the parameters' covariance.
"""

import dataclasses
import functools
from collections.abc import Mapping
from typing import Any, cast

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from gracejax.estimation.block import Values
from gracejax.estimation.noise import Residuals, StationaryNoise, autocovariance_of
from gracejax.signal.grid import DAILY, Grid

_DAMPING = 0.3  # a band with less redundancy than this moves by a damped step
_LARGEST_STEP = 1e3


def knots_for(step: int) -> Float[np.ndarray, " knot"]:
    """The frequencies (Hz) at which a spectrum is estimated.

    Range rates get 16. Positions are fewer and hold their power lower, and get one for each octave.
    """
    highest = 0.5 / step
    if step == DAILY.step:
        return np.geomspace(2e-4, highest, 16)
    return np.geomspace(1e-4, highest, 1 + round(np.log2(highest / 1e-4)))


class EstimatedSpectrum(StationaryNoise):
    """The ASD of samples `step` seconds apart: a power law between its knots, and level beyond them."""

    asd: Float[Values, "channel knot"]
    step: int = eqx.field(static=True)
    least_sigma: float = eqx.field(default=0.0, static=True)
    """With its variance factor, the spectrum stays above white noise of this standard deviation."""
    stated: StationaryNoise | None = None
    """If given, `asd` is only the gain by which the spectrum differs from this one."""

    @classmethod
    def white(
        cls, sigma: float, step: int = DAILY.step, channels: int = 1, least_sigma: float = 0.0
    ) -> "EstimatedSpectrum":
        """A white spectrum of that standard deviation, from which the estimation starts."""
        return cls(np.full((channels, len(knots_for(step))), sigma * np.sqrt(2 * step)), step, least_sigma)

    @property
    def knots(self) -> Float[np.ndarray, " knot"]:
        return knots_for(self.step)

    def __call__(self, frequency: Float[ArrayLike, " frequency"]) -> Float[Array, "channel frequency"]:
        between = jax.vmap(jnp.interp, (None, None, 0))
        asd = jnp.exp(between(jnp.log(frequency), np.log(self.knots), jnp.log(self.asd)))
        return asd if self.stated is None else asd * self.stated(jnp.asarray(frequency))

    def rescaled(self, factors: Mapping[str, Any]) -> "EstimatedSpectrum":
        if self.stated is None:
            return self
        return dataclasses.replace(self, stated=cast(StationaryNoise, self.stated.rescaled(factors)))

    @property
    def is_estimated(self) -> bool:
        return True

    def statistics(self, residuals: Residuals) -> Float[np.ndarray, "3 channel knot"]:
        series = np.concatenate([residuals.values[None], residuals.responses()])
        covariance = np.asarray(autocovariance_of(self, residuals.segment, self.step, len(self.asd)))
        sums = [
            _band_sums(own, self.step, series[..., channel], residuals.weight, residuals.variances)
            for channel, own in enumerate(covariance)
        ]
        return np.stack(sums, axis=1)

    def updated(
        self, statistics: Float[np.ndarray, "3 channel knot"], factor: float
    ) -> tuple["EstimatedSpectrum", float]:
        """The next spectrum, and its greatest change.

        A band's change counts by its redundancy: where the parameters absorb the noise, it hardly matters. Nor
        does a change within the standard deviation of its estimate.
        """
        squares, absorbed, count = statistics
        if not count.all():
            return self, 0.0
        redundancy = 1 - np.minimum(absorbed / count, 1)
        ratio = 1 + (squares / count - redundancy) / np.maximum(redundancy, _DAMPING)
        asd = np.asarray(self.asd) * np.sqrt(np.clip(ratio, 1 / _LARGEST_STEP, _LARGEST_STEP))
        # The second floor keeps the covariance matrix well within double precision.
        floor = np.maximum(self.least_sigma * np.sqrt(2 * self.step / factor), 1e-4 * asd.max(axis=1))
        asd = np.maximum(asd, floor[:, None])
        change = 2 * redundancy * np.abs(np.log(asd / self.asd)) - 1 / np.sqrt(count)
        return dataclasses.replace(self, asd=asd), float(np.max(change, initial=0))


def band_levels(
    noise: StationaryNoise,
    residual: Float[np.ndarray, " epoch"],
    weight: Float[np.ndarray, " epoch"],
    variance: Float[np.ndarray, " _segment"],
    grid: Grid,
) -> tuple[Float[np.ndarray, " knot"], Float[np.ndarray, " knot"]]:
    """For each knot: the power of residuals on the grid over that of the noise, and the number of its frequencies."""
    covariance = np.asarray(autocovariance_of(noise, grid.segment, grid.step, 1))[0]
    series, variances = np.stack([residual, np.zeros_like(residual)]), np.stack([variance, variance])
    squares, _, count = _band_sums(covariance, grid.step, series, weight, variances)
    return squares / np.where(count > 0, count, 1), count


@functools.cache
def _bands(step: int, length: int) -> Float[np.ndarray, "knot frequency"]:
    """The share of each frequency of a segment that counts for each knot."""
    frequency, knots = np.log(np.fft.rfftfreq(length, step)[1:]), np.log(knots_for(step))
    return np.stack([np.interp(frequency, knots, hat) for hat in np.eye(len(knots))])


def _band_sums(
    covariance: Float[np.ndarray, " lag"],
    step: int,
    series: Float[np.ndarray, "series epoch"],
    weight: Float[np.ndarray, " epoch"],
    variances: Float[np.ndarray, "2 segment"],
) -> Float[np.ndarray, "3 knot"]:
    """An arc's sums in each band: of squared residuals, of the parameters' share, and of observations.

    `series` are the residuals, then their responses to the draws. `variances` are the segments' factors as the
    solution used them, and as it newly estimates them. Each periodogram is divided by its expectation under
    the `covariance`, so gaps and the taper bias nothing.
    """
    length = len(covariance)
    edge = 1 - np.abs(np.linspace(-1, 1, length))
    taper = np.sin(np.pi / 2 * np.minimum(edge / 0.3, 1)) ** 2  # Tukey's: it costs fewer data than Hann's
    windows, bands = taper * np.sqrt(weight).reshape(-1, length), _bands(step, length)
    lagged = np.fft.irfft(np.abs(np.fft.rfft(windows, 2 * length)) ** 2)[:, :length] * covariance
    expected = 2 * np.fft.rfft(lagged).real[:, 1:] - lagged[:, :1]
    share = np.mean(windows**2, axis=1, keepdims=True)
    scale = share / np.where(share > 0, expected, 1)

    def total(rows: np.ndarray, variance: np.ndarray) -> np.ndarray:
        power = np.abs(np.fft.rfft(windows * rows.reshape(-1, *windows.shape))[..., 1:]) ** 2
        return bands @ np.sum(power.mean(axis=0) * scale / variance[:, None], axis=0)

    return np.stack(
        [total(series[0], variances[1]), total(series[1:], variances[0]), share.sum() * bands.sum(axis=1)]
    )
