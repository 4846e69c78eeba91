"""Figures of how a solution fits its data: variance factors and calibration."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from gracejax.data.constants import DAY
from gracejax.frames.time import J2000
from gracejax.recovery import Solution
from gracejax.recovery.day_fit import BIAS_TIME, DayFit
from gracejax.recovery.unknowns import POSITION, RANGE_RATE
from gracejax.report.page import BLUE, GRAY, INK, ORANGE, SERIES, new_figure
from gracejax.sensors import Accelerometer
from gracejax.signal.grid import DAILY


def dates(seconds: np.ndarray) -> np.ndarray:
    """GPS seconds as dates, for a time axis."""
    return np.datetime64(J2000) + (1e3 * np.asarray(seconds)).astype("timedelta64[ms]")


def by_satellite(solution: Solution) -> Iterator[tuple[str, str, list[tuple[DayFit, int]]]]:
    """Each satellite's name and color, and its days with its place in each."""
    for name, color in zip(solution.satellites, itertools.cycle(SERIES)):
        yield (
            name,
            color,
            [(day, day.satellites.index(name)) for day in solution.days if name in day.satellites],
        )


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

    for (name, _, own), marker in zip(by_satellite(solution), itertools.cycle("^v<>")):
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
    for number, (name, color, own) in enumerate(by_satellite(solution)):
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
