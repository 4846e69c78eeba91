"""The reports of an accelerometer calibration and of a transplant."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from gracejax.calibration import AccelerometerCalibration
from gracejax.calibration.result import AXES
from gracejax.calibration.transplanting import Transplant
from gracejax.data.constants import DAY
from gracejax.frames import iso_time
from gracejax.report.fit_figures import dates
from gracejax.report.page import BLUE, ORANGE, Report, Section, new_figure

_SHOWN = 2400  # epochs: two revolutions


def _daily_figure(days: Mapping[int, AccelerometerCalibration]) -> Figure:
    figure = new_figure(5)
    scales, biases = figure.subplots(2, 3, sharex=True)
    for i, axis in enumerate(AXES):
        for start, fit in days.items():
            color = BLUE if fit.determined[i] else ORANGE
            scales[i].errorbar(
                (start - min(days)) / DAY + 0.5,
                fit.scale[i, i],
                fit.scale_sigma[i, i],
                fmt="o",
                color=color,
            )
            time, bias = (start - min(days)) / DAY + np.linspace(0, 1, len(fit.bias)), 1e6 * fit.bias[:, i]
            biases[i].plot(time, bias, color=color)
            biases[i].fill_between(
                time,
                *(bias + s * 1e6 * fit.bias_sigma[:, i] for s in (-1, 1)),
                color=color,
                alpha=0.15,
                linewidth=0,
            )
        scales[i].set_title(f"Scale of {axis}")
        biases[i].set(title=f"Bias of {axis} (µm/s²)", xlabel=f"Days since {iso_time(min(days))[:10]}")
    return figure


def _kinematic_section(name: str, found: Mapping[str, Any]) -> Section:
    notes = dict.fromkeys(found["undetermined"], " (not determined)")
    notes |= dict.fromkeys(found["modeled"], " (factor of the model)")
    table = [
        ["", *(axis + notes.get(axis, "") for axis in AXES)],
        ["Scale", *map("{:.4f} ± {:.4f}".format, found["scale"], found["scale_sigma"])],
        *(
            [f"Shift by 1 nm/s² along {axis}", *map("{:.4f}".format, shifts)]
            for axis, shifts in found["force_error_sensitivity"].items()
        ),
    ]
    text = (
        f"The positions have errors of {100 * found['position_sigma']:.1f} cm, correlated over "
        f"{found['correlation_time']:.0f} s. The shifts are those by an unmodeled force, once a revolution, at its "
        "worst phase: the force model limits the accuracy."
    )
    return Section(f"Satellite {name}, from its positions alone", text, table=table)


def calibration_report(
    summary: Mapping[str, Any], fits: Mapping[str, Mapping[int, AccelerometerCalibration]]
) -> Report:
    sections, facts = [], {}
    for name, found in summary["satellites"].items():
        scale, sigma = found["scale"], found["scale_sigma"]
        facts[f"Scale of {name} along x"] = f"{scale[0, 0]:.4f} ± {sigma[0, 0]:.4f}"
        table = [["Mean scale matrix", *(f"from {axis}" for axis in AXES)]]
        table += [
            [
                f"to {axis}" + " (not determined)" * (axis in found["undetermined"]),
                *map("{:.5f} ± {:.5f}".format, row, errors),
            ]
            for axis, row, errors in zip(AXES, scale, sigma, strict=True)
        ]
        text = "Each day's values with one sigma. Orange marks an axis that the day's data do not determine."
        sections.append(Section(f"Satellite {name}", text, _daily_figure(fits[name]), table))
        if "kinematic" in found:
            sections.append(_kinematic_section(name, found["kinematic"]))
    lead = f"a = S a_measured + b against the orbit, from {summary['start']} to {summary['end']}."
    return Report("Accelerometer calibration", lead, facts, sections)


def transplant_report(donor: str, moved: Transplant, days: int) -> Report:
    figure, series = new_figure(5), moved.acceleration
    above, below = figure.subplots(2)
    above.plot(
        dates(series.start + series.offset[:_SHOWN]), 1e9 * series.values[:_SHOWN], linewidth=0.8, label=AXES
    )
    above.set_title(f"Acceleration of {moved.receiver} (nm/s²)")
    above.legend(ncols=3)
    below.plot(dates(series.start + series.offset), moved.delay)
    below.set_title(f"How much later {donor} passes the same place (s)")
    return Report(
        "Accelerometer transplant",
        f"From {donor} to {moved.receiver}.",
        {"Days": str(days), "Time shift": f"{np.median(moved.delay):.1f} s"},
        [Section("The first day", "The pulses are those of the receiver's own thrusters.", figure)],
    )
