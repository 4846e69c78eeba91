"""The report of densities along the track."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from gracejax.data.constants import DAY
from gracejax.report.fit_figures import dates
from gracejax.report.page import BLUE, GRAY, Report, Section, new_figure, plain

Table = Mapping[str, np.ndarray]
_UNIT = "10⁻¹² kg/m³"
_POINTS = 20000


def _means_figure(means: Mapping[str, Table]) -> Figure:
    figure = new_figure(3)
    left, right = figure.subplots(1, 2, sharex=True)
    for name, table in means.items():
        time, density, sigma = dates(table["gps_time"]), table["density"], table["density_sigma"]
        left.errorbar(time, 1e12 * density, 1e12 * sigma, fmt="o-", markersize=3, label=plain(name))
        right.plot(time, density / table["model_density"], "o-", markersize=3)
    left.set_title(f"Mean of each revolution ({_UNIT})")
    left.legend()
    right.set_title("Over the model's")
    return figure


def _track_figure(track: Table) -> Figure:
    figure = new_figure(5.5)
    above, below = figure.subplots(2)
    first = track["gps_time"] < track["gps_time"][0] + DAY
    breaks = np.flatnonzero(np.diff(track["gps_time"][first]) > 60) + 1
    time = dates(np.insert(track["gps_time"][first], breaks, track["gps_time"][breaks]))
    density, sigma, model = (
        1e12 * np.insert(track[key][first], breaks, np.nan)
        for key in ("density", "density_sigma", "model_density")
    )
    above.plot(time, model, color=GRAY, linewidth=0.8, label="model")
    above.plot(time, density, color=BLUE, linewidth=0.9, label="measured, with one sigma")
    above.fill_between(time, density - sigma, density + sigma, color=BLUE, alpha=0.25, linewidth=0)
    above.set_title(f"The first day ({_UNIT})")
    above.legend(ncols=2, loc="lower right", bbox_to_anchor=(1, 0.97))
    shown = slice(None, None, len(first) // _POINTS + 1)
    ratio = (track["density"] / track["model_density"])[shown]
    dots = below.scatter(
        dates(track["gps_time"][shown]), track["argument_of_latitude"][shown], 14, ratio, marker="s"
    )
    below.set(title="Density over the model's", ylabel="Argument of latitude (°)", yticks=range(0, 361, 90))
    figure.colorbar(dots, ax=below, pad=0.01)
    return figure


def density_report(
    summary: Mapping[str, Any], tracks: Mapping[str, Table], means: Mapping[str, Table]
) -> Report:
    facts, sections = {}, []
    if any(len(table["density"]) for table in means.values()):
        text = "From one ascending node to the next. The sigmas leave out the errors of drag area and wind."
        sections.append(Section("Orbit means", text, _means_figure(means)))
    for name, found in summary["satellites"].items():
        mean, sigma = 1e12 * found["mean_density"], 1e12 * found["mean_total_sigma"]
        facts[f"Mean density of {name} ({_UNIT})"] = f"{mean:.3g} ± {sigma:.2g}"
        facts[f"{name} over the model"] = f"{found['ratio_to_model']:.3f}"
        text = f"From the {found['source']}, with a mass of {found['mass']:.1f} kg."
        if "orbit" in found["source"]:
            text += " An orbit resolves about half a revolution: finer features are the model's."
        sections.append(Section(f"Satellite {name}", text, _track_figure(tracks[name])))
    lead = f"From {summary['start']} to {summary['end']}. The model is {summary['model']}."
    return Report("Neutral density", lead, facts, sections)
