"""`combine` on the level of solutions: the monthly fields of several centers."""

import os
import re
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from gracejax.commands.gravity.solution_files import read_monthly_field
from gracejax.commands.results import Results
from gracejax.errors import DataWarning, InputError
from gracejax.frames import iso_time
from gracejax.io import write_gravity_field
from gracejax.io.choice import leave_out, monthly_field_files
from gracejax.io.fields.corrections import corrections_among
from gracejax.io.ledger import Verdict, recording
from gracejax.mass import DatedField, FieldSeries
from gracejax.mass.center_combination import CombinedMonth, by_month, combined_month, estimated_degree
from gracejax.mass.ocean_noise import ocean_noise
from gracejax.report.combination_report import centers_report
from gracejax.settings.combine import CombineSettings

_LEVEL2_CENTER = re.compile(r"GSM-2_\d{7}-\d{7}_(?:GRAC|GRFO)_([A-Z]{5})_")
_DATES = re.compile(r"[-_.]?(?:\d{7}-\d{7}|\d{4}-\d\d(?:-\d\d)?|\d{8})|(?:\.gfc)?(?:\.gz)?$")
_TO_SAVE = "To add up days or months, recover them with --save-normals."
Month = Mapping[str, DatedField]


def combine_solutions(settings: CombineSettings, results: Results) -> dict[str, Any]:
    """Write one field for each month that two or more centers have, and return the summary."""
    if given := [name for name in ("trend", "annual", "sinex") if getattr(settings, name)]:
        raise InputError(f"--{given[0]} needs normal equations, and these are fields alone. {_TO_SAVE}")
    months = _read_months(settings.normals, results)
    degree = min(estimated_degree(each.field) for month in months for each in month.values())
    if degree < 2:
        raise InputError("A field ends below degree 2. Give whole monthly fields.")
    combined = [combined_month(month, degree, settings.iterations) for month in months]
    fields = [_staged(each, month, results) for each, month in zip(combined, months, strict=True)]
    if pairs := [each.name for each, month in zip(fields, months, strict=True) if len(month) == 2]:
        warnings.warn(
            f"Two fields cannot tell which has the greater noise, so their weights are equal in {len(pairs)} of "
            f"{len(months)} months, such as {pairs[0]}.",
            DataWarning,
            stacklevel=2,
        )

    series = FieldSeries.from_fields(fields)
    centers = sorted({center for month in months for center in month})
    weights = {center: np.array([each.weights.get(center, 0) for each in combined]) for center in centers}
    by_center = {
        center: FieldSeries.from_fields([month[center] for month in months if center in month], degree)
        for center in centers
    }
    noise = {center: own for center in centers if (own := ocean_noise(by_center[center])) is not None}
    own_noise = ocean_noise(series)
    summary = {
        "level": "solutions",
        "start": iso_time(combined[0].span[0])[:10],
        "end": iso_time(combined[-1].span[1] - 1)[:10],
        "fields": len(fields),
        "max_degree": degree,
        "weights": {center: own[own > 0].mean() for center, own in weights.items()},
        "ocean_noise": None if own_noise is None else np.median(own_noise),
        "ocean_noise_of_centers": {center: np.median(own) for center, own in noise.items()},
    }
    arrays = {
        "names": series.names,
        "gps_span": series.span,
        "coefficients": series.coefficients,
        "sigmas": series.sigmas,
        "centers": centers,
        "weights": np.transpose(list(weights.values())),
        "ocean_noise": own_noise,
    }
    return results.finish(summary, arrays, lambda: centers_report(series, weights, own_noise, noise, summary))


def _read_months(paths: Sequence[Path], results: Results) -> list[dict[str, DatedField]]:
    """The months that have several fields."""
    centers = _centers_of_files(paths)
    fields = {}
    for done, file in enumerate(centers):
        results.progress("reading", done, len(centers))
        fields[file] = read_monthly_field(file)
    if parts := [file for file, each in fields.items() if not FieldSeries.from_fields([each], 2).whole.all()]:
        raise InputError(f"{parts[0]} holds only changes of a field. Give whole monthly fields.")
    months = [
        month for month in by_month([(centers[file], fields[file]) for file in fields]) if len(month) > 1
    ]
    if not months:
        raise InputError(
            f"No month has the fields of two centers, and not every input has normals. {_TO_SAVE}"
        )
    used = {id(each) for month in months for each in month.values()}
    alone = [file for file, each in fields.items() if id(each) not in used]
    leave_out(alone, "no other center has their months", Verdict.NOT_NEEDED)
    results.record_inputs(file for file in fields if file not in alone)
    if any(fields[file].field.tide_system == "unknown" for file in fields if file not in alone):
        warnings.warn(
            "Some fields do not state their tide system, and are taken as zero tide.",
            DataWarning,
            stacklevel=2,
        )
    return months


def _centers_of_files(paths: Sequence[Path]) -> dict[Path, str]:
    """The center of each field. The ledger learns of the other files alone, as not every field will be used."""
    corrections = [file for files in corrections_among(paths).values() for file in files]
    leave_out(corrections, "mass applies corrections to the combination", Verdict.NOT_NEEDED)
    common = os.path.commonpath([path.parent for path in paths])
    with recording() as ledger:
        centers = {
            file: _center(file, path.relative_to(common))
            for path in paths
            for file in monthly_field_files([path])
            if file not in corrections
        }
    ledger.pass_on(without=centers)
    return centers


def _center(file: Path, argument: Path) -> str:
    """The code in the name of a Level-2 file, or else the argument that gives the file, without its dates."""
    if named := _LEVEL2_CENTER.match(file.name):
        return named[1]
    return _DATES.sub("", argument.as_posix()).strip("/") or argument.as_posix()


def _staged(combined: CombinedMonth, month: Month, results: Results) -> DatedField:
    """Stage the month as ICGEM. Its header names the mission if the fields do, so that `mass` corrects it as those."""
    dates = "_".join(iso_time(time)[:10] for time in (combined.span[0], combined.span[1] - 1))
    mission = " GRACE" * any(each.from_grace for each in month.values())
    comment = (
        f"The mean of {len(month)}{mission} fields, weighted by VCE on the solutions.\n"
        "The sigmas are from their scatter, and lack the errors that they share."
    )
    write_gravity_field(results.path(f"{dates}.gfc"), combined.field, f"combination_{dates}", comment)
    return DatedField(combined.field, f"{dates}.gfc", combined.span)
