"""The monthly fields of `mass` and `mascons`: read, corrected, and less a mean or another field."""

import dataclasses
import warnings
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from gracejax.commands.gravity.series_corrections import chosen_corrections
from gracejax.commands.gravity.solution_files import read_monthly_field, read_summed_normals, saved_normals
from gracejax.commands.results import Results
from gracejax.errors import DataWarning, InputError
from gracejax.frames import gps_seconds, iso_time
from gracejax.frames.time import end_of
from gracejax.gravity import TimeVariableField
from gracejax.io.choice import leave_out, monthly_field_files
from gracejax.io.fields.any_format import read_dated_field, read_rates, read_varying_model
from gracejax.io.fields.corrections import corrections_among
from gracejax.io.fields.technical_notes import read_geocenter, read_zonals
from gracejax.mass import DatedField, FieldErrors, FieldSeries
from gracejax.mass.series import in_common_terms
from gracejax.settings.mass import SeriesOptions

_NOTE_READERS = {"tn13": read_geocenter, "tn14": read_zonals}


class Source(NamedTuple):
    """A field that enters the anomalies, as a month of its own or as part of what is subtracted."""

    path: Path
    sigma: Float[np.ndarray, "2 degree order"]
    replaced: Bool[np.ndarray, "2 degree order"] | None
    """The coefficients that a technical note has replaced."""

    def full_errors(self, results: Results) -> FieldErrors:
        """The field's errors, with the normal matrix that is saved beside it."""
        results.record_inputs(saved_normals(self.path))
        matrix, numbering, right = read_summed_normals(self.path)
        return FieldErrors(self.sigma, matrix, numbering, right, self.replaced)


@dataclass(frozen=True)
class Anomalies:
    """Monthly fields as departures from a mean or another field, and the files that they were made from."""

    series: FieldSeries
    """The fields of the period, corrected, less the field or the mean to subtract."""
    unrestored: FieldSeries
    """The same without any de-aliasing product, so that the open ocean holds little but noise."""
    sources: list[Source]
    shown: Bool[np.ndarray, " source"]
    """Which sources are the months of `series`."""
    weights: Float[np.ndarray, " source"]
    """The share of each source in what is subtracted."""
    baseline: str
    """What is subtracted, in words."""
    corrections: dict[str, Path]
    """The technical notes and the GIA model that are applied, by the names of their settings."""
    from_grace: bool
    has_degree_1: bool
    """Whether the months have a degree 1, their own or that of a note."""


def read_anomalies(settings: SeriesOptions, results: Results) -> Anomalies:
    """Read and correct the fields that the settings name. The stored configuration then names each correction."""
    among_inputs = corrections_among(settings.files)
    others = {
        settings.gia,
        settings.gia_alternative,
        *(file for files in among_inputs.values() for file in files),
    }
    paths, fields = _read_fields(settings, others, results)
    series = FieldSeries.from_fields(fields)
    _refuse_mixed_kinds(series)
    from_grace = bool(series.whole.all()) and any(each.from_grace for each in fields)
    among_inputs["gia"] = [file for file in among_inputs["gia"] if file != settings.gia_alternative]
    corrections = chosen_corrections(settings, among_inputs, series, paths, from_grace)
    results.record_inputs([settings.subtract, *corrections.values(), settings.gia_alternative])
    results.settings = settings.model_copy(update=corrections)  # type: ignore[assignment]

    shown = _within(series, settings.start, settings.end)
    averaged = _within(series, *settings.mean_period) if settings.mean_period else shown
    used = shown | averaged
    series = series[used]
    shown = shown[used]
    weights = averaged[used] / averaged.sum()
    paths = [path for path, kept in zip(paths, used, strict=True) if kept]
    epoch = None if series.time is None else float(weights @ series.time)

    base = model = None
    if settings.subtract:
        base_path = _field_to_subtract(settings.subtract)
        if model := read_varying_model(base_path, series.max_degree):
            fields.append(DatedField(model.static, base_path.name))
        else:
            fields.append(read_monthly_field(base_path, max_degree=series.max_degree))
        series = series.cut(fields[-1].field.max_degree)
        base = FieldSeries.from_fields(fields[-1:], series.max_degree)
        epoch = epoch if base.time is None else float(base.time[0])
    elif len(paths) < 2:
        raise InputError("One field less its own mean is zero. Give more fields, or --subtract FILE.")
    if len({each.field.tide_system == "unknown" for each in fields}) > 1:
        message = "Some fields do not state their tide system, and are taken as zero tide."
        warnings.warn(message, DataWarning, stacklevel=2)

    # A subtracted field with a date is corrected like the months, over its own span.
    for note in (read(corrections[kind]) for kind, read in _NOTE_READERS.items() if kind in corrections):
        series = series.replaced(note)
        base = base if base is None or base.time is None else base.replaced(note)
    if base is None:
        origin = series.coefficients[weights > 0].mean(axis=0)
    else:
        origin = base.coefficients[0] if model is None else _at_each_month(model, series, base_path)
    changes = series.less(origin)
    if "gia" in corrections:
        alternative = read_rates(settings.gia_alternative) if settings.gia_alternative else None
        changes = changes.less_rate(
            read_rates(corrections["gia"]), epoch or 0.0, alternative, settings.gia_share
        )
    unrestored = changes[shown]
    if products := _read_products(settings.restore, series.max_degree, results):
        added = _products_of(series, products)
        if base is None:
            added -= np.tensordot(weights, added, 1)
        elif base.time is not None:
            added -= _products_of(base, products)
        changes = changes.less(-added)

    sources = _sources(paths, series)
    has_degree_1 = bool(series.coefficients[:, :, 1].any())
    baseline = _mean_in_words(series[weights > 0]) if base is None else base_path.name
    changes = changes[shown] if products else unrestored
    if base is not None:
        if base_path not in paths:
            sources += _sources([base_path], base)
            shown = np.r_[shown, False]
        weights = np.array([source.path == base_path for source in sources], float)
    return Anomalies(
        changes, unrestored, sources, shown, weights, baseline, corrections, from_grace, has_degree_1
    )


