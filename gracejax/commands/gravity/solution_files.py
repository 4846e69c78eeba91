"""What `recover` and `demo` write of a solution, and how later commands read it again."""

import contextlib
import dataclasses
import json
import warnings
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from gracejax.commands.results import Results
from gracejax.data.constants import EARTH_RADIUS, GM_EARTH
from gracejax.errors import DataWarning, InputError
from gracejax.frames import gps_seconds, iso_time
from gracejax.frames.time import end_of
from gracejax.gravity import GravityField, Numbering
from gracejax.io import read_dated_field, read_gravity_field, write_gravity_field
from gracejax.io.choice import files_in, periods_in, with_periods
from gracejax.io.fields.sinex import is_sinex
from gracejax.io.ledger import Verdict, note
from gracejax.io.normals_file import read_normals
from gracejax.mass import DatedField
from gracejax.recovery import Solution
from gracejax.recovery.day_fit import DayFit
from gracejax.recovery.field_normals import summed

SOLUTION, SINEX = "solution.gfc", "normals.snx"


def field_arrays(field: GravityField) -> dict[str, Any]:
    """A field as the group that result.h5 holds."""
    return {entry.name: getattr(field, entry.name) for entry in dataclasses.fields(field)}


def arc_label(start: int, satellites: Sequence[str]) -> str:
    """The date, with the names of the satellites that tell the arcs of one day apart."""
    return "_".join([iso_time(start)[:10], *satellites])


def _day_arrays(day: DayFit) -> dict[str, Any]:
    """The orbits would be most of result.h5, and are left to SP3."""
    arrays = dataclasses.asdict(day)
    return {name: arrays[name] for name in arrays if name not in ("earth_fixed_orbits", "has_orbit")}


def write_solution(results: Results, solution: Solution) -> tuple[dict[str, Any], dict[str, Any]]:
    """Stage solution.gfc, and return the summary and the arrays for result.h5."""
    first, last = (iso_time(solution.days[i].start)[:10] for i in (0, -1))
    comment = (
        f"Reference field plus the estimate of degrees {solution.min_degree} to {solution.max_degree}, from "
        f"{first} to {last}.\nThe sigmas are from the {solution.sigma_source}, and zero where nothing was estimated."
    )
    name, arcs_by_day = f"gracejax_{first}_{last}", Counter(day.start for day in solution.days)
    write_gravity_field(results.path(SOLUTION), solution.field, name, comment, solution.variation)
    if (tides := solution.tide_corrections) is not None:
        for wave, *parts in zip(tides.waves, tides.coefficients, tides.sigma, strict=True):
            for phase, values, sigma in zip(("cos", "sin"), *parts, strict=True):
                field = GravityField(*values).with_sigmas(sigma)
                write_gravity_field(
                    results.path(f"tide_corrections/{wave}_{phase}.gfc"), field, f"{wave}_{phase}"
                )
    keys = (
        "min_degree max_degree range_rate_rms position_rms observations parameters gravity_parameters "
        "variance_factors iterations converged model_errors accumulations gradient_passes precision sigma_source plan"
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
        "findings": [dataclasses.asdict(finding) for finding in solution.findings],
        "seconds": dict(solution.seconds),
    }
    days = {
        arc_label(day.start, day.satellites * (arcs_by_day[day.start] > 1)): _day_arrays(day)
        for day in solution.days
    }
    arrays = {
        "field": field_arrays(solution.field),
        "reference": field_arrays(solution.reference),
        "days": days,
        "variation": solution.variation and dataclasses.asdict(solution.variation),
        "short_period": solution.short_period and dataclasses.asdict(solution.short_period),
        "tide_corrections": tides and dataclasses.asdict(tides),
        "range_rate_spectrum": solution.range_rate_spectrum,
        "position_spectrum": solution.position_spectrum,
    }
    return summary, arrays


def read_monthly_field(path: Path, epoch: float | None = None, max_degree: int | None = None) -> DatedField:
    """A field with its dates. A stored solution whose name has none takes those of its summary."""
    if path.suffix == ".h5":
        raise InputError(
            f"{path} is no gravity field. Give the result folder of recover or combine that holds it."
        )
    month = read_dated_field(path, epoch, max_degree)
    if month.span is None and path.name == SOLUTION:
        with contextlib.suppress(OSError, ValueError, KeyError, TypeError):
            summary = json.loads(path.with_name("summary.json").read_text())
            return dataclasses.replace(month, span=(gps_seconds(summary["start"]), end_of(summary["end"])))
    return month


def _normals_in(folder: Path) -> list[Path]:
    """The normals in a result folder of `recover` or `combine`, or in the former's subfolder of normals."""
    patterns = "normals/*.h5", "normals.h5", "????-??-??*.h5"
    found = ([file for file in sorted(folder.glob(p)) if not file.name.startswith(".")] for p in patterns)
    return next(filter(None, found), [])


def _sinex_in(folder: Path) -> list[Path]:
    return list(filter(is_sinex, sorted(folder.glob("[!.]*"))))


def has_normals(path: Path) -> bool:
    """Whether a path is a file of normals or SINEX, or a folder or campaign that holds some."""
    if not path.is_dir():
        return path.suffix == ".h5" or is_sinex(path)
    return any(_normals_in(folder) or _sinex_in(folder) for folder in periods_in(path) or [path])


def normals_files(paths: Sequence[Path], results: Results, with_sinex: bool = False) -> list[Path]:
    """The files themselves, and the normals in each folder, of which SINEX comes last. They are recorded as inputs."""
    files = []
    for path in with_periods(paths):
        if path.is_dir():
            every = files_in(path, "file of normal equations that is taken from a folder")
            if (path / "summary.json").exists():
                note(every, Verdict.NOT_NEEDED, "it is another result of the run that saved the normals")
        found = _normals_in(path) if path.is_dir() else [path]
        if with_sinex and not found:
            found = _sinex_in(path)
        if not found:
            raise InputError(f"{path} holds no normals. Run recover with --save-normals.")
        files += found
    results.record_inputs(files)
    if len(set(results.checksums.values())) < len(results.checksums) or len(set(files)) < len(files):
        raise InputError(
            "The same normals are given twice, which would halve their variances. Give each once."
        )
    return files


def saved_normals(path: Path) -> list[Path]:
    """The files of normals that `recover` or `combine` saved with the field at `path`, if any."""
    return _normals_in(path.parent) if path.name == SOLUTION else []


def warn_of_unsaved_normals(paths: Sequence[Path]) -> None:
    """Warn if any of these fields is one of ours that has no normals beside it."""
    if bare := [path for path in paths if path.name == SOLUTION and not saved_normals(path)]:
        rest = f" and {len(bare) - 1} more" * (len(bare) > 1)
        warnings.warn(
            f"No normals are saved with {bare[0]}{rest}, so sigmas stand in for the full covariance. Run recover "
            "with --save-normals, or add --no-normals.",
            DataWarning,
            stacklevel=2,
        )


def read_summed_normals(path: Path) -> tuple[np.ndarray, Numbering, np.ndarray]:
    """The normal matrix saved with the field at `path`, its numbering, and the right-hand side at that field.

    They refer to the conventional GM and radius.
    """
    field = read_gravity_field(path).with_constants(GM_EARTH, EARTH_RADIUS)
    try:
        total = summed(map(read_normals, saved_normals(path)), field).of_field_alone()
    except InputError as error:
        raise InputError(f"{path.parent}: {error}") from None
    return np.asarray(total.equations.matrix), total.numbering, np.asarray(total.equations.right)
