"""The report of pre-processing."""

import contextlib

import numpy as np
from matplotlib.figure import Figure

from gracejax.errors import InputError
from gracejax.frames import iso_time
from gracejax.preprocessing import Preprocessed
from gracejax.preprocessing.account import Account
from gracejax.preprocessing.resampling import TIME, Gridded
from gracejax.report.page import Report, Section, new_figure
from gracejax.report.spectrum_report import draw_spectra
from gracejax.sensors import KBand
from gracejax.signal import TimeSeries
from gracejax.signal.gapped_spectra import logarithmic_spectrum, welch_spectrum


def _with_gaps(quantity: Gridded) -> np.ndarray:
    return np.where(quantity.valid[:, None], quantity.values, np.nan)


def _pointing_figure(day: Preprocessed) -> Figure:
    figure = new_figure(5.5)
    for column, axes in enumerate(figure.subplots(3, 1, sharex=True)):
        for name, angles in day.pointing.items():
            axes.plot(TIME / 3600, 1e3 * _with_gaps(angles)[:, column], linewidth=0.6, label=name)
        axes.set_ylabel(f"{('Roll', 'Pitch', 'Yaw')[column]} (mrad)")
    axes.set_xlabel("Hour")
    figure.legend(*axes.get_legend_handles_labels(), loc="outside upper right", ncols=2)
    return figure


def _antenna_figure(correction: Gridded, difference: Gridded) -> Figure:
    figure = new_figure(4)
    whole, rest = figure.subplots(2, 1, sharex=True)
    values = _with_gaps(correction)[:, 0]
    whole.plot(TIME / 3600, 1e6 * (values - np.nanmax(values)), linewidth=0.6)
    whole.set(title=f"Recomputed, less {np.nanmax(values):.6f} m", ylabel="µm")
    rest.plot(TIME / 3600, 1e6 * _with_gaps(difference)[:, 0], linewidth=0.6)
    rest.set(title="Recomputed less KBR1B's, where the attitude is observed", xlabel="Hour", ylabel="µm")
    return figure


def ranging_figure(acceleration: TimeSeries) -> Figure:
    series = TimeSeries(acceleration.start, acceleration.offset, acceleration.values[:, 0])
    estimates = {
        "Welch": welch_spectrum(series, None, 1),
        "logarithmic": logarithmic_spectrum(series, 200, 1),
    }
    as_range = {name: (f, asd / (2 * np.pi * f) ** 2) for name, (f, asd) in estimates.items()}
    return draw_spectra(as_range, KBand().range_asd, "Range (m/√Hz)")


def _screening_table(account: Account) -> list[list[str]]:
    rows = [["Rule", "Of", "Limit", "Margin", "Removes", "Epochs"]]
    for (rule, satellites), epochs in account.removed.items():
        limit = f"{rule.threshold:g} {rule.unit}" if rule.unit else ""
        outcome = f"skipped: needs {rule.needs}" if epochs is None else str(epochs)
        rows.append([rule.name, satellites, limit, f"{rule.margin} s", rule.removes, outcome])
    return rows


def preprocessing_report(
    account: Account, day: Preprocessed, range_acceleration: TimeSeries | None
) -> Report:
    """Tables of all days, and figures of one."""
    summary, date = account.summary(), iso_time(day.observations.start)[:10]
    low, high = np.degrees([min(summary["beta_prime"]), max(summary["beta_prime"])])
    rms = summary["antenna_correction_rms"]
    facts = {
        "Days": str(summary["days"]),
        "Range rates kept": str(summary["range_rates"]),
        "Beta prime": f"{low:.1f}°" if summary["days"] == 1 else f"{low:.1f}° to {high:.1f}°",
        "Yaw turns": str(len(account.yaw_turns)),
        "Antenna correction less KBR1B's": "skipped" if rms is None else f"{1e6 * rms:.2f} µm RMS",
    }
    sections = []
    if account.skipped:
        rows = [["Step", "Days"], *([step, str(days)] for step, days in account.skipped.items())]
        sections.append(Section("Skipped steps", "Their input is missing.", table=rows))
    if account.removed:
        text = "Epochs of 5 s that each rule removes, margins included. Rules may overlap."
        sections.append(Section("Screening", text, table=_screening_table(account)))
    if account.yaw_turns:
        rows = [
            [t["satellite"], t["start"], t["end"], f"{np.degrees(t['angle']):.1f}°"]
            for t in account.yaw_turns
        ]
        sections.append(
            Section("Yaw turns", "In GPS time.", table=[["Satellite", "Start", "End", "Peak"], *rows])
        )
    if fusion := summary["fusion"]:
        rows = [
            [n, f"{1e6 * s['angle_sigma']:.1f}", f"{s['acceleration_sigma']:.2e}"] for n, s in fusion.items()
        ]
        head = ["Satellite", "Star camera (µrad)", "Angular acceleration about y (rad/s²)"]
        sections.append(Section("Fusion", "Sigmas by VCE, as medians over the arcs.", table=[head, *rows]))
    if day.pointing:
        text = f"From the K-band frame to the line of sight, on {date}."
        sections.append(Section("Pointing angles", text, _pointing_figure(day)))
    if day.antenna_correction and day.antenna_difference and day.antenna_correction.valid.any():
        figure = _antenna_figure(day.antenna_correction, day.antenna_difference)
        sections.append(Section("Antenna offset correction", f"On {date}.", figure))
    if range_acceleration:
        text = f"K-band range on {date}, from its acceleration. Noise dominates above about 25 mHz."
        with contextlib.suppress(InputError):  # too short for a spectrum
            sections.append(Section("Ranging spectrum", text, ranging_figure(range_acceleration)))
    names = " and ".join(satellite.name for satellite in day.observations.satellites)
    return Report(
        "Pre-processing", f"Satellites {names}, {summary['start']} to {summary['end']}.", facts, sections
    )
