"""gracejax combine"""

from collections.abc import Sequence
from typing import Any

from gracejax.commands.gravity.solution_files import field_arrays, normals_files
from gracejax.commands.results import Results
from gracejax.frames import iso_time
from gracejax.io import write_gravity_field
from gracejax.io.configuration import load_settings
from gracejax.io.fields.sinex_writer import write_sinex
from gracejax.io.normals_file import read_normals, write_normals
from gracejax.io.text import PathLike
from gracejax.recovery.field_normals import FieldNormals, combine_fields
from gracejax.report.combination_report import combination_report
from gracejax.settings.combine import CombineSettings


def combine(
    *normals: PathLike | Sequence[PathLike], config: PathLike | None = None, **flags: Any
) -> dict[str, Any]:
    """Combine normal equations with a variance factor for each file; returns the summary."""
    settings = load_settings(CombineSettings, config, {"normals": normals} | flags)
    with Results(settings, ["solution.gfc", "normals.h5", "normals.snx"]) as results:
        files = normals_files(settings.normals, results)

        def load(index: int) -> FieldNormals:
            results.progress("combining", index, len(files))
            return read_normals(files[index])

        field, total, combination = combine_fields(load, len(files), settings.iterations)
        first_day = iso_time(total.start)[:10]
        last_day = iso_time(total.end - 1)[:10]
        write_gravity_field(
            results.path("solution.gfc"), field, f"gracejax_combination_{first_day}_{last_day}"
        )
        write_normals(results.path("normals.h5"), total)
        if settings.sinex:
            results.progress("writing SINEX", 0, 1)
            write_sinex(results.path("normals.snx"), total.of_field_alone(), field)
        factors = dict(zip(map(str, files), combination.variance.tolist(), strict=True))
        summary = {
            "start": first_day,
            "end": last_day,
            "min_degree": total.numbering.min_degree,
            "max_degree": total.numbering.max_degree,
            "observations": round(total.equations.observations),
            "parameters": len(combination.correction) + total.equations.eliminated,
            "iterations": combination.iterations,
            "variance_factors": factors,
        }
        arrays: dict[str, Any] = {"field": field_arrays(field)}
        if total.others:
            arrays["other_unknowns"] = {
                "names": total.others.names,
                "value": total.others.apriori + combination.correction[total.numbering.size :],
                "sigma": combination.sigma[total.numbering.size :],
            }
        return results.finish(summary, arrays, lambda: combination_report(field, total, factors))
