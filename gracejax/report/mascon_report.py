"""The report of mascons."""

from collections.abc import Mapping, Sequence
from typing import Any

from gracejax.mass import MasconSolution
from gracejax.report.mass_report import lead, maps, method_sections, region_sections, trend_section
from gracejax.report.page import Report, Section
from gracejax.report.series_figures import Curve, Timeline


def mascon_report(
    timeline: Timeline, solution: MasconSolution, curves: Sequence[Curve], summary: Mapping[str, Any]
) -> Report:
    owner = solution.mascons.owner
    coarse = owner[::2, ::2]  # on the one-degree grid of the maps
    trend = solution.fit["trend"][owner] if solution.fit else None
    sections = region_sections(timeline, curves, summary, trend, solution.height[-1, owner])
    if solution.fit:
        sections.append(trend_section({name: values[..., coarse] for name, values in solution.fit.items()}))
    panels = {
        timeline.label(-1): (100 * solution.height[-1, coarse], "Water height (cm)"),
        "Its standard deviation": (100 * solution.sigma[-1, coarse], "cm"),
    }
    text = "The standard deviation holds the noise, and what the data cannot resolve."
    sections.append(Section("Last field", text, maps(panels)))
    facts = {
        "Fields": str(summary["fields"]),
        "Mascons": f"{summary['mascons']:,} in {summary['cells']:,} cells",
        "Weighted by": summary["weights"],
    }
    return Report("Mascons", lead(summary), facts, sections + method_sections(timeline, summary))