def _sources(paths: Sequence[Path], series: FieldSeries) -> list[Source]:
    sigmas = np.zeros_like(series.coefficients) if series.sigmas is None else series.sigmas
    replaced = [None] * len(paths) if series.from_notes is None else series.from_notes
    return list(map(Source, paths, sigmas, replaced))


def _mean_in_words(months: FieldSeries) -> str:
    if months.span is None:
        return f"the mean of {len(months.names)} fields"
    first, last = (iso_time(time)[:10] for time in (months.span.min(), months.span.max() - 1))
    return f"the mean of {len(months.names)} fields from {first} to {last}"


def _at_each_month(
    model: TimeVariableField, series: FieldSeries, path: Path
) -> Float[np.ndarray, "month 2 degree order"]:
    time = series.dated(f"Subtracting {path.name}, which varies in time,")
    try:
        return np.array([in_common_terms(model.at(float(middle)), series.max_degree) for middle in time])
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _products_of(
    series: FieldSeries, products: Sequence[DatedField]
) -> Float[np.ndarray, "month 2 degree order"]:
    return series.less(series.coefficients).restored(products).coefficients


def _read_fields(
    settings: SeriesOptions, others: Collection[object], results: Results
) -> tuple[list[Path], list[DatedField]]:
    """The files and their fields, in order of time if all have dates. The `others` are no fields."""
    found: dict[Path, DatedField] = {}
    first_of_span: dict[tuple[float, float] | None, DatedField] = {}
    copies = []
    paths = [path for path in monthly_field_files(settings.files) if path not in others]
    results.record_inputs(paths)
    for done, path in enumerate(paths):
        results.progress("reading", done, len(paths))
        month = read_monthly_field(path, max_degree=settings.max_degree)
        first = first_of_span.setdefault(month.span, month)
        if (
            month.span
            and first is not month
            and np.array_equal(first.field.coefficients, month.field.coefficients)
        ):
            copies.append(path)
        else:
            found[path] = month
    leave_out(copies, "another file holds the same field")
    if 0 < len(bare := [each.name for each in found.values() if each.field.c_sigma is None]) < len(found):
        message = f"{bare[0]} has no sigmas, so those of the other fields are not used either."
        warnings.warn(message, DataWarning, stacklevel=2)
    paths = list(found)
    if all(month.span for month in found.values()):
        paths.sort(key=lambda path: sum(found[path].span or ()))
    return paths, [found[path] for path in paths]


def _field_to_subtract(path: Path) -> Path:
    if len(found := monthly_field_files([path])) != 1:
        raise InputError(f"{path} holds {len(found)} fields. Give --subtract one file, or one result folder.")
    return found[0]


def _read_products(places: Sequence[Path], max_degree: int, results: Results) -> list[DatedField]:
    if not places:
        return []
    paths = monthly_field_files(places)
    results.record_inputs(paths)
    products = [read_dated_field(path, max_degree=max_degree) for path in paths]
    undated = [dataclasses.replace(each, span=None) for each in products]
    if not products or FieldSeries.from_fields(undated, 2).whole.any():
        raise InputError(
            f"{places[0]} holds whole fields, or none. Give --restore the GAD or GAC files, or a folder of them alone."
        )
    return products


def _within(series: FieldSeries, first: str | None, last: str | None) -> np.ndarray:
    if first is None and last is None:
        return np.ones(len(series.names), bool)
    time = series.dated("A period")
    inside = (time >= (gps_seconds(first) if first else -np.inf)) & (
        time < (end_of(last) if last else np.inf)
    )
    if not inside.any():
        raise InputError(
            f"No field lies in the period: they run from {iso_time(time[0])[:10]} to "
            f"{iso_time(time[-1])[:10]}. Change it."
        )
    return inside


def _refuse_mixed_kinds(series: FieldSeries) -> None:
    if (whole := series.whole).any() and not whole.all():
        raise InputError(
            f"{series[whole].names[0]} is a whole field, and {series[~whole].names[0]} holds only changes of one. "
            "Give fields of one kind."
        )
