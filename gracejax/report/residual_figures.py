"""Figures of a solution's residuals: in time, as spectra, on the ground track and by argument of latitude."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import equinox as eqx
import numpy as np
from jaxtyping import Float
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gracejax.data.constants import DAY
from gracejax.recovery import Solution
from gracejax.recovery.along_orbit import (
    AXES,
    Readings,
    fade_in,
    filtered,
    of_pair,
    position_residuals,
    range_acceleration,
)
from gracejax.recovery.day_fit import DayFit
from gracejax.report.field_figures import draw_map, mesh_style
from gracejax.report.fit_figures import by_satellite, dates
from gracejax.report.page import BLUE, INK, ORANGE, Section, new_figure, plain
from gracejax.sensors import KBand, Laser
from gracejax.signal.grid import DAILY
from gracejax.signal.spectra import welch

_welch = eqx.filter_jit(welch)
_CELL = 2  # degrees
_EMPTY = "#dfe4e9"
_AXIS_TITLES = dict(zip(AXES, ("Along track", "Across track", "Radial"), strict=True))


class _Quantity(NamedTuple):
    title: str
    unit: str
    factor: float
    """From SI units."""
    as_rms: bool = False
    """Whether a map shows the RMS in each cell, and not the mean."""


_OF_RANGING = {
    "rate": _Quantity("Range rate", "µm/s", 1e6, as_rms=True),
    "acceleration": _Quantity("Range acceleration below 15 mHz", "nm/s²", 1e9),
}
_OF_POSITIONS = {axis: _Quantity(title, "cm", 100) for axis, title in _AXIS_TITLES.items()}


def residual_sections(solution: Solution, ranging: str) -> list[Section]:
    """The places are those of the range rates, or of the positions if there is no ranging."""
    text = "Observed less computed after the fit, unweighted."
    sections = [Section("Position residuals", text, _position_figure(solution))]
    if ranged := [day for day in solution.days if day.range_rate_weight.any()]:
        sections.insert(0, Section("Ranging residuals", text, _ranging_figure(ranged, solution, ranging)))
        quantities, parts = _OF_RANGING, list(map(_ranging_readings, ranged))
    else:
        quantities = _OF_POSITIONS
        parts = [position_residuals(day, k) for day in solution.days for k in range(len(day.satellites))]
    if not (parts := [part for part in parts if len(part.gps_time)]):
        return sections
    return [
        *sections,
        Section(
            "Residuals on the ground track",
            f"In cells of {_CELL}°. What stays with a place is gravity that the models lack.",
            _map_figure(parts, quantities),
        ),
        Section(
            "Residuals by argument of latitude",
            "Each column is one revolution from the ascending node. What stays with the orbit, such as the edge of the "
            "Earth's shadow, makes bands.",
            _revolution_figure(parts, quantities),
        ),
    ]


def _smooth_acceleration(day: DayFit) -> tuple[Float[np.ndarray, " step"], Float[np.ndarray, " step"]]:
    """The range acceleration without the high frequencies, whose noise would hide all else, and its weights."""
    values, weight = range_acceleration(day)
    return filtered(values, lambda frequency: 1 - fade_in(frequency, 0.012, 0.018)), weight


def _ranging_readings(day: DayFit) -> Readings:
    acceleration, weight = _smooth_acceleration(day)
    return of_pair(day, weight > 0, rate=day.range_rate_residual, acceleration=acceleration)


def _draw_spectrum(axes: Axes, segments: np.ndarray, step: float, label: str, color: str) -> None:
    """The mean spectrum of the rows that are at least 95 % complete."""
    whole = segments[np.isfinite(segments).mean(axis=1) >= 0.95]
    if len(whole) and whole.shape[1] >= 8:
        spectra = [_welch(row, step, len(row)) for row in np.nan_to_num(whole)]
        asd = np.sqrt(np.mean([np.square(spectrum[1]) for spectrum in spectra], axis=0))
        if asd[1:-1].any():
            axes.loglog(np.asarray(spectra[0][0])[1:-1], asd[1:-1], color=color, linewidth=0.9, label=label)


def _finish_spectra(column: Sequence[Axes]) -> None:
    """Give a column of spectra whole decades, a title and an axis."""
    for axes in column:
        if axes.lines:
            axes.set_ylim(10.0 ** (np.floor(np.log10(axes.get_ylim())) + np.array([0, 1])))
            axes.yaxis.set_minor_formatter("")
    column[0].set_title("Spectrum")
    column[-1].set_xlabel("Frequency (Hz)")


def _with_gaps(series: Sequence[tuple[np.ndarray, np.ndarray]]) -> Float[np.ndarray, "day step"]:
    """Each day's values, with NaN where their weight is zero."""
    return np.array([np.where(weight > 0, values, np.nan) for values, weight in series])


