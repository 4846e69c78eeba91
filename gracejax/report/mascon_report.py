"""The report of mascons."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from gracejax.mass import FieldSeries, MasconSolution
from gracejax.mass.trends import fitted_terms
from gracejax.report.mass_report import (
    Curve,
    basin_section,
    field_label,
    lead,
    maps,
    time_values,
    trend_section,
)
from gracejax.report.page import Report, Section, new_figure
from gracejax.settings.mascons import MasconSettings


def mascon_report(
    series: FieldSeries,
    solution: MasconSolution,
    curves: Sequence[Curve],
    summary: Mapping[str, Any],
    settings: MasconSettings,
) -> Report:
    owner, sections = solution.mascons.owner[::2, ::2], []  # on the one-degree grid of the maps
    if fit := fitted_terms(series.time, solution.height):
        sections.append(trend_section({name: values[owner] for name, values in fit.items()}))
    panels = {
        field_label(series, -1): (100 * solution.height[-1, owner], "Water height (cm)"),
        "Its standard deviation": (100 * solution.sigma[-1, owner], "cm"),
    }
    text = "The standard deviation holds the noise, and what the data cannot resolve under the priors."
    sections.append(Section("Last field", text, maps(panels)))
    if curves:
        sections.append(
            basin_section(series, curves, "Each is the sum of the parts of the mascons within it.")
        )
    if len(series.names) > 1:
        text = "As VCE found them. The noise factor scales the sigmas of the fields; it is 1 for normal equations."
        sections.append(Section("Weights", text, _weights(series, solution)))
    facts = {
        "Fields": str(len(series.names)),
        "Mascons": f"{summary['mascons']:,} in {summary['cells']:,} cells",
        "Weighted by": summary["weights"],
        "Prior on land": f"{100 * np.median(solution.land_sigma):.1f} cm",
        "Prior at sea": f"{100 * np.median(solution.ocean_sigma):.1f} cm",
    }
    return Report("Mascons", lead(settings), facts, sections)


def _weights(series: FieldSeries, solution: MasconSolution) -> Figure:
    figure, time = new_figure(2.8), time_values(series)
    left, right = figure.subplots(1, 2)
    left.plot(time, solution.noise_factor, ".")
    left.set(title="Noise factor", ylim=(0, 1.1 * solution.noise_factor.max()))
    right.plot(time, 100 * solution.land_sigma, ".", label="land")
    right.plot(time, 100 * solution.ocean_sigma, ".", label="ocean")
    right.set(
        title="Prior sigma (cm)", ylim=(0, 110 * max(solution.land_sigma.max(), solution.ocean_sigma.max()))
    )
    right.legend()
    return figure
