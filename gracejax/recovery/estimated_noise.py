"""The range rate's noise spectrum from the post-fit residuals, by variance components of frequency bands.

Residuals lack the noise that the parameters absorbed. That share, band by band, is the spectrum of the range
rate's response to a random draw from the parameters' covariance.
"""

from collections.abc import Sequence

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from gracejax.recovery import grid

KNOTS = np.geomspace(2e-4, 0.5 / grid.STEP, 16)
_FREQUENCY = np.fft.rfftfreq(grid.SEGMENT, grid.STEP)[1:]
_BANDS = np.stack([np.interp(np.log(_FREQUENCY), np.log(KNOTS), hat) for hat in np.eye(len(KNOTS))])
_EDGE = 1 - np.abs(np.linspace(-1, 1, grid.SEGMENT))
_TAPER = np.sin(np.pi / 2 * np.minimum(_EDGE / 0.3, 1)) ** 2  # Tukey's: it costs fewer data than Hann's
_DAMPING = 0.3  # a band with less redundancy than this moves by a damped step
_LARGEST_STEP = 1e3


class EstimatedSpectrum(eqx.Module):
    """An ASD (m/s/sqrt(Hz)) that is a power law between `KNOTS`, and level beyond them."""

    asd: Float[np.ndarray, " knot"]

    @classmethod
    def white(cls, sigma: float) -> "EstimatedSpectrum":
        return cls(np.full(len(KNOTS), sigma * np.sqrt(2 * grid.STEP)))

    def __call__(self, frequency: Float[ArrayLike, " frequency"]) -> Float[Array, " frequency"]:
        return jnp.exp(jnp.interp(jnp.log(frequency), np.log(KNOTS), jnp.log(self.asd)))

    def updated(self, sums: Sequence[Float[np.ndarray, "3 knot"]]) -> tuple["EstimatedSpectrum", float]:
        """After a step with the `band_sums` of all days, and the largest change of a log variance.

        A band's change counts by its redundancy: where the parameters absorb the noise, it hardly matters.
        """
        squares, absorbed, count = np.sum(sums, axis=0)
        if not count.all():
            return self, 0.0
        redundancy = 1 - np.minimum(absorbed / count, 1)
        ratio = 1 + (squares / count - redundancy) / np.maximum(redundancy, _DAMPING)
        ratio = np.clip(ratio, 1 / _LARGEST_STEP, _LARGEST_STEP)
        asd = self.asd * np.sqrt(ratio)
        floor = 1e-4 * asd.max()  # keeps the covariance matrix well within double precision
        return EstimatedSpectrum(np.maximum(asd, floor)), float(np.max(redundancy * np.abs(np.log(ratio))))


def band_sums(
    residual: Float[np.ndarray, " step"],
    response: Float[np.ndarray, "draw step"],
    weight: Float[np.ndarray, " step"],
    covariance: Float[np.ndarray, " lag"],
    variances: tuple[Float[np.ndarray, " segment"], Float[np.ndarray, " segment"]],
) -> Float[np.ndarray, "3 knot"]:
    """A day's sums in each band: of squared residuals, of the parameters' share, and of observations.

    `variances` are the segments' factors as the solution used them, and as it newly estimates them. Each
    periodogram is divided by its expectation under `covariance`, so gaps and the taper bias nothing.
    """
    windows = _TAPER * np.sqrt(weight).reshape(-1, grid.SEGMENT)
    lagged = np.fft.irfft(np.abs(np.fft.rfft(windows, 2 * grid.SEGMENT)) ** 2)[:, : grid.SEGMENT] * covariance
    expected = 2 * np.fft.rfft(lagged).real[:, 1:] - lagged[:, :1]
    share = np.mean(windows**2, axis=1, keepdims=True)
    scale = share / np.where(share > 0, expected, 1)

    def total(series: np.ndarray, variance: np.ndarray) -> np.ndarray:
        power = np.abs(np.fft.rfft(windows * series.reshape(-1, *windows.shape))[..., 1:]) ** 2
        return _BANDS @ np.sum(power.mean(axis=0) * scale / variance[:, None], axis=0)

    return np.stack(
        [total(residual, variances[1]), total(response, variances[0]), share.sum() * _BANDS.sum(axis=1)]
    )
