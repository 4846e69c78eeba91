"""Filters, spectra, noise, time bases and resampling."""

from gracejax.signal.filter_bank import FilterBank
from gracejax.signal.least_squares_spectra import (
    least_squares_spectrum,
    least_squares_wavelet,
    significant_peaks,
)
from gracejax.signal.noise import SpectrumTable, colored_noise
from gracejax.signal.series import TimeSeries
from gracejax.signal.time_basis import Constant, Cosine, Periodic, Spline, TimeBasis, Trend, Windows

__all__ = [
    "Constant",
    "Cosine",
    "FilterBank",
    "Periodic",
    "SpectrumTable",
    "Spline",
    "TimeBasis",
    "TimeSeries",
    "Trend",
    "Windows",
    "colored_noise",
    "least_squares_spectrum",
    "least_squares_wavelet",
    "significant_peaks",
]
