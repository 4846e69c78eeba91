"""Least-squares spectra and wavelets, for any sampling and weights.

The spectrum is the share of the weighted residual of some known columns that a sinusoid explains, when those
columns are fitted again together with it.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy
from jaxtyping import ArrayLike, Bool, Float
from scipy.linalg import LinAlgError, cholesky_banded, solve_banded

from gracejax.errors import InputError

_CHUNK = 1_000_000  # samples times frequencies
_RANK = 1e-10
_REACH = 3.0  # of a wavelet's Gaussian, in sigmas
_LEAST_REDUNDANCY = 3


class LeastSquaresSpectrum(NamedTuple):
    frequency: Float[np.ndarray, " frequency"]
    share: Float[np.ndarray, " frequency"]
    """The share of the weighted residual that the sinusoid explains, from 0 to 1."""
    amplitude: Float[np.ndarray, " frequency"]
    threshold: float
    """Noise exceeds it at one frequency, chosen beforehand, with the probability `alpha`."""
    scan_threshold: float
    """Noise exceeds it anywhere in the spectrum with that probability, or a little less."""


class LeastSquaresWavelet(NamedTuple):
    time: Float[np.ndarray, " window"]
    frequency: Float[np.ndarray, " frequency"]
    share: Float[np.ndarray, "frequency window"]
    amplitude: Float[np.ndarray, "frequency window"]
    threshold: Float[np.ndarray, "frequency window"]
    """Noise exceeds it in each cell with the probability `alpha`. It is one where a window has too few samples."""

    @property
    def significant(self) -> Bool[np.ndarray, "frequency window"]:
        return self.share > self.threshold


def share_threshold(samples: int, known: int, alpha: float) -> float:
    """The share that noise exceeds at one frequency with the probability `alpha`, beside `known` columns."""
    return 1 - alpha ** (2 / (samples - known - 2))


class _Series:
    """Checked input, and the lower Cholesky factor of its covariance as a band."""

    def __init__(
        self,
        time: ArrayLike,
        values: ArrayLike,
        variance: ArrayLike | None,
        known: ArrayLike | None,
        alpha: float,
    ) -> None:
        self.time, self.values = np.asarray(time, float), np.asarray(values, float)
        count = self.time.size
        self.known = np.ones((count, 1)) if known is None else np.c_[np.asarray(known, float)]
        band = np.asarray(1.0 if variance is None else variance, float)
        self.band = np.c_[band if band.ndim else np.full(count, band)]
        if not self.time.shape == self.values.shape == (len(self.known),) == (len(self.band),):
            raise InputError(
                "Times, values, variances and known columns differ in length. Give one row a sample."
            )
        if not all(np.isfinite(part).all() for part in (self.time, self.values, self.known, self.band)):
            raise InputError("The series holds values that are not finite. Leave those samples out.")
        if count < self.known.shape[1] + 2 + _LEAST_REDUNDANCY:
            raise InputError(f"{count} samples are too few for a spectrum. Give a longer series.")
        if not 0 < alpha < 1:
            raise InputError(f"alpha is {alpha}. Give a probability between 0 and 1.")
        try:
            self.factor = cholesky_banded(self.band.T[:count], lower=True)
        except LinAlgError:
            raise InputError(
                "The covariance is not positive definite. Give positive variances, and thin a filtered series."
            ) from None
        self.time = self.time - self.time.mean()

    def whitened(self, columns: Float[np.ndarray, "sample column"]) -> Float[np.ndarray, "sample column"]:
        if len(self.factor) == 1:
            return columns / self.factor.T
        return solve_banded((len(self.factor) - 1, 0), self.factor, columns)

    def colored(self, white: Float[np.ndarray, "sample draw"]) -> Float[np.ndarray, "sample draw"]:
        noise = np.zeros_like(white)
        for lag, diagonal in enumerate(self.factor):
            noise[lag:] += (diagonal[:, None] * white)[: len(white) - lag]
        return noise


def _frequencies(frequency: ArrayLike) -> Float[np.ndarray, " frequency"]:
    found = np.atleast_1d(np.asarray(frequency, float))
    if not (found.ndim == 1 and found.size and np.isfinite(found).all() and (found > 0).all()):
        raise InputError("A spectrum needs positive frequencies. Give them as a list, in Hz.")
    return found


def _sinusoids(time: np.ndarray, frequency: np.ndarray) -> Float[np.ndarray, "sample wave"]:
    phase = 2 * np.pi * np.outer(time, frequency)
    return np.stack([np.cos(phase), np.sin(phase)], axis=2).reshape(len(time), -1)


def _explained(
    known: Float[np.ndarray, "sample known"],
    sinusoids: Float[np.ndarray, "sample wave"],
    values: Float[np.ndarray, "sample series"],
) -> tuple[Float[np.ndarray, "frequency series"], Float[np.ndarray, "frequency series"]]:
    """Shares and amplitudes, from whitened columns. What the known columns already hold explains nothing."""
    length = np.linalg.norm(known, axis=0)
    basis, singular, _ = np.linalg.svd(known / np.where(length > 0, length, 1), full_matrices=False)
    basis = basis[:, singular > _RANK]
    left, columns = (part - basis @ (basis.T @ part) for part in (values, sinusoids))
    pairs = columns.T.reshape(-1, 2, len(columns))
    strength, directions = np.linalg.eigh(pairs @ pairs.mT)
    whole = np.sum(sinusoids**2, axis=0).reshape(-1, 2).sum(axis=1, keepdims=True)
    right = directions.mT @ (columns.T @ left).reshape(len(pairs), 2, -1)
    coefficients = right / np.where(strength > _RANK * whole, strength, np.inf)[..., None]
    total = np.einsum("ij,ij->j", left, left)
    total = np.where(total > 1e-26 * np.einsum("ij,ij->j", values, values), total, np.inf)  # else round-off
    return np.minimum(np.sum(coefficients * right, axis=1) / total, 1), np.linalg.norm(coefficients, axis=1)


def _spectrum(
    series: _Series, known: np.ndarray, frequency: np.ndarray, alpha: float
) -> LeastSquaresSpectrum:
    count, white = len(series.time), series.whitened(np.c_[series.values, known])
    parts = [
        _explained(white[:, 1:], series.whitened(_sinusoids(series.time, chunk)), white[:, :1])
        for chunk in np.array_split(frequency, min(count * len(frequency) // _CHUNK + 1, len(frequency)))
    ]
    share, amplitude = np.concatenate(parts, axis=1)[..., 0]
    # A fine scan finds the peaks between the Fourier frequencies too, which about triples the trials.
    trials = min(len(frequency), 1 + 3 * np.ptp(frequency) * np.ptp(series.time))
    single, scan = (share_threshold(count, known.shape[1], level) for level in (alpha, alpha / trials))
    return LeastSquaresSpectrum(frequency, share, amplitude, single, scan)


def least_squares_spectrum(
    time: Float[ArrayLike, " sample"],
    values: Float[ArrayLike, " _sample"],
    frequency: Float[ArrayLike, " frequency"],
    *,
    variance: Float[ArrayLike, "..."] | None = None,
    known: Float[ArrayLike, "sample known"] | None = None,
    alpha: float = 0.01,
) -> LeastSquaresSpectrum:
    """The least-squares spectrum of a series with any sampling, with `time` in seconds and `frequency` in Hz.

    A sinusoid is fitted at each frequency together with the `known` columns, which are a constant by default.
    `variance` is that of each sample, or a band `[sample, lag]` of its covariances with the samples after it.

    The result has each sinusoid's `amplitude`, and the `share` of the weighted residual that it explains. With the
    probability `alpha`, the share of noise exceeds `threshold` at one chosen frequency, and `scan_threshold`
    anywhere. That holds if the variance is right up to a factor.
    """
    series = _Series(time, values, variance, known, alpha)
    return _spectrum(series, series.known, _frequencies(frequency), alpha)


def significant_peaks(
    time: Float[ArrayLike, " sample"],
    values: Float[ArrayLike, " sample"],
    frequency: Float[ArrayLike, " frequency"],
    *,
    variance: Float[ArrayLike, "..."] | None = None,
    known: Float[ArrayLike, "sample known"] | None = None,
    alpha: float = 0.01,
    most: int = 10,
) -> tuple[Float[np.ndarray, " peak"], Float[np.ndarray, " peak"]]:
    """The frequencies (Hz) and amplitudes of up to `most` significant sinusoids in a series, the strongest first.

    Each peak joins the known columns before the next is sought. The other arguments are those of
    `least_squares_spectrum`.
    """
    series, scanned = _Series(time, values, variance, known, alpha), np.unique(_frequencies(frequency))
    peaks = np.zeros(0)

    def columns(found: np.ndarray) -> np.ndarray:
        return np.c_[series.known, _sinusoids(series.time, found)]

    def weakness(others: np.ndarray) -> Callable[[float], float]:
        return lambda trial: -_spectrum(series, columns(others), np.array([trial]), alpha).share[0]

    def refined(others: np.ndarray, near: float) -> float:
        best = int(np.abs(scanned - near).argmin())
        bounds = scanned[max(best - 1, 0)], scanned[min(best + 1, len(scanned) - 1)]
        tolerance = {"xatol": 1e-5 / np.ptp(series.time)}
        return float(
            scipy.optimize.minimize_scalar(
                weakness(others), bounds=bounds, method="bounded", options=tolerance
            ).x
        )

    while len(peaks) < most and len(series.time) >= columns(peaks).shape[1] + 2 + _LEAST_REDUNDANCY:
        spectrum = _spectrum(series, columns(peaks), scanned, alpha)
        if spectrum.share.max() <= spectrum.scan_threshold:
            break
        peaks = np.r_[peaks, scanned[spectrum.share.argmax()]]
        for k in reversed(range(len(peaks))):  # the new peak had drawn the earlier ones aside
            peaks[k] = refined(np.delete(peaks, k), peaks[k])
    white = series.whitened(np.c_[series.values, columns(peaks)])
    length = np.maximum(np.linalg.norm(white[:, 1:], axis=0), np.finfo(float).tiny)
    fitted = np.linalg.lstsq(white[:, 1:] / length, white[:, 0])[0] / length
    return peaks, np.linalg.norm(fitted[series.known.shape[1] :].reshape(-1, 2), axis=1)


def least_squares_wavelet(
    time: Float[ArrayLike, " sample"],
    values: Float[ArrayLike, " sample"],
    frequency: Float[ArrayLike, " frequency"],
    centers: Float[ArrayLike, " window"],
    *,
    variance: Float[ArrayLike, "..."] | None = None,
    known: Float[ArrayLike, "sample known"] | None = None,
    cycles: float = 6.0,
    alpha: float = 0.01,
    draws: int = 500,
    seed: int = 0,
) -> LeastSquaresWavelet:
    """The least-squares spectrum in Gaussian windows about the times `centers`.

    Six sigmas of a window hold `cycles` periods. The result has `share`, `amplitude`, `threshold` and `significant`
    by frequency and window. The thresholds come from `draws` series of noise with the whole covariance, on the same
    sampling. The other arguments are those of `least_squares_spectrum`.
    """
    series, scanned = _Series(time, values, variance, known, alpha), _frequencies(frequency)
    if not (cycles > 0 and alpha * (draws + 1) >= 1):
        raise InputError(f"Give positive cycles, and {1 / alpha:.0f} or more draws for alpha = {alpha}.")
    seconds, middle = np.asarray(time, float), np.atleast_1d(np.asarray(centers, float))
    noise = series.colored(np.random.default_rng(seed).normal(size=(len(seconds), draws)))
    every, shape = np.c_[series.values, noise], (len(scanned), len(middle))
    share, amplitude, threshold = np.zeros(shape), np.zeros(shape), np.ones(shape)
    for i, j in np.ndindex(shape):
        distance = (seconds - middle[j]) * scanned[i] * 2 * _REACH / cycles
        inside = np.flatnonzero(np.abs(distance) <= _REACH)
        if len(inside) >= series.known.shape[1] + 2 + _LEAST_REDUNDANCY:
            root = (np.exp(-(distance[inside] ** 2) / 4) / np.sqrt(series.band[inside, 0]))[:, None]
            waves = _sinusoids(series.time[inside], scanned[i : i + 1])
            (shares,), (sizes,) = _explained(root * series.known[inside], root * waves, root * every[inside])
            share[i, j], amplitude[i, j] = shares[0], sizes[0]
            threshold[i, j] = np.quantile(shares[1:], 1 - alpha, method="weibull")
    return LeastSquaresWavelet(middle, scanned, share, amplitude, threshold)
