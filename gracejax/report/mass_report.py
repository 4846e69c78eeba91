"""The reports of mass change and of the comparison of two fields."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from jaxtyping import Float
from matplotlib.figure import Figure

from gracejax.frames import iso_time
from gracejax.gravity import GravityField, gaussian_weights
from gracejax.gravity.surface import LATITUDE, LONGITUDE, surface_grid
from gracejax.mass import FieldSeries, TrendFit
from gracejax.report.field_figures import draw_degree_amplitudes, draw_map, draw_triangle, water_height_maps
from gracejax.report.fit_figures import dates
from gracejax.report.page import BLUE, GREEN, INK, ORANGE, Report, Section, new_figure, plain
from gracejax.settings.mass import MassSettings

_MOST_CURVES = 8


def _maps(panels: Mapping[str, tuple[np.ndarray, str]]) -> Figure:
    figure = new_figure(3.6 if len(panels) > 1 else 6)
    for index, (title, (values, unit)) in enumerate(panels.items(), 1):
        draw_map(
            figure.add_subplot(1, len(panels), index, projection="mollweide"), values, plain(title), unit
        )
    return figure


def _curves(time: np.ndarray | None, columns: Mapping[str, Any], unit: str, label: str) -> Figure | None:
    chosen = [(name.removesuffix(unit), values) for name, values in columns.items() if name.endswith(unit)]
    if not chosen:
        return None
    figure = new_figure(3.4)
    axes = figure.subplots()
    for name, values in chosen[:_MOST_CURVES]:
        axes.plot(
            np.arange(len(values)) if time is None else dates(time),
            values,
            ".-",
            linewidth=0.9,
            markersize=3,
            label=plain(name),
        )
    axes.set_ylabel(label)
    figure.legend(loc="outside right upper")
    return figure


def mass_report(
    series: FieldSeries,
    grids: Float[np.ndarray, "month latitude longitude"],
    fit: TrendFit | None,
    columns: Mapping[str, Any],
    basins: Mapping[str, Mapping[str, float]],
    settings: MassSettings,
) -> Report:
    ends = {
        series.names[i] if series.time is None else iso_time(series.time[i])[:10]: (
            100 * grids[i],
            "Water height (cm)",
        )
        for i in (0, -1)
    }
    sections = [Section("First and last field", "Equivalent water height on an elastic Earth.", _maps(ends))]
    if fit is not None:
        panels = {
            "Trend": (100 * fit.trend, "cm per year"),
            "Annual amplitude": (100 * fit.annual_amplitude, "cm"),
        }
        sections.insert(
            0, Section("Trend and seasons", "Fitted together with a semi-annual cycle.", _maps(panels))
        )
    if figure := _curves(series.time, columns, " (m)", "Water height (m)"):
        sections.append(Section("Points", "Filtered, and not corrected for leakage.", figure))
    if basins:
        table = [["Basin", "Area (1000 km²)", "Scale factor", "Trend (Gt/year)", "Annual amplitude (Gt)"]]
        for name, basin in basins.items():
            terms = (
                [
                    f"{basin['trend_gt']:.1f} ± {basin['trend_sigma_gt']:.1f}",
                    f"{basin['annual_amplitude_gt']:.1f}",
                ]
                if fit
                else ["", ""]
            )
            table.append(
                [
                    name,
                    f"{basin['area'] / 1e9:,.0f}",
                    f"{basin['scale_factor']:.2f}" if "scale_factor" in basin else "",
                    *terms,
                ]
            )
        text = f"Corrected for leakage. The figure shows at most {_MOST_CURVES}; series.csv has all."
        sections.append(Section("Basins", text, _curves(series.time, columns, " (Gt)", "Mass (Gt)"), table))
    facts = {
        "Fields": str(len(grids)),
        "Maximum degree": str(series.max_degree),
        "Gaussian": f"{settings.gaussian:g} km" if settings.gaussian else "none",
        "Destriped": "yes" if settings.destripe else "no",
    }
    return Report(
        "Mass change",
        f"Relative to {settings.subtract.name if settings.subtract else 'the mean'}.",
        facts,
        sections,
    )


def comparison_report(pair: Mapping[str, GravityField], difference: np.ndarray, half_width: float) -> Report:
    first = next(iter(pair.values()))
    curves = {
        "A": (np.asarray(first.coefficients), {"color": INK}),
        "A less B": (difference, {"color": ORANGE}),
    }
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
    geoid = (
        1e3
        * first.radius
        * surface_grid(shown * gaussian_weights(first.max_degree, half_width)[:, None], LATITUDE, LONGITUDE)
    )
    smoothing = (
        f"From degree 2 on, {f'with a {half_width / 1e3:g} km Gaussian' if half_width else 'unfiltered'}."
    )
    sections = [
        Section("By degree and order", "B is brought to the GM, radius and tide system of A.", figure),
        Section("Geoid", smoothing, _maps({"A less B": (np.asarray(geoid), "Geoid height (mm)")})),
        Section("Water height", smoothing, water_height_maps({"A less B": (shown, half_width)})),
    ]
    return Report(
        "Comparison of two fields", "; ".join(pair), {"Maximum degree": str(first.max_degree)}, sections
    )
