"""What `mass` and `mascons` both write: the table of series, the NetCDF file, and how the series was made."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from gracejax.commands.gravity.anomalies import Anomalies
from gracejax.commands.gravity.regional_series import Regions
from gracejax.commands.results import Results
from gracejax.data.constants import DAY
from gracejax.errors import DataWarning
from gracejax.frames import gps_seconds, iso_time
from gracejax.io.fields.corrections import CORRECTIONS
from gracejax.io.tables import Variable, write_csv, write_netcdf
from gracejax.mass import MonthWeights, RegionalMass
from gracejax.mass.grids import TIME_UNITS, Variables
from gracejax.report.series_figures import Curve
from gracejax.settings.mass import SeriesOptions


def applied_corrections(anomalies: Anomalies, settings: SeriesOptions) -> dict[str, str]:
    """The file of each correction, or "none"."""
    applied = {
        kind: path.name if (path := anomalies.corrections.get(kind)) else "none" for kind in CORRECTIONS
    }
    if "gia" in anomalies.corrections:
        second = settings.gia_alternative
        applied["gia_error"] = (
            f"its difference from {second.name}" if second else f"{settings.gia_share:.0%} of its effect"
        )
    return applied | {"restore": ", ".join(path.name for path in settings.restore) or "none"}


def write_grids(
    results: Results,
    name: str,
    title: str,
    variables: Variables,
    anomalies: Anomalies,
    settings: SeriesOptions,
    **further: str,
) -> None:
    """Stage a NetCDF file, with attributes that say how it was made."""
    series = anomalies.series
    corrections = applied_corrections(anomalies, settings)
    attributes = {
        "source_fields": "\n".join(series.names),
        "corrections": "\n".join(f"{kind}: {file}" for kind, file in corrections.items()),
        "baseline": anomalies.baseline,
        "reference_ellipsoid": "GRS80, with geodetic latitudes",
        "water_density": f"{settings.density:g} kg m-3",
    }
    if series.span is not None:
        attributes["time_coverage_start"] = iso_time(series.span.min())[:19]
        attributes["time_coverage_end"] = iso_time(series.span.max())[:19]
    if settings.step:
        days = np.array([gps_seconds(day) / DAY for day in settings.step])
        variables = variables | {
            "step": (("step",), days, {"long_name": "time of the step", "units": TIME_UNITS})
        }
    described = {key: Variable(*parts) for key, parts in variables.items()}
    write_netcdf(results.path(name), title, described, **attributes, **further)


def write_series(
    results: Results,
    anomalies: Anomalies,
    settings: SeriesOptions,
    curves: Sequence[Curve],
    weights: MonthWeights,
    regions: Regions,
    found: RegionalMass | None,
) -> tuple[dict[str, Any], dict[str, Any]]:
    """Stage series.csv, and return what the summary and result.h5 say of the series."""
    series = anomalies.series
    dates = None if series.time is None else [iso_time(middle)[:10] for middle in series.time]
    values = {f"{curve.name} ({curve.unit})": curve.values for curve in curves}
    sigmas = {
        f"{curve.name} sigma ({curve.unit})": curve.sigma for curve in curves if curve.sigma is not None
    }
    further = {}
    for curve in curves:
        for unit, factor in curve.factors.items():
            further[f"{curve.name} ({unit})"] = factor * curve.values
            further[f"{curve.name} sigma ({unit})"] = factor * curve.sigma  # type: ignore[operator]
        if curve.noise is not None:
            further[f"{curve.name} noise ({curve.unit})"] = curve.noise
    columns = {"file": series.names} | ({"date": dates} if dates else {})
    # A basin may be named like a column of another, as "Nile sigma" beside "Nile".
    repeated = values.keys() & (sigmas | further).keys()
    own = {f"{head} as named" if head in repeated else head: column for head, column in values.items()}
    write_csv(results.path("series.csv"), {**columns, **own, **sigmas, **further})

    outliers = [(series.names[month], weights.excess[month]) for month in np.flatnonzero(weights.outliers)]
    if outliers:
        listed = ", ".join(f"{name} ({excess:.0f} times)" for name, excess in outliers)
        warnings.warn(
            f"Weighted down, as they lie far outside their errors: {listed}.", DataWarning, stacklevel=2
        )
    summary = {
        "fields": len(series.names),
        "dates": dates,
        "baseline": anomalies.baseline,
        "corrections": applied_corrections(anomalies, settings),
        "noise_factor": weights.noise_factor,
        "outliers": [name for name, _ in outliers] or None,
        "taken_to_the_coast": regions.to_coast or None,
        "basins": {curve.name: curve.facts for curve in curves if curve.unit == "Gt"},
    }
    arrays = {
        "names": series.names,
        "gps_time": series.time,
        "gps_span": series.span,
        "noise_factor": weights.noise_factor,
        "series_names": np.array(list(values), str),
        "series": list(values.values()),
        "series_sigmas": list(sigmas.values()) or None,
        "basin_budget": found and {part: each.T for part, each in found.budget._asdict().items()},
    }
    return summary, arrays