def _ranging_figure(days: Sequence[DayFit], solution: Solution, ranging: str) -> Figure:
    figure = new_figure(5.6)
    rows = figure.subplots(2, 2, width_ratios=(3, 2), sharex="col")
    time = dates(np.array([day.start for day in days])[:, None] + DAILY.time[:-1])
    rate = _with_gaps([(day.range_rate_residual, day.range_rate_weight) for day in days])
    in_time = rate, _with_gaps(list(map(_smooth_acceleration, days)))
    unfiltered = rate, _with_gaps(list(map(range_acceleration, days)))
    frequency = np.geomspace(1e-4, 0.1, 100)
    specified = np.asarray((Laser() if ranging == "lri" else KBand()).range_rate_asd(frequency))
    for order, (title, unit, factor, _) in enumerate(_OF_RANGING.values()):  # the order of the derivative
        series, spectrum = rows[order]
        series.plot(
            time.ravel(), factor * in_time[order].ravel(), ",", color=BLUE, alpha=0.6, rasterized=True
        )
        series.set(title=title, ylabel=unit)
        segments = factor * unfiltered[order].reshape(-1, DAILY.segment)
        _draw_spectrum(spectrum, segments, DAILY.step, "residuals", BLUE)
        gain = factor * (2 * np.pi * frequency) ** order
        spectrum.loglog(frequency, gain * specified, "--", color=INK, label="ranging specification")
        if solution.range_rate_spectrum is not None:
            knots, noise = solution.range_rate_spectrum
            spectrum.loglog(
                knots, factor * (2 * np.pi * knots) ** order * noise, color=ORANGE, label="estimated noise"
            )
        spectrum.set_ylabel(f"{unit}/√Hz")
    outliers = np.array([(day.range_rate_weight > 0) & (day.range_rate_weight < 0.5) for day in days])
    if outliers.any():
        rows[0, 0].plot(
            time[outliers], 1e6 * rate[outliers], ".", color=ORANGE, markersize=3, label="down-weighted"
        )
        rows[0, 0].legend(loc="upper left")
    rows[0, 1].legend()
    _finish_spectra(rows[:, 1])
    return figure


