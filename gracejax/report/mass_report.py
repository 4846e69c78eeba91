"""The reports of mass change and of the comparison of two fields."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from jaxtyping import Float
from matplotlib.figure import Figure

from gracejax.gravity import GravityField
from gracejax.gravity.surface import LATITUDE, LONGITUDE, surface_grid
from gracejax.mass import Filter, Grids
from gracejax.report.field_figures import draw_degree_amplitudes, draw_map, draw_triangle, water_height_maps
from gracejax.report.page import BLUE, GREEN, INK, ORANGE, PURPLE, Report, Section, new_figure, plain
from gracejax.report.series_figures import (
    ALL_BASINS,
    Curve,
    Timeline,
    panels,
    region_figure,
    sketches,
    with_sigma,
)

_MOST_MAPS = 8  # of regions; with more, the basins of a file share the map of all
_MOST_PANELS = 12  # with more, they are drawn small
_SERIES_NOTE = (
    "The band reaches two sigmas to each side, the orange line is the fit, and a cross marks an outlier."
)
_BUDGET_HEADS = {
    "noise": "Noise",
    "leakage": "Leakage and outline",
    "low_degrees": "Degree 1 and C20",
    "gia": "GIA",
}
_CORRECTION_HEADS = {
    "tn13": "Degree 1",
    "tn14": "C20 and C30",
    "gia": "GIA",
    "gia_error": "The error of the GIA model",
    "restore": "Restored product",
}


def maps(shown: Mapping[str, tuple[np.ndarray, str]]) -> Figure:
    figure = new_figure(3.6 if len(shown) > 1 else 6)
    for index, (title, (values, unit)) in enumerate(shown.items(), 1):
        draw_map(figure.add_subplot(1, len(shown), index, projection="mollweide"), values, plain(title), unit)
    return figure


def lead(summary: Mapping[str, Any]) -> str:
    return f"Relative to {summary['baseline']}."


def _fit_table(curves: Sequence[Curve], suffix: str, unit: str, factor: float) -> list[list[str]]:
    """The area and the terms of the fit with their sigmas, as far as the curves have them."""
    terms = {
        "trend": f"Trend ({unit}/year)",
        "acceleration": f"Acceleration ({unit}/year²)",
        "annual_amplitude": f"Annual amplitude ({unit})",
        "tidal_alias_amplitude": f"161-day amplitude ({unit})",
        "steps": f"Steps ({unit})",
    }
    terms = {term: head for term, head in terms.items() if term + suffix in curves[0].facts}
    with_area = "area" in curves[0].facts

    def cell(facts: Mapping[str, Any], term: str) -> str:
        values, sigmas = (factor * np.atleast_1d(facts[key + suffix]) for key in (term, f"{term}_sigma"))
        return ", ".join(map(with_sigma, values, sigmas))

    rows = [
        [
            curve.name,
            *([f"{curve.facts['area'] / 1e9:,.0f}"] if with_area else []),
            *(cell(curve.facts, term) for term in terms),
        ]
        for curve in curves
    ]
    return [["", *["Area (1000 km²)"] * with_area, *terms.values()], *rows] if terms or with_area else []


def _panel_sections(title: str, text: str, timeline: Timeline, curves: Sequence[Curve]) -> list[Section]:
    if len(curves) <= _MOST_PANELS:
        return [Section(title, text, panels(timeline, curves))] if curves else []
    text = f"Each series with its fit, from {timeline.label(0)} to {timeline.label(-1)}, scaled to its own range."
    return [Section(title, text, sketches=sketches(timeline, curves))]


def region_sections(
    timeline: Timeline,
    curves: Sequence[Curve],
    summary: Mapping[str, Any],
    trend: Float[np.ndarray, "latitude longitude"] | None,
    last: Float[np.ndarray, "latitude longitude"],
) -> list[Section]:
    """The table, the figures and the budgets of regions. Their maps show the `trend`, or else the `last` field."""
    if not curves:
        return []
    text = "From one global inversion, which no filter enters. Each sigma holds the whole budget below."
    if grown := summary["taken_to_the_coast"]:
        text += f" {len(grown)} of the basins make up an ice sheet, and are taken out to its coast."
    sections = [Section("Regions", text, table=_fit_table(curves, "_gt", "Gt", 1.0))]
    names = [curve.name for curve in curves]
    mapped = len(curves) if len(curves) <= _MOST_MAPS else names.index(ALL_BASINS) + 1
    values, unit = (last, f"{timeline.label(-1)} (cm)") if trend is None else (trend, "Trend (cm a year)")
    sections += [
        Section(curve.name, _SERIES_NOTE * (not number), region_figure(timeline, curve, 100 * values, unit))
        for number, curve in enumerate(curves[:mapped])
    ]
    sections += _panel_sections("Basins", "", timeline, curves[mapped:])
    budgets = {
        "trend_budget_gt": (
            "Errors of the trends",
            "In Gt a year. The noise also holds signal that the fit leaves.",
        ),
        "month_budget_gt": ("Errors of a month", "In Gt, as medians over the months."),
    }
    for key, (title, text) in budgets.items():
        if key in curves[0].facts:
            rows = [
                [curve.name, *(f"{curve.facts[key][part]:.3g}" for part in _BUDGET_HEADS)] for curve in curves
            ]
            sections.append(Section(title, text, table=[["", *_BUDGET_HEADS.values()], *rows]))
    return sections


def trend_section(fit: Mapping[str, np.ndarray]) -> Section:
    shown = {
        "Trend": (100 * fit["trend"], "cm per year"),
        "Annual amplitude": (100 * fit["annual_amplitude"], "cm"),
    }
    return Section("Trend and seasons", "Fitted together with a semi-annual cycle.", maps(shown))


def method_sections(timeline: Timeline, summary: Mapping[str, Any]) -> list[Section]:
    """The corrections, and the weights of the months."""
    rows = [[_CORRECTION_HEADS[kind], file] for kind, file in summary["corrections"].items()]
    sections = [Section("Corrections", "", table=[["", "From"], *rows])]
    factor = timeline.weights.noise_factor
    if np.ptp(factor) > 0.01:
        figure = new_figure(2.4)
        axes = figure.subplots()
        axes.semilogy(timeline.axis, factor, ".")
        axes.semilogy(
            timeline.axis[timeline.weights.outliers], factor[timeline.weights.outliers], "x", color=INK
        )
        axes.set_ylabel("Noise factor")
        text = "The errors of each month over those of the median one. Its weight is one over the square."
        sections.append(Section("Weights", text, figure))
    return sections


def mass_report(
    timeline: Timeline, grids: Grids, curves: Sequence[Curve], summary: Mapping[str, Any]
) -> Report:
    regions = [curve for curve in curves if curve.unit == "Gt"]
    sections = region_sections(timeline, regions, summary, grids.fit.get("trend"), grids.height[-1])
    if grids.fit:
        sections.append(trend_section(grids.fit))
    ends = {timeline.label(i): (100 * grids.height[i], "Water height (cm)") for i in (0, -1)}
    sections.append(
        Section("First and last field", "Filtered equivalent water height on an elastic Earth.", maps(ends))
    )
    if grids.sigma is not None:
        median = np.argsort(timeline.weights.noise_factor)[len(grids.sigma) // 2]
        shown = {f"Sigma of a median month, {timeline.label(median)}": (100 * grids.sigma[median], "cm")}
        text = f"A month's is propagated through the filter from the {summary['uncertainty']} of the fields."
        if grids.fit:
            shown["Sigma of the trend"] = 100 * grids.fit["trend_sigma"], "cm per year"
            text += " The trend's comes from the residuals and their correlation in time."
        sections.append(Section("Standard deviations", text, maps(shown)))
    if points := [curve for curve in curves if curve.unit == "m"]:
        sections += _panel_sections("Points", f"Filtered, like the maps. {_SERIES_NOTE}", timeline, points)
        if table := _fit_table(points, "", "cm", 100.0):
            sections.append(Section("Fits at the points", "", table=table))
    facts = {
        "Fields": str(summary["fields"]),
        "Maximum degree": str(summary["max_degree"]),
        "Filter of maps and points": summary["filter"],
        "Their uncertainty": summary["uncertainty"],
    }
    return Report("Mass change", lead(summary), facts, sections + method_sections(timeline, summary))


def comparison_report(pair: Mapping[str, GravityField], difference: np.ndarray, smooth: Filter) -> Report:
    first = next(iter(pair.values()))
    curves = {
        "A": (np.asarray(first.coefficients), {"color": INK}),
        "A less B": (difference, {"color": ORANGE}),
    }
    filtered = smooth(difference)
    if smooth.half_width or smooth.ddk:
        curves["A less B, filtered"] = filtered, {"color": PURPLE}
    for letter, field, color in zip("AB", pair.values(), (BLUE, GREEN), strict=True):
        if field.c_sigma is not None:
            curves[f"sigma of {letter}"] = (
                np.array([field.c_sigma, field.s_sigma]),
                {"color": color, "linestyle": "--"},
            )
    shown = difference * (np.arange(difference.shape[-1]) >= 2)[:, None]
    figure = new_figure(3.9)
    left, right = figure.subplots(1, 2)
    draw_degree_amplitudes(left, curves)
    if shown.any():
        draw_triangle(right, shown, "Difference of each coefficient")
    geoid = 1e3 * first.radius * surface_grid(filtered, LATITUDE, LONGITUDE)
    smoothing = f"From degree 2 on. Filter: {smooth}."
    sections = [
        Section("By degree and order", "B is brought to the GM, radius and tide system of A.", figure),
        Section("Geoid", smoothing, maps({"A less B": (np.asarray(geoid), "Geoid height (mm)")})),
        Section("Water height", smoothing, water_height_maps({"A less B": (filtered, 0.0)})),
    ]
    return Report(
        "Comparison of two fields", "; ".join(pair), {"Maximum degree": str(first.max_degree)}, sections
    )
