"""`combine` on the level of normal equations."""

import dataclasses
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from gracejax.commands.gravity.solution_files import SINEX, SOLUTION, field_arrays, normals_files
from gracejax.commands.results import Results
from gracejax.frames import iso_time
from gracejax.io import write_gravity_field
from gracejax.io.fields.sinex import is_sinex
from gracejax.io.fields.sinex_normals import read_sinex_normals
from gracejax.io.fields.sinex_writer import write_sinex
from gracejax.io.normals_file import read_normals, write_normals
from gracejax.recovery.field_combination import CombinedField, combine_fields
from gracejax.recovery.field_normals import FieldNormals
from gracejax.report.combination_report import combination_report
from gracejax.settings.combine import CombineSettings

FILES = SOLUTION, "normals.h5", SINEX


def combine_normals(settings: CombineSettings, results: Results) -> dict[str, Any]:
    """Write one field with its normals, and return the summary."""
    files = normals_files(settings.normals, results, with_sinex=True)
    field, total, combination, variation = _combined(files, settings, results)
    first_day = iso_time(total.start)[:10]
    last_day = iso_time(total.end - 1)[:10]
    name = f"gracejax_combination_{first_day}_{last_day}"
    write_gravity_field(results.path(SOLUTION), field, name, variation=variation)
    write_normals(results.path("normals.h5"), total)
    if settings.sinex:
        results.progress("writing SINEX", 0, 1)
        write_sinex(results.path(SINEX), total.of_field_alone(), field)
    factors = dict(zip(map(str, files), combination.variance.tolist(), strict=True))
    summary = {
        "level": "normals",
        "start": first_day,
        "end": last_day,
        "min_degree": total.numbering.min_degree,
        "max_degree": total.numbering.max_degree,
        "observations": round(total.equations.observations),
        "parameters": len(combination.correction) + total.equations.eliminated,
        "iterations": combination.iterations,
        "variance_factors": factors,
    }
    arrays = {"field": field_arrays(field), "variation": variation and dataclasses.asdict(variation)}
    if total.others:
        arrays["other_unknowns"] = {
            "names": total.others.names,
            "value": total.others.apriori + combination.correction[total.numbering.size :],
            "sigma": combination.sigma[total.numbering.size :],
        }
    return results.finish(summary, arrays, lambda: combination_report(field, total, factors, variation))


def _combined(files: Sequence[Path], settings: CombineSettings, results: Results) -> CombinedField:
    """Each iteration reads every set twice, so SINEX is parsed once and waits on the disk as HDF5."""
    with tempfile.TemporaryDirectory(dir=results.path("")) as folder:
        copies = {k: Path(folder, f"{k}.h5") for k, file in enumerate(files) if is_sinex(file)}
        for done, (k, copy) in enumerate(copies.items()):
            results.progress("reading SINEX", done, len(copies))
            write_normals(copy, read_sinex_normals(files[k]))

        def load(k: int) -> FieldNormals:
            results.progress("combining", k, len(files))
            return dataclasses.replace(read_normals(copies.get(k, files[k])), states_rest=k not in copies)

        return combine_fields(
            load,
            len(files),
            settings.iterations,
            trend=settings.trend,
            annual=settings.annual,
            variation_degree=settings.variation_degree,
        )
