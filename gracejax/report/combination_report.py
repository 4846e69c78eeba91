"""The reports of a combination: of normal equations, and of the monthly fields of several centers."""

import itertools
from collections.abc import Mapping
from typing import Any

import numpy as np
from jaxtyping import Float
from matplotlib.figure import Figure

from gracejax.frames import iso_time
from gracejax.gravity import GravityField
from gracejax.gravity.time_variable import FieldVariation
from gracejax.mass import FieldSeries
from gracejax.recovery.field_normals import FieldNormals
from gracejax.report.campaign_report import OCEAN_NOISE
from gracejax.report.field_figures import draw_degree_amplitudes, draw_triangle, variation_section
from gracejax.report.fit_figures import dates
from gracejax.report.page import BLUE, INK, SERIES, Report, Section, new_figure, plain

ByCenter = Mapping[str, Float[np.ndarray, " _month"]]


def combination_report(
    field: GravityField,
    normals: FieldNormals,
    factors: Mapping[str, float],
    variation: FieldVariation | None = None,
) -> Report:
    numbering = normals.numbering
    figure = _error_figure(field.with_max_degree(numbering.max_degree), numbering.min_degree, "formal error")
    table = [["Normals", "Variance factor"], *([name, f"{factor:.4g}"] for name, factor in factors.items())]
    lead = (
        f"{len(factors)} sets from {iso_time(normals.start)[:10]} to {iso_time(normals.end - 1)[:10]}, "
        f"degrees {numbering.min_degree} to {numbering.max_degree}."
    )
    sections = [
        Section("Field and errors", "From the weighted sum of the normal equations.", figure),
        *([] if variation is None else [variation_section(variation)]),
        Section(
            "Weights", "Each factor is relative to the weights with which its set was saved.", table=table
        ),
    ]
    return Report(
        "Combined gravity field", lead, {"Observations": f"{normals.equations.observations:,.0f}"}, sections
    )


def _error_figure(field: GravityField, min_degree: int, error: str) -> Figure:
    sigma = np.array([field.c_sigma, field.s_sigma])
    figure = new_figure(3.9)
    left, right = figure.subplots(1, 2)
    curves = {"field": (np.asarray(field.coefficients), {"color": INK}), error: (sigma, {"color": BLUE})}
    draw_degree_amplitudes(left, curves, min_degree)
    draw_triangle(right, sigma, f"{error.capitalize()} of each coefficient")
    return figure


def centers_report(
    series: FieldSeries,
    weights: ByCenter,
    noise: Float[np.ndarray, " month"] | None,
    noise_of_centers: ByCenter,
    summary: Mapping[str, Any],
) -> Report:
    """The report of a combined `series`. A center's weight is zero in a month that it lacks, and it has no noise."""
    time = dates(series.dated("A report"))
    styles: dict[str, dict[str, Any]] = {
        center: {"label": plain(center), "color": color, "marker": marker, "markersize": 4, "linewidth": 0.9}
        for center, color, marker in zip(weights, itertools.cycle(SERIES), itertools.cycle("osD^v<>"))
    }
    figure = new_figure(3)
    axes = figure.subplots()
    for center, own in weights.items():
        axes.plot(time, np.where(own > 0, own, np.nan), **styles[center])
    axes.set(ylabel="Weight", ylim=(0, 1))
    figure.legend(ncols=4, loc="outside upper left")
    text = "From the distance of each field to the weighted mean, over the orders up to 60 and without C20."
    sections = [Section("Weights", text, figure)]
    facts = {"Months": str(len(time)), "Centers": str(len(weights))}
    if noise is not None:
        figure = new_figure(3.4)
        axes = figure.subplots()
        for center, own in noise_of_centers.items():
            axes.plot(time[weights[center] > 0], 1e3 * own, **styles[center])
        axes.plot(time, 1e3 * noise, color=INK, linewidth=2, label="combination")
        axes.set(ylabel="Water height (mm)", ylim=(0, None))
        figure.legend(ncols=4, loc="outside upper left")
        sections.append(Section("Noise over the ocean", OCEAN_NOISE, figure))
        facts["Ocean noise, median"] = f"{1e3 * summary['ocean_noise']:.3g} mm"
    if series.sigmas is not None:
        mean = GravityField(*series.coefficients.mean(axis=0)).with_sigmas(np.median(series.sigmas, axis=0))
        text = "The mean field, and the median of the monthly sigmas. Those come from the scatter of the centers."
        sections.append(Section("Field and errors", text, _error_figure(mean, 2, "sigma")))
    table = [["Center", "Months", "Mean weight", "Ocean noise, median (mm)"]]
    for center, own in weights.items():
        median = summary["ocean_noise_of_centers"].get(center)
        shown = "" if median is None else f"{1e3 * median:.3g}"
        table.append([center, str(np.count_nonzero(own)), f"{summary['weights'][center]:.3f}", shown])
    sections.append(Section("Centers", "Over the months to which each contributes.", table=table))
    lead = f"From {summary['start']} to {summary['end']}, to degree {series.max_degree}, by VCE on the solutions."
    return Report("Combined monthly fields", lead, facts, sections)
