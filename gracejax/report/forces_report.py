"""The report of the forces along an orbit."""

from collections.abc import Mapping

import numpy as np
from matplotlib import colormaps

from gracejax.frames import iso_time
from gracejax.report.fit_figures import dates
from gracejax.report.page import Report, Section, new_figure


def forces_report(gps_time: np.ndarray, accelerations: Mapping[str, np.ndarray]) -> Report:
    sizes = {name: np.linalg.norm(values, axis=1) for name, values in accelerations.items()}
    sizes = dict(sorted(sizes.items(), key=lambda item: -item[1].mean()))
    figure, order = new_figure(6), np.argsort(gps_time)
    axes = figure.subplots()
    for index, (name, size) in enumerate(sizes.items()):
        if size.any():
            axes.semilogy(
                dates(gps_time[order]),
                size[order],
                linewidth=0.8,
                color=colormaps["tab20"](index % 20),
                label=name,
            )
    axes.set_ylabel("Acceleration (m/s²)")
    figure.legend(loc="outside right upper")
    table = [["Force", "Mean (m/s²)", "Largest (m/s²)"]]
    table += [[name, f"{size.mean():.3e}", f"{size.max():.3e}"] for name, size in sizes.items()]
    lead = (
        f"{len(gps_time):,} epochs from {iso_time(gps_time.min())} to {iso_time(gps_time.max())}, GPS time."
    )
    return Report(
        "Forces along the orbit",
        lead,
        {},
        [Section("Size of each force", "static leaves out the central term.", figure, table)],
    )
