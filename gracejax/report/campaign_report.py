"""The report of a campaign, with one point and one row for each period."""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from gracejax.frames.time import end_of, gps_seconds
from gracejax.mass.ocean_noise import HALF_WIDTH
from gracejax.report.fit_figures import dates
from gracejax.report.page import INK, Report, Section, new_figure

Rows = Sequence[Mapping[str, Any]]
OCEAN_NOISE = (
    f"The RMS of water height over the open ocean, under a {HALF_WIDTH / 1e3:.0f} km Gaussian and without C20. It is "
    "taken about a trend and seasons, or about the mean of a series that is too short for those."
)
# The figures of a period: each one's title, and its factor from SI units.
_FIGURES = {
    "days": ("Days", 1),
    "range_rate_rms": ("Range rate RMS (µm/s)", 1e6),
    "position_rms": ("Position RMS (mm)", 1e3),
    "ocean_noise": ("Ocean noise (mm)", 1e3),
}


def campaign_report(summary: Mapping[str, Any]) -> Report:
    """The report of a campaign with this summary, in which no period is pending."""
    rows = summary["periods"]
    done = [row for row in rows if row["state"] == "done"]
    facts = {"Periods": f"{len(done)} of {len(rows)}", "Days": f"{sum(row['days'] for row in done):,}"}
    for key, (title, factor) in list(_FIGURES.items())[1:]:
        if values := [row[key] for row in done if row.get(key) is not None]:
            facts[title] = f"{factor * np.median(values):.3g}"
    groups = list(dict.fromkeys(group for row in done for group in row["variance_factors"]))
    sections = []
    if done:
        text = "The days that have data, and the unweighted residuals after the fit."
        sections.append(Section("Days and residuals", text, _figure(done, list(_FIGURES)[:3])))
    if groups:
        text = "Square roots, for each kind of observation and each prior that was estimated."
        sections.append(Section("Variance factors", text, _variance_figure(done, groups)))
    if "ocean_noise" in summary:
        sections.append(Section("Noise over the ocean", OCEAN_NOISE, _figure(done, ["ocean_noise"])))
    text = "Each has its own report in its folder. The last columns are the variance factors themselves."
    sections.append(Section("Periods", text, table=_table(rows, groups)))
    length = summary["period"] if summary["period"].isalpha() else f"{summary['period']}-day period"
    lead = (
        f"One solution for each {length}, from {rows[0]['name'][:10]} to {rows[-1]['name'][-10:]}. "
        f"Degrees {summary['min_degree']} to {summary['max_degree']}. The figures below are medians."
    )
    return Report("Series of gravity fields", lead, facts, sections)


def _draw(axes: Axes, rows: Rows, values: Sequence[float | None], marker: str = "o", **style: Any) -> None:
    middles = np.array([(gps_seconds(row["start"]) + end_of(row["end"])) / 2 for row in rows])
    axes.plot(dates(middles), np.array(values, float), marker=marker, markersize=4, linewidth=0.7, **style)


def _figure(rows: Rows, keys: Sequence[str]) -> Figure:
    keys = [key for key in keys if any(row.get(key) is not None for row in rows)]
    figure = new_figure(0.9 + 1.6 * len(keys))
    for axes, key in zip(figure.subplots(len(keys), sharex=True, squeeze=False)[:, 0], keys, strict=True):
        title, factor = _FIGURES[key]
        _draw(axes, rows, [row[key] and factor * row[key] for row in rows])
        axes.set(title=title, ylim=(0, 1.1 * axes.get_ylim()[1]))
        axes.yaxis.set_major_locator(MaxNLocator(4, integer=key == "days"))
    return figure


def _variance_figure(rows: Rows, groups: Sequence[str]) -> Figure:
    figure = new_figure(3)
    axes = figure.subplots()
    sigmas = np.sqrt([[row["variance_factors"].get(group, np.nan) for row in rows] for group in groups])
    for group, own, marker in zip(groups, sigmas, itertools.cycle("os^vD<>")):
        _draw(axes, rows, own, marker, label=group.replace("_", " "))
    axes.axhline(1, color=INK, linewidth=0.6)
    is_wide = np.nanmax(sigmas) > 20 * np.nanmin(sigmas)
    axes.set(ylabel="Estimated / stated sigma", yscale="log" if is_wide else "linear")
    figure.legend(ncols=5, loc="outside upper left")
    return figure


def _table(rows: Rows, groups: Sequence[str]) -> list[list[str]]:
    def cell(value: float | None, factor: float = 1) -> str:
        return "" if value is None else f"{factor * value:.3g}"

    titles = [title for title, _ in _FIGURES.values()]
    table = [
        ["Period", "State", "Faults", *titles, *(group.replace("_", " ").capitalize() for group in groups)]
    ]
    for row in rows:
        figures = [cell(row.get(key), factor) for key, (_, factor) in _FIGURES.items()]
        factors = [cell(row.get("variance_factors", {}).get(group)) for group in groups]
        table.append([row["name"], row["state"], str(row.get("findings", "")), *figures, *factors])
    return table
