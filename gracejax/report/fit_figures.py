"""Figures of how a solution fits its data: residuals, variance factors and calibration."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import equinox as eqx
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gracejax.data.constants import DAY
from gracejax.frames.time import J2000
from gracejax.recovery import Solution
from gracejax.recovery.day_fit import BIAS_TIME, DayFit
from gracejax.recovery.unknowns import POSITION, RANGE_RATE
from gracejax.report.page import BLUE, GRAY, INK, ORANGE, SERIES, new_figure
from gracejax.sensors import Accelerometer, KBand, Laser
from gracejax.signal.grid import DAILY
from gracejax.signal.spectra import welch

_welch = eqx.filter_jit(welch)


def dates(seconds: np.ndarray) -> np.ndarray:
    """GPS seconds as dates, for a time axis."""
    return np.datetime64(J2000) + (1e3 * np.asarray(seconds)).astype("timedelta64[ms]")


def _by_satellite(solution: Solution) -> Iterator[tuple[str, str, list[tuple[DayFit, int]]]]:
    """Each satellite's name and color, and its days with its place in each."""
    for name, color in zip(solution.satellites, itertools.cycle(SERIES)):
        yield (
            name,
            color,
            [(day, day.satellites.index(name)) for day in solution.days if name in day.satellites],
        )


def _draw_spectrum(axes: Axes, segments: np.ndarray, step: float, label: str, color: str) -> None:
    """The mean spectrum of the rows that are at least 95 % complete."""
    whole = segments[np.isfinite(segments).mean(axis=1) >= 0.95]
    if len(whole) and whole.shape[1] >= 8:
        spectra = [_welch(row, step, len(row)) for row in np.nan_to_num(whole)]
        asd = np.sqrt(np.mean([np.square(spectrum[1]) for spectrum in spectra], axis=0))
        if asd[1:-1].any():
            axes.loglog(np.asarray(spectra[0][0])[1:-1], asd[1:-1], color=color, linewidth=0.9, label=label)


