"""The report of an alignment."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from gracejax.report.page import BLUE, GRAY, Report, Section, new_figure


def _row(label: str, values: np.ndarray, sigmas: np.ndarray) -> list[str]:
    return [
        label,
        *(f"{1e3 * value:.3f} ± {1e3 * sigma:.3f}" for value, sigma in zip(values, sigmas, strict=True)),
    ]


def alignment_report(
    satellites: Mapping[str, Mapping[str, Any]], compared: Mapping[str, np.ndarray]
) -> Report:
    table, figure = [["mrad", "About x", "About y", "About z"]], new_figure(0.6 + 2 * len(satellites))
    grid = figure.subplots(len(satellites), 3, sharex=True, squeeze=False)
    facts = {}
    for row, (name, found) in zip(grid, satellites.items(), strict=True):
        facts[f"{name}: undetermined"] = ", ".join(found["undetermined"]) or "none"
        facts[f"{name}: time offset"] = f"{found['time_offset']:.3f} ± {found['time_offset_sigma']:.3f} s"
        first, *others = found["heads"]
        for other, angles, sigmas in zip(others, found["relative"], found["relative_sigma"], strict=True):
            table.append(
                _row(f"{name}: head {first} less head {other}, in head {first}'s axes", angles, sigmas)
            )
        angles, sigmas = found["accelerometer_angles"], found["accelerometer_angles_sigma"]
        table.append(_row(f"{name}: accelerometer to head {first}, in the SRF", angles, sigmas))
        cameras, accelerometer = 1e6 * compared[name].reshape(2, -1, 3)
        place = 0.5 + np.arange(len(cameras)) / compared[name].shape[2]
        for axis, axes in enumerate(row):
            axes.plot(place, accelerometer[:, axis], color=GRAY, lw=0.8)
            axes.plot(place, cameras[:, axis], color=BLUE, lw=0.8)
            axes.set(title=f"{name}, about {'xyz'[axis]}", xlabel="Maneuver")
        row[0].set_ylabel("µrad/s²")
    return Report(
        "Alignment",
        "The star cameras against each other, and against the accelerometer's angular channels.",
        facts,
        [
            Section("Angles", "Each counts from the stated mountings.", table=table),
            Section(
                "Angular accelerations",
                "Gray: the accelerometer. Blue: the cameras, as fitted to it.",
                figure,
            ),
        ],
    )