def _position_figure(solution: Solution) -> Figure:
    figure = new_figure(6)
    rows = figure.subplots(3, 2, width_ratios=(3, 2), sharex="col")
    for axis, (title, (series, spectrum)) in enumerate(zip(_AXIS_TITLES.values(), rows, strict=True)):
        for name, color, own in by_satellite(solution):
            by_day = [
                100 * np.where(day.position_weight[:, k] > 0, day.orbit_frame_residual[:, k, axis], np.nan)
                for day, k in own
            ]
            times = [
                day.start + np.linspace(0, DAY, len(day.position_weight), endpoint=False) for day, _ in own
            ]
            time, residuals = dates(np.concatenate(times)), np.concatenate(by_day)
            series.plot(time, residuals, ".", color=color, markersize=1.5, label=plain(name), rasterized=True)
            count = len(by_day[0])
            halves = np.array([part for part in by_day if len(part) == count]).reshape(-1, count // 2)
            _draw_spectrum(spectrum, halves, DAY / count, plain(name), color)
        if solution.position_spectrum is not None:
            knots, *by_axis = solution.position_spectrum
            spectrum.loglog(knots, 100 * by_axis[axis], color=INK, label="estimated noise")
        series.set(title=title, ylabel="cm")
        spectrum.set_ylabel("cm/√Hz")
    labels = dict(zip(*rows[0, 0].get_legend_handles_labels()[::-1], strict=True))
    labels |= zip(*rows[0, 1].get_legend_handles_labels()[::-1], strict=True)
    figure.legend(labels.values(), labels, markerscale=6, ncols=8, loc="outside upper left")
    _finish_spectra(rows[:, 1])
    return figure


def _cell_means(
    rows: np.ndarray, columns: np.ndarray, values: np.ndarray, shape: tuple[int, int]
) -> Float[np.ndarray, "row column"]:
    """The mean of the values in each cell, or NaN. Their places count in cells."""
    cell = np.ravel_multi_index((rows.astype(int), columns.astype(int)), shape, mode="clip")
    total, count = (np.bincount(cell, each, shape[0] * shape[1]).reshape(shape) for each in (values, None))
    return np.where(count > 0, total / np.maximum(count, 1), np.nan)


def _map_figure(parts: Sequence[Readings], quantities: Mapping[str, _Quantity]) -> Figure:
    figure = new_figure(3.5 if len(quantities) == 2 else 2.7)
    row = np.concatenate([np.degrees(part.latitude) + 90 for part in parts]) / _CELL
    column = np.concatenate([np.degrees(part.longitude) + 180 for part in parts]) / _CELL
    shape = 180 // _CELL, 360 // _CELL
    for index, (key, (title, unit, factor, as_rms)) in enumerate(quantities.items(), 1):
        values = factor * np.concatenate([part.values[key] for part in parts])
        cells = _cell_means(row, column, values**2 if as_rms else values, shape)
        axes = figure.add_subplot(1, len(quantities), index, projection="mollweide", facecolor=_EMPTY)
        cells = np.kron(np.sqrt(cells) if as_rms else cells, np.ones((_CELL, _CELL)))
        draw_map(axes, cells, f"{title}, {'RMS' if as_rms else 'mean'}", unit)
    return figure


def _revolution_figure(parts: Sequence[Readings], quantities: Mapping[str, _Quantity]) -> Figure:
    sources = list(dict.fromkeys(part.source for part in parts))
    figure = new_figure(0.3 + 3.2 * len(sources))
    for source, row in zip(
        sources, figure.subplots(len(sources), len(quantities), sharey=True, squeeze=False), strict=True
    ):
        own = [part for part in parts if part.source == source]
        time = np.concatenate([part.gps_time for part in own])
        angle = np.degrees(np.concatenate([part.argument_of_latitude for part in own]))
        rates = np.diff(angle) % 360 / np.diff(time)
        if len(rates) == 0 or not np.median(rates):
            continue
        revolution = 360 / np.median(rates)
        height = max(_CELL, np.median(np.diff(angle) % 360))
        columns = (time - time.min()) / revolution + angle[0] / 360
        shape = max(int(360 / height), 1), int(columns.max()) + 1
        edges = dates(time.min() + revolution * (np.arange(shape[1] + 1) - angle[0] / 360))
        for axes, (key, (title, unit, factor, _)) in zip(row, quantities.items(), strict=True):
            values = factor * np.concatenate([part.values[key] for part in own])
            cells = _cell_means(angle / 360 * shape[0], columns, values, shape)
            mesh = axes.pcolormesh(edges, np.linspace(0, 360, shape[0] + 1), cells, **mesh_style(cells))
            axes.set(title=f"{title}, {plain(source)}", facecolor=_EMPTY)
            axes.set_yticks(range(0, 361, 90))
            axes.grid(False)
            figure.colorbar(mesh, ax=axes, label=unit, extend="both", pad=0.02)
        row[0].set_ylabel("Argument of latitude (°)")
    return figure
