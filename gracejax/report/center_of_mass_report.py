"""The report of a center-of-mass calibration."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from scipy.ndimage import uniform_filter1d

from gracejax.calibration.maneuvers.procedure import AXES, CenterOfMassCalibration
from gracejax.report.page import BLUE, GRAY, Report, Section, new_figure
from gracejax.sensors.maneuver_records import RATE

_MOST_SHOWN = 8


def _fit_figure(found: CenterOfMassCalibration, windows: list[list[str]]) -> Figure:
    count = min(len(windows), _MOST_SHOWN)
    figure, time = new_figure(0.6 + 1.6 * count), np.arange(found.usable.shape[1]) / RATE
    grid = figure.subplots(count, 3, sharex=True, squeeze=False)
    for index in np.flatnonzero(found.segments[:, 0] < count):
        for axis, axes in enumerate(grid[found.segments[index, 0]]):
            usable, signal = found.usable[index, :, axis], found.signal[index, :, axis]
            signal = np.where(usable, signal - signal[usable].mean(), np.nan)
            axes.plot(
                time,
                1e9 * (signal + uniform_filter1d(found.residual[index, :, axis], RATE)),
                color=GRAY,
                lw=0.7,
            )
            axes.plot(time, 1e9 * signal, color=BLUE, lw=1)
    for row, window in zip(grid, windows, strict=False):
        row[0].set_ylabel(f"{window[0][11:]}\nnm/s²")
    for top, bottom, name in zip(grid[0], grid[-1], AXES, strict=True):
        top.set_title(name)
        bottom.set_xlabel("Time (s)")
    return figure


def center_of_mass_report(summary: Mapping[str, Any], found: CenterOfMassCalibration) -> Report:
    rows = {"Offset": found.offset, "Sigma": found.sigma, "from noise": summary["formal_sigma"]}
    rows |= {f"from {name.replace('_', ' ')}": sigma for name, sigma in summary["considered_sigma"].items()}
    rows |= {"Trim": found.trim} | (
        {"True offset": summary["true_offset"]} if "true_offset" in summary else {}
    )
    table = [["µm", *AXES], *([name, *(f"{1e6 * v:.2f}" for v in values)] for name, values in rows.items())]
    facts = {
        axis: "undetermined" if axis in found.undetermined else f"{1e6 * offset:.1f} ± {1e6 * sigma:.1f} µm"
        for axis, offset, sigma in zip(AXES, found.offset, found.sigma, strict=True)
    }
    if "time_offset" in summary:
        facts["Time offset"] = f"{summary['time_offset']:.3f} ± {summary['time_offset_sigma']:.3f} s"
    if found.inertia is not None and found.inertia_sigma is not None:
        moments = map("{:.1f} ± {:.1f}".format, np.diag(found.inertia), np.diag(found.inertia_sigma))
        facts["Moments of inertia"] = f"{', '.join(moments)} kg m²"
    return Report(
        f"Center of mass of {summary['satellite']}",
        f"Maneuvers: {len(summary['windows'])}, from {summary['windows'][0][0]} GPS time. Segments: "
        f"{summary['segments']}, which hold {summary['share_used']:.0%} of the readings.",
        facts | {"Trim": "needed" if summary["trim_needed"] else "not called for"},
        [
            Section(
                "Offset and trim",
                "The offset runs from the center of mass to the proof mass. The trim is how far to move the center "
                "of mass, along the axes where the offset is determined and exceeds three sigmas.",
                table=table,
            ),
            Section(
                "Readings and fit",
                "Gray: the readings less their line, with the residuals averaged over a second. Blue: the effect "
                "of the offset. Gaps are what was cut out.",
                _fit_figure(found, summary["windows"]),
            ),
        ],
    )
