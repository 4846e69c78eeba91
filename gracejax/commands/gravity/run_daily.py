"""gracejax daily"""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np

from gracejax.commands.gravity.solution_files import normals_files, read_monthly_field
from gracejax.commands.results import Results
from gracejax.data.constants import DAY
from gracejax.errors import InputError
from gracejax.forces import ShortPeriodProcess
from gracejax.frames import iso_time
from gracejax.io import write_gravity_field
from gracejax.io.choice import monthly_field_files
from gracejax.io.configuration import load_settings
from gracejax.io.normals_file import read_normals
from gracejax.io.text import PathLike
from gracejax.mass import FieldSeries
from gracejax.recovery.daily_fields import DailyProcess, daily_fields
from gracejax.report.daily_report import daily_report
from gracejax.settings.daily import DailySettings


def daily(
    *normals: PathLike | Sequence[PathLike], config: PathLike | None = None, **flags: Any
) -> dict[str, Any]:
    """Write a smoothed gravity field for each day of the saved normals, as `<date>.gfc`; returns the summary."""
    settings = load_settings(DailySettings, config, {"normals": normals} | flags)
    with Results(settings) as results:
        files, starts, saved = normals_files(settings.normals, results), [], []
        for done, file in enumerate(files):
            results.progress("reading", done, len(files))
            part = read_normals(file)
            if part.end - part.start != DAY:
                raise InputError(
                    f"{file} holds the normals of several days. Give those of recover --save-normals."
                )
            starts.append(part.start)
            variance = part.short_period_variance
            saved.append(None if variance is None else np.asarray(part.numbering.unpack(variance))[0, :, 0])
        process, source = _process(settings, saved, results)
        process = process.up_to(min(settings.max_degree, part.numbering.max_degree))
        fields = daily_fields(lambda k: read_normals(files[k]), starts, process, results.progress)
        dates = [iso_time(start)[:10] for start in fields]
        for date, field in zip(dates, fields.values(), strict=True):
            comment = (
                "The mean field of one day from a Kalman smoother. The sigmas of all days are correlated."
            )
            write_gravity_field(results.path(f"{date}.gfc"), field, f"gracejax_{date}", comment)
        coefficients = np.array([field.coefficients for field in fields.values()])
        sigmas = np.array([[field.c_sigma, field.s_sigma] for field in fields.values()])
        summary = {
            "start": dates[0],
            "end": dates[-1],
            "days": len(dates),
            "max_degree": coefficients.shape[-1] - 1,
            "process": source,
        }
        arrays = {
            "gps_time": np.array(list(fields)) + DAY / 2,
            "coefficients": coefficients,
            "sigmas": sigmas,
            "process": dataclasses.asdict(process),
        }
        return results.finish(
            summary, arrays, lambda: daily_report(dates, coefficients, sigmas, process, source)
        )


def _process(
    settings: DailySettings, saved: Sequence[np.ndarray | None], results: Results
) -> tuple[DailyProcess, str]:
    """The process, and where it comes from. `saved` are the variances by degree that each file of normals holds."""
    if settings.series:
        paths = monthly_field_files(settings.series)
        results.record_inputs(paths)
        series = FieldSeries.from_fields(
            [read_monthly_field(p, max_degree=settings.max_degree) for p in paths]
        )
        order = np.argsort(time := series.dated("--series"))
        return DailyProcess.of_series(time[order], series.coefficients[order]), "estimated from a series"
    law = ShortPeriodProcess(
        settings.level or 1.0, settings.slope, settings.max_degree, settings.correlation_time
    )
    stated = DailyProcess.of_law(law)
    if settings.level is not None:
        return stated, "stated"
    if any(each is None for each in saved):
        raise InputError(
            "Not all of the normals say how much the field varies. Give --level or --series, or save them with "
            "recover --short-period-degree 20."
        )
    size = min(len(stated.sigma), *(len(each) for each in saved if each is not None))
    sigma = np.sqrt(np.mean([each[:size] for each in saved if each is not None], axis=0))
    return DailyProcess(sigma, stated.memory[:size]), "saved with the normals"
