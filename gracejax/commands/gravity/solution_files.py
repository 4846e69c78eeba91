"""What `recover` and `demo` write of a solution."""

import dataclasses
from collections import Counter
from collections.abc import Sequence
from typing import Any

from gracejax.commands.results import Results
from gracejax.frames import iso_time
from gracejax.gravity import GravityField
from gracejax.io import write_gravity_field
from gracejax.recovery import Solution


def field_arrays(field: GravityField) -> dict[str, Any]:
    return {entry.name: getattr(field, entry.name) for entry in dataclasses.fields(field)}


def arc_label(start: int, satellites: Sequence[str]) -> str:
    """The date, with the names of the satellites that tell the arcs of one day apart."""
    return "_".join([iso_time(start)[:10], *satellites])


def write_solution(results: Results, solution: Solution) -> tuple[dict[str, Any], dict[str, Any]]:
    """Stage solution.gfc, and return the summary and the arrays for result.h5."""
    first, last = (iso_time(solution.days[i].start)[:10] for i in (0, -1))
    comment = (
        f"Reference field plus the estimate of degrees {solution.min_degree} to {solution.max_degree}, from "
        f"{first} to {last}.\nThe sigmas are from the {solution.sigma_source}, and zero where nothing was estimated."
    )
    name, arcs_by_day = f"gracejax_{first}_{last}", Counter(day.start for day in solution.days)
    write_gravity_field(results.path("solution.gfc"), solution.field, name, comment, solution.variation)
    keys = (
        "min_degree max_degree range_rate_rms position_rms observations parameters gravity_parameters "
        "variance_factors iterations converged accumulations gradient_passes precision sigma_source"
    )
    summary = {
        "start": first,
        "end": last,
        "days": len(arcs_by_day),
        "arcs": len(solution.days),
        "satellite_names": solution.satellites,
        **{key: getattr(solution, key) for key in keys.split()},
        "satellites": {
            name: {"scale": scale, "scale_sigma": sigma}
            for name, (scale, sigma) in solution.mean_scales.items()
        },
        "ranging_parameters": {
            name: {"value": value, "sigma": sigma}
            for name, (value, sigma) in solution.ranging_parameters.items()
        },
        "seconds": dict.fromkeys(("read", "integrate", "normals", "solve"), 0.0) | solution.seconds,
    }
    days = {
        arc_label(day.start, day.satellites * (arcs_by_day[day.start] > 1)): dataclasses.asdict(day)
        for day in solution.days
    }
    arrays = {
        "field": field_arrays(solution.field),
        "reference": field_arrays(solution.reference),
        "days": days,
        "variation": solution.variation and dataclasses.asdict(solution.variation),
        "range_rate_spectrum": solution.range_rate_spectrum,
        "position_spectrum": solution.position_spectrum,
    }
    return summary, arrays
