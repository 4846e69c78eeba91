"""Figures of how a solution fits its data: residuals, variance factors and calibration."""

from collections.abc import Mapping, Sequence

import jax
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gracejax.data.constants import DAY
from gracejax.frames.time import J2000
from gracejax.recovery import Solution, grid
from gracejax.recovery.equations import ACCELEROMETER, POSITIONS, RANGE_RATE
from gracejax.recovery.solution import BIAS_TIME
from gracejax.report.page import BLUE, GRAY, INK, ORANGE, SERIES, new_figure
from gracejax.sensors import Accelerometer, KBand, Laser
from gracejax.signal import welch

_welch = jax.jit(welch, static_argnums=(1, 2))


def dates(seconds: np.ndarray) -> np.ndarray:
    """GPS seconds for a time axis."""
    return np.datetime64(J2000) + (1e3 * np.asarray(seconds)).astype("timedelta64[ms]")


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
        time = dates(starts + grid.TIME[:-1])
        series.plot(time.ravel(), rate.ravel(), ",", color=BLUE, alpha=0.6)
        outliers = np.array([(day.range_rate_weight > 0) & (day.range_rate_weight < 0.5) for day in days])
        if outliers.any():
            series.plot(
                time[outliers], rate[outliers], ".", color=ORANGE, markersize=3, label="down-weighted"
            )
            series.legend()
        series.set(title="Range rate", ylabel="Residual (µm/s)")
        _draw_spectrum(spectrum, rate.reshape(-1, grid.SEGMENT), grid.STEP, "residuals", BLUE)
        frequency = np.geomspace(1e-4, 0.1, 100)
        instrument = 1e6 * (Laser() if ranging == "lri" else KBand()).range_rate_asd(frequency)
        spectrum.loglog(frequency, instrument, "--", color=INK, label="ranging specification")
        if solution.range_rate_spectrum is not None:
            knots, noise = solution.range_rate_spectrum
            spectrum.loglog(knots, 1e6 * noise, color=ORANGE, label="estimated noise")
        spectrum.set(title="Spectrum", xlabel="Frequency (Hz)", ylabel="µm/s/√Hz")
        spectrum.legend()
    series, spectrum = rows[-1]
    positions = 100 * np.array(
        [np.where(day.position_weight[..., None] > 0, day.position_residual, np.nan) for day in days]
    )
    count = positions.shape[1]
    time = dates(starts + np.arange(count) * DAY / count).ravel()
    for index, name in enumerate(days[0].satellites):
        own = positions[:, :, index]
        series.plot(np.repeat(time, 3), own.ravel(), ".", color=SERIES[index], markersize=1.2, label=name)
        _draw_spectrum(spectrum, own.swapaxes(1, 2).reshape(-1, count // 2), DAY / count, name, SERIES[index])
    series.set(title="Positions, each coordinate", ylabel="Residual (cm)")
    series.legend(markerscale=6, ncols=2)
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
    figure, days = new_figure(3), solution.days
    axes = figure.subplots()
    starts = np.array([day.start for day in days])[:, None]
    factors = np.array([np.where(day.redundancy > 1, np.sqrt(day.variance), np.nan) for day in days])
    middles = dates(starts + (np.arange(grid.SEGMENTS) + 0.5) * grid.SEGMENT * grid.STEP).ravel()
    for name, group, marker in zip(days[0].satellites, POSITIONS, "^v", strict=True):
        axes.plot(
            middles,
            factors[:, group].ravel(),
            marker,
            color=GRAY,
            markersize=3.5,
            label=f"positions of {name}",
        )
    if "range_rate" in solution.variance_factors:
        axes.plot(middles, factors[:, RANGE_RATE].ravel(), "o", color=BLUE, markersize=4, label="range rate")
    if "accelerometer" in solution.variance_factors:
        axes.plot(
            dates(starts[:, 0] + DAY / 2),
            factors[:, ACCELEROMETER],
            "s",
            color=ORANGE,
            label="accelerometers",
        )
    axes.axhline(1, color=INK, linewidth=0.6)
    axes.set(
        ylabel="Estimated / stated sigma",
        yscale="log" if np.nanmax(factors) > 20 * np.nanmin(factors) else "linear",
    )
    figure.legend(ncols=4, loc="outside upper left")
    return figure


def calibration_figure(solution: Solution, truth: Mapping[int, Sequence[Accelerometer]]) -> Figure:
    """Daily diagonal scales, and biases less their means; `truth` holds simulated instruments by day."""
    figure = new_figure(5.2)
    scales, biases = figure.subplots(2, 3, sharex=True)
    days = [day for day in solution.days if day.calibrations]
    starts = np.array([day.start for day in days])
    for index, name in enumerate(days[0].satellites):
        found = [day.calibrations[day.satellites[index]] for day in days]
        color, mean = SERIES[index], np.mean([part.bias for part in found], axis=(0, 1))
        for axis in range(3):
            values, sigmas = np.transpose(
                [(part.scale[axis, axis], part.scale_sigma[axis, axis]) for part in found]
            )
            scales[axis].errorbar(
                dates(starts + DAY * (0.45 + 0.1 * index)),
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
                    hourly = np.asarray(true.bias)[:: grid.STEPS // (len(BIAS_TIME) - 1)]
                    biases[axis].plot(time, 1e9 * (hourly - mean)[:, axis], ":", color=color)
                    scales[axis].plot(
                        time[[0, -1]], [np.asarray(true.scale)[axis, axis]] * 2, ":", color=color
                    )
            scales[axis].set_title(f"Scale {'xyz'[axis]}")
            biases[axis].set_title(f"Bias {'xyz'[axis]} less its mean (nm/s²)")
    figure.legend(*scales[0].get_legend_handles_labels(), ncols=2, loc="outside upper left")
    return figure