def residual_figure(solution: Solution, ranging: str) -> Figure:
    days, ranged = solution.days, solution.range_rate_rms is not None
    figure = new_figure(6 if ranged else 3.1)
    rows = figure.subplots(1 + ranged, 2, width_ratios=(3, 2), squeeze=False)
    starts = np.array([day.start for day in days])[:, None]
    if ranged:
        series, spectrum = rows[0]
        rate = 1e6 * np.array(
            [np.where(day.range_rate_weight > 0, day.range_rate_residual, np.nan) for day in days]
        )
        time = dates(starts + DAILY.time[:-1])
        series.plot(time.ravel(), rate.ravel(), ",", color=BLUE, alpha=0.6)
        outliers = np.array([(day.range_rate_weight > 0) & (day.range_rate_weight < 0.5) for day in days])
        if outliers.any():
            series.plot(
                time[outliers], rate[outliers], ".", color=ORANGE, markersize=3, label="down-weighted"
            )
            series.legend()
        series.set(title="Range rate", ylabel="Residual (µm/s)")
        _draw_spectrum(spectrum, rate.reshape(-1, DAILY.segment), DAILY.step, "residuals", BLUE)
        frequency = np.geomspace(1e-4, 0.1, 100)
        instrument = 1e6 * (Laser() if ranging == "lri" else KBand()).range_rate_asd(frequency)
        spectrum.loglog(frequency, instrument, "--", color=INK, label="ranging specification")
        if solution.range_rate_spectrum is not None:
            knots, noise = solution.range_rate_spectrum
            spectrum.loglog(knots, 1e6 * noise, color=ORANGE, label="estimated noise")
        spectrum.set(title="Spectrum", xlabel="Frequency (Hz)", ylabel="µm/s/√Hz")
        spectrum.legend()
    series, spectrum = rows[-1]
    for name, color, own in _by_satellite(solution):
        residuals = [
            100 * np.where(day.position_weight[:, i, None] > 0, day.position_residual[:, i], np.nan)
            for day, i in own
        ]
        time = np.concatenate(
            [day.start + np.arange(len(r)) * DAY / len(r) for (day, _), r in zip(own, residuals, strict=True)]
        )
        series.plot(
            np.repeat(dates(time), 3),
            np.concatenate(residuals).ravel(),
            ".",
            color=color,
            markersize=1.2,
            label=name,
        )
        count = len(residuals[0])
        halves = np.array([part.T for part in residuals if len(part) == count]).reshape(-1, count // 2)
        _draw_spectrum(spectrum, halves, DAY / count, name, color)
    series.set(title="Positions, each coordinate", ylabel="Residual (cm)")
    series.legend(markerscale=6, ncols=4)
    spectrum.set(title="Spectrum", xlabel="Frequency (Hz)", ylabel="cm/√Hz")
    if solution.position_spectrum is not None:
        knots, *by_axis = solution.position_spectrum
        for noise, name, style in zip(by_axis, ("along", "cross", "radial"), ("-", "--", ":"), strict=True):
            spectrum.loglog(knots, 100 * noise, style, color=INK, label=f"estimated, {name}")
        spectrum.legend()
    for axes in rows[:, 1]:
        if axes.lines:  # whole decades
            axes.set_ylim(10.0 ** (np.floor(np.log10(axes.get_ylim())) + np.array([0, 1])))
            axes.yaxis.set_minor_formatter("")
    return figure


def variance_figure(solution: Solution) -> Figure:
    figure, shown = new_figure(3), []
    axes = figure.subplots()

    def draw(parts: list[tuple[DayFit, np.ndarray]], marker: str, **style: Any) -> None:
        """The factors at these indices of each day, each in the middle of its span."""
        time = np.concatenate([day.start + (np.arange(len(at)) + 0.5) * DAY / len(at) for day, at in parts])
        factors = np.concatenate(
            [np.where(day.redundancy > 1, np.sqrt(day.variance), np.nan)[at] for day, at in parts]
        )
        shown.extend(factors[np.isfinite(factors)])
        axes.plot(dates(time), factors, marker, **style)

    for (name, _, own), marker in zip(_by_satellite(solution), itertools.cycle("^v<>")):
        parts = [
            (day, np.flatnonzero(day.groups == POSITION).reshape(-1, DAILY.segments)[i]) for day, i in own
        ]
        draw(parts, marker, color=GRAY, markersize=3.5, label=f"positions of {name}")
    for group, marker, color, label in (
        (RANGE_RATE, "o", BLUE, "range rate"),
        ("accelerometer", "s", ORANGE, "accelerometers"),
    ):
        if group in solution.variance_factors:
            draw(
                [(day, np.flatnonzero(day.groups == group)) for day in solution.days],
                marker,
                color=color,
                markersize=4,
                label=label,
            )
    axes.axhline(1, color=INK, linewidth=0.6)
    axes.set(
        ylabel="Estimated / stated sigma",
        yscale="log" if max(shown, default=1) > 20 * min(shown, default=1) else "linear",
    )
    figure.legend(ncols=4, loc="outside upper left")
    return figure


def calibration_figure(solution: Solution, truth: Mapping[int, Sequence[Accelerometer]]) -> Figure:
    """Daily diagonal scales, and biases less their means; `truth` holds simulated instruments by day."""
    figure = new_figure(5.2)
    scales, biases = figure.subplots(2, 3, sharex=True)
    for number, (name, color, own) in enumerate(_by_satellite(solution)):
        if not (days := [day for day, _ in own if name in day.calibrations]):
            continue
        found, starts, index = (
            [day.calibrations[name] for day in days],
            np.array([day.start for day in days]),
            own[0][1],
        )
        mean = np.mean([part.bias for part in found], axis=(0, 1))
        for axis in range(3):
            values, sigmas = np.transpose(
                [(part.scale[axis, axis], part.scale_sigma[axis, axis]) for part in found]
            )
            scales[axis].errorbar(
                dates(starts + DAY * (0.45 + 0.1 * number)),
                values,
                sigmas,
                fmt="o",
                markersize=3.5,
                color=color,
                label=name,
            )
            for start, part in zip(starts, found, strict=True):
                time, bias, sigma = (
                    dates(start + BIAS_TIME),
                    1e9 * (part.bias - mean)[:, axis],
                    1e9 * part.bias_sigma[:, axis],
                )
                biases[axis].plot(time, bias, color=color)
                biases[axis].fill_between(
                    time, bias - sigma, bias + sigma, color=color, alpha=0.15, linewidth=0
                )
                if start in truth:
                    true = truth[start][index]
                    hourly = np.asarray(true.bias)[:: DAILY.steps // (len(BIAS_TIME) - 1)]
                    biases[axis].plot(time, 1e9 * (hourly - mean)[:, axis], ":", color=color)
                    scales[axis].plot(
                        time[[0, -1]], [np.asarray(true.scale)[axis, axis]] * 2, ":", color=color
                    )
            scales[axis].set_title(f"Scale {'xyz'[axis]}")
            biases[axis].set_title(f"Bias {'xyz'[axis]} less its mean (nm/s²)")
    figure.legend(*scales[0].get_legend_handles_labels(), ncols=2, loc="outside upper left")
    return figure
