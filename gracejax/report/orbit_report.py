"""The report of one satellite's orbit."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from gracejax.arcs import Adjustment
from gracejax.frames import orbit_frame
from gracejax.recovery.single_orbit import RADIATION
from gracejax.report.page import Report, Section, new_figure
from gracejax.sensors import NormalPoints


def orbit_report(summary: Mapping[str, Any], fit: Adjustment, points: NormalPoints | None) -> Report:
    """The residuals against time: by station for normal points, and by axis for positions."""
    arc = fit.arcs[0]
    (time,), (residuals,), (orbit,) = arc.times.values(), arc.residuals.values(), arc.orbits.values()
    figure = new_figure(3.9)
    axes, hours = figure.subplots(), np.asarray(time) / 3600
    if points:
        for code in points.stations:
            own = points.station == code
            axes.plot(hours[own], 1e3 * residuals[own], "o", markersize=3, label=str(code))
    else:
        states = np.asarray(orbit)[np.round(time / arc.grid.step).astype(int)]
        turned = np.einsum("eij,ej->ie", orbit_frame(states[:, :3], states[:, 3:]), residuals)
        for label, values in zip(("along track", "across track", "radial"), turned, strict=True):
            axes.plot(hours, 1e3 * values, ".", markersize=2, label=label)
    axes.set(xlabel=f"Hours from {summary['start']}", ylabel="mm")
    axes.legend(ncols=10)
    rows = [
        [code, str(own["points"]), f"{1e3 * own['mean']:.1f}", f"{1e3 * own['rms']:.1f}"]
        for code, own in summary.get("stations", {}).items()
    ]
    table = [["Station", "Points", "Mean (mm)", "RMS (mm)"], *rows] if rows else []
    kind = "normal points" if points else "positions"
    facts = {
        "RMS of the residuals": f"{1e3 * summary['range_rms' if points else 'position_rms']:.1f} mm",
        "Radiation coefficient": f"{summary[RADIATION]:.3f} ± {summary[RADIATION + '_sigma']:.3f}",
        "Along track": f"{summary['along_track']:.2e} ± {summary['along_track_sigma']:.1e} m/s²",
    }
    lead = f"{summary['observations']} {kind} from {summary['start']} to {summary['end']}, in GPS time."
    section = Section("Residuals", "Observed less computed, with any outliers.", figure, table)
    return Report(f"The orbit of {summary['satellite']}", lead, facts, [section])
