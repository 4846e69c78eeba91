"""The report of a spectrum."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from gracejax.frames import iso_time
from gracejax.report.page import BLUE, GRAY, INK, Report, Section, new_figure
from gracejax.signal import TimeSeries
from gracejax.signal.gapped_spectra import Estimate


def draw_spectra(
    estimates: Mapping[str, Estimate], specification: Callable[[np.ndarray], Any] | None, label: str
) -> Figure:
    """A rough estimate and a smooth one, against an instrument's noise."""
    figure = new_figure(4.2)
    axes = figure.subplots()
    for (name, (frequency, asd)), color, width in zip(
        estimates.items(), (GRAY, BLUE), (0.6, 1.6), strict=False
    ):
        axes.plot(frequency, asd, color=color, linewidth=width, label=name)
    if specification is not None:
        axes.plot(frequency, specification(frequency), "--", color=INK, label="specification")
    axes.set(xlabel="Frequency (Hz)", ylabel=label, xscale="log", yscale="log" if asd.any() else "linear")
    axes.legend()
    return figure


def spectrum_report(
    title: str,
    series: TimeSeries,
    estimates: Mapping[str, Estimate],
    specification: Callable[[np.ndarray], Any] | None,
    unit: str,
) -> Report:
    figure = new_figure(2.6)
    axes = figure.subplots()
    for piece in series.pieces()[:500]:
        axes.plot(piece.offset - series.offset[0], piece.values, color=BLUE, linewidth=0.6)
    axes.set(xlabel="Seconds", ylabel=unit)
    text = "One-sided amplitude spectral density." + " The specification is of the noise alone." * bool(
        specification
    )
    return Report(
        f"Spectrum of {title}",
        f"From {iso_time(series.start + series.offset[0])} to {iso_time(series.start + series.offset[-1])}.",
        {
            "Samples": str(len(series)),
            "Sampling": f"{series.step:.4g} s",
            "Gaps": str(len(series.pieces()) - 1),
        },
        [
            Section("Spectrum", text, draw_spectra(estimates, specification, f"{unit or '1'}/√Hz")),
            Section("Series", "As stored.", figure),
        ],
    )
