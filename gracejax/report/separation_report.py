"""The report of a force separation."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from gracejax.calibration.result import AXES
from gracejax.report.fit_figures import dates
from gracejax.report.page import GRAY, ORANGE, SERIES, Report, Section, new_figure
from gracejax.thermosphere.residuals import Bins, Spectra, residual_wavelet
from gracejax.thermosphere.separated_day import SeparatedDay

_SHOWN = 17000.0  # s: three revolutions
_NAMES = ("drag, Earth radiation and bias", "solar pressure", "thermal pressure")
_CONDITIONS = {
    "latitude": "Latitude (°)",
    "local_solar_time": "Local solar time (h)",
    "beta_prime": "Beta prime (°)",
    "time_from_transition": "Time from a transition (s)",
}


def _forces_figure(day: SeparatedDay) -> Figure:
    figure, shown = new_figure(6), day.gps_time < day.gps_time[0] + _SHOWN
    time = dates(day.gps_time[shown])
    for i, axes in enumerate(figure.subplots(3, sharex=True)):
        axes.plot(time, 1e9 * day.measured[shown, i], color=GRAY, linewidth=0.7, label="measured")
        for k, name in enumerate(_NAMES):
            force, sigma = 1e9 * day.forces[shown, i, k], 1e9 * day.sigma[shown, i, k]
            axes.plot(time, force, color=SERIES[k], label=name)
            axes.fill_between(time, force - sigma, force + sigma, color=SERIES[k], alpha=0.2, linewidth=0)
        axes.set_title(f"{AXES[i]} (nm/s²)")
    figure.legend(*axes.get_legend_handles_labels(), ncols=4, loc="outside upper right")
    return figure


def _steps_figure(events: Mapping[str, np.ndarray]) -> Figure:
    figure = new_figure(3)
    left, right = figure.subplots(1, 2, sharex=True)
    for kind, marker in (("shadow_entry", "v"), ("shadow_exit", "^")):
        chosen = (events["kind"] == kind) & (events["detected"] > 0)
        time = dates(events["predicted_gps_time"][chosen])
        for color, axis in zip(SERIES, AXES, strict=False):
            label = axis if marker == "v" else None
            left.plot(time, 1e9 * events[f"step_{axis}"][chosen], marker, color=color, label=label)
        right.plot(time, events["delay"][chosen], marker, color=GRAY, label=kind.replace("_", " "))
    left.set_title("Step (nm/s²)")
    right.set_title("Detected less predicted time (s)")
    figure.legend(ncols=5, loc="outside upper right")
    return figure


def _bins_figure(bins: Mapping[str, Bins]) -> Figure:
    figure = new_figure(4.5)
    for axes, (name, label) in zip(figure.subplots(2, 2).flat, _CONDITIONS.items(), strict=True):
        axes.plot(
            (bins[name].low + bins[name].high) / 2, 1e9 * bins[name].rms, "o-", markersize=3, label=AXES
        )
        axes.set(xlabel=label, ylabel="RMS (nm/s²)", ylim=(0, None))
    axes.set_xscale("symlog", linthresh=100)
    figure.legend(*axes.get_legend_handles_labels(), ncols=3, loc="outside upper right")
    return figure


def _spectra_figure(day: SeparatedDay, spectra: Sequence[Spectra]) -> Figure:
    figure = new_figure(5.5)
    for i, (above, below) in enumerate(figure.subplots(2, 3).T):
        spectrum, wavelet = spectra[i].spectrum, residual_wavelet(day, i)
        above.semilogx(1e3 * spectrum.frequency, 100 * spectrum.share, linewidth=0.8)
        above.axhline(100 * spectrum.scan_threshold, color=ORANGE, linestyle="--", linewidth=1)
        above.set(title=f"Share of the residual of {AXES[i]} (%)", xlabel="Frequency (mHz)")
        hours, frequency = (wavelet.time - wavelet.time[0]) / 3600, 1e3 * wavelet.frequency
        mesh = below.pcolormesh(hours, frequency, 100 * wavelet.share, cmap="Blues", vmin=0, vmax=100)
        rows, columns = np.nonzero(wavelet.significant)
        below.plot(hours[columns], frequency[rows], ".", color=ORANGE, markersize=2)
        below.set(yscale="log", xlabel="Hours", title="By frequency (mHz) and time")
        below.set_yticks(ticks := (0.3, 0.5, 1, 2, 4), map(str, ticks))
        below.minorticks_off()
        below.grid(False)
    figure.colorbar(mesh, ax=below, label="%")
    return figure


def separation_report(
    summary: Mapping[str, Any],
    days: Mapping[str, SeparatedDay],
    events: Mapping[str, Mapping[str, np.ndarray]],
    bins: Mapping[str, Mapping[str, Bins]],
    spectra: Mapping[str, Sequence[Spectra]],
) -> Report:
    """The report. `days` and `spectra` are those of each satellite's fullest day."""
    facts, sections = {}, []
    for name, found in summary["satellites"].items():
        facts[f"Residual of {name} along x"] = f"{1e9 * found['residual_rms'][0]:.2f} nm/s²"
        facts[f"Transitions found for {name}"] = f"{found['transitions_detected']} of {found['transitions']}"
        sections += [
            Section(f"Forces on {name}", "Three revolutions, with one sigma.", _forces_figure(days[name])),
            Section(
                f"Penumbra steps of {name}",
                "By a matched filter near each predicted transition. They say nothing of the instrument's scale.",
                _steps_figure(events[name]),
            ),
            Section(f"Residuals of {name}", "Readings less all three forces.", _bins_figure(bins[name])),
            Section(
                f"Spectra of the residuals of {name}",
                "By least squares, on the fullest day. Orange marks what white noise exceeds with a chance of 1 %: "
                "anywhere in a spectrum, or in one cell of a wavelet.",
                _spectra_figure(days[name], spectra[name]),
            ),
        ]
    lead = f"From {summary['start']} to {summary['end']}."
    return Report("Force separation", lead, facts, sections)
