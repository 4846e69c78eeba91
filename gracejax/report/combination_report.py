"""The report of a combination of normal equations."""

from collections.abc import Mapping

import numpy as np

from gracejax.frames import iso_time
from gracejax.gravity import GravityField
from gracejax.recovery.field_normals import FieldNormals
from gracejax.report.field_figures import draw_degree_amplitudes, draw_triangle
from gracejax.report.page import BLUE, INK, Report, Section, new_figure


def combination_report(field: GravityField, normals: FieldNormals, factors: Mapping[str, float]) -> Report:
    numbering = normals.numbering
    estimated = field.with_max_degree(numbering.max_degree)
    sigma = np.array([estimated.c_sigma, estimated.s_sigma])
    figure = new_figure(3.9)
    left, right = figure.subplots(1, 2)
    curves = {
        "field": (np.asarray(estimated.coefficients), {"color": INK}),
        "formal error": (sigma, {"color": BLUE}),
    }
    draw_degree_amplitudes(left, curves, numbering.min_degree)
    draw_triangle(right, sigma, "Formal error of each coefficient")
    table = [["Normals", "Variance factor"], *([name, f"{factor:.4g}"] for name, factor in factors.items())]
    lead = (
        f"{len(factors)} sets from {iso_time(normals.start)[:10]} to {iso_time(normals.end - 1)[:10]}, "
        f"degrees {numbering.min_degree} to {numbering.max_degree}."
    )
    sections = [
        Section("Field and errors", "From the weighted sum of the normal equations.", figure),
        Section(
            "Weights", "Each factor is relative to the weights with which its set was saved.", table=table
        ),
    ]
    return Report(
        "Combined gravity field", lead, {"Observations": f"{normals.equations.observations:,.0f}"}, sections
    )
