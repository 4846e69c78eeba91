"""gracejax mass"""

import dataclasses
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from gracejax.commands.results import Results
from gracejax.data.constants import DAY
from gracejax.errors import DataWarning, InputError
from gracejax.frames import gps_seconds, iso_time
from gracejax.frames.time import end_of
from gracejax.gravity import gaussian_weights
from gracejax.gravity.surface import LATITUDE, LONGITUDE, surface_grid, water_height_factors
from gracejax.io.choice import monthly_field_files
from gracejax.io.configuration import load_settings
from gracejax.io.fields.any_format import read_dated_field
from gracejax.io.fields.geojson import read_basins
from gracejax.io.fields.technical_notes import read_geocenter, read_zonals
from gracejax.io.tables import Variable, write_csv, write_netcdf
from gracejax.io.text import PathLike
from gracejax.mass import DatedField, FieldSeries, basin_series, destripe, fit_trend
from gracejax.mass.series import in_common_terms
from gracejax.mass.trends import can_fit
from gracejax.report.mass_report import mass_report
from gracejax.settings.mass import MassSettings


def mass(
    *files: PathLike | Sequence[PathLike], config: PathLike | None = None, **flags: Any
) -> dict[str, Any]:
    """Write water height as water_height.nc and series.csv; returns the summary."""
    settings = load_settings(MassSettings, config, {"files": files} | flags)
    with Results(settings, ["water_height.nc", "series.csv"]) as results:
        paths = monthly_field_files(settings.files)
        results.record_inputs(
            [*paths, settings.subtract, settings.tn13, settings.tn14, settings.gia, settings.basins]
        )
        fields = []
        for done, path in enumerate(paths):
            results.progress("reading", done, len(paths))
            fields.append(read_dated_field(path, max_degree=settings.max_degree))
        series = _anomalies(fields, settings)
        time, degree = series.time, np.arange(series.max_degree + 1)
        min_degree = 2 - bool(settings.tn13) if settings.min_degree is None else settings.min_degree
        if min_degree > series.max_degree:
            raise InputError(
                f"The fields end at degree {series.max_degree}, below --min-degree {min_degree}. Lower it."
            )
        weights = (gaussian_weights(series.max_degree, 1e3 * settings.gaussian) * (degree >= min_degree))[
            :, None
        ]
        factors = water_height_factors(series.max_degree, settings.density)[:, None]

        def smooth(height: np.ndarray) -> np.ndarray:
            return weights * (destripe(height / factors) * factors if settings.destripe else height)

        height = smooth(series.coefficients * factors)
        grids = np.array([surface_grid(month, LATITUDE, LONGITUDE) for month in height])
        points = [
            [float(surface_grid(month, *np.radians(point)[:, None])[0, 0]) for month in height]
            for point in settings.point
        ]
        columns: dict[str, Any] = {
            f"point {lat:g} {lon:g} (m)": values
            for (lat, lon), values in zip(settings.point, points, strict=True)
        }
        fitted = time is not None and can_fit(time)

        def fit(values: Any, unit: str = "") -> dict[str, float]:
            terms = fit_trend(time, np.asarray(values))._asdict() if time is not None and fitted else {}
            return {key + unit * (not key.endswith("day")): float(value) for key, value in terms.items()}

        basins = {}
        if settings.basins:
            results.progress("basins", 0, 1)
            for name, (gigatons, facts) in _basin_masses(height, smooth, settings.basins, settings).items():
                columns[f"{name} (Gt)"], basins[name] = gigatons, facts | fit(gigatons, "_gt")

        dates = None if time is None else [iso_time(middle)[:10] for middle in time]
        write_csv(
            results.path("series.csv"),
            {"file": series.names, **({"date": dates} if dates else {}), **columns},
        )
        maps = fit_trend(time, grids) if time is not None and fitted else None
        write_netcdf(
            results.path("water_height.nc"), "Equivalent water height", _variables(time, grids, maps)
        )
        summary = {
            "fields": len(height),
            "min_degree": min_degree,
            "max_degree": series.max_degree,
            "dates": dates,
            "points": points,
            "point_fits": [fit(values) for values in points],
            "basins": basins,
        }
        arrays = {
            "names": series.names,
            "gps_time": time,
            "water_height_coefficients": height,
            "series_names": np.array(list(columns), str),
            "series": list(columns.values()),
        }
        return results.finish(
            summary, arrays, lambda: mass_report(series, grids, maps, columns, basins, settings)
        )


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
    """Whole fields hold the Earth's flattening, and de-aliasing products and anomalies do not."""
    whole = np.abs(series.coefficients[:, 0, 2:3, 0]).sum(axis=1) > 1e-4
    if whole.any() and not whole.all():
        raise InputError(
            f"{series[whole].names[0]} is a whole field, and {series[~whole].names[0]} holds only changes of one. "
            "Give fields of one kind."
        )


def _anomalies(fields: list[DatedField], settings: MassSettings) -> FieldSeries:
    """The fields of the period, corrected, less the field or the mean to subtract."""
    series = FieldSeries.from_fields(fields)
    _refuse_mixed_kinds(series)
    shown = _within(series, settings.start, settings.end)
    averaged = _within(series, *settings.mean_period) if settings.mean_period else shown
    series, shown, averaged = series[shown | averaged], shown[shown | averaged], averaged[shown | averaged]
    notes = [
        read(path) for read, path in ((read_geocenter, settings.tn13), (read_zonals, settings.tn14)) if path
    ]
    middle = None if series.time is None else float(series.time[averaged].mean())
    for note in notes:
        series = series.replaced(note)
    if settings.subtract:
        other = read_dated_field(settings.subtract, middle, series.max_degree)
        fields = [*fields, other]
        series = series.cut(other.field.max_degree)
        base = FieldSeries.from_fields([other], series.max_degree)
        for note in notes if base.time is not None else ():  # another month is corrected like the rest
            base = base.replaced(note)
        origin, middle = base.coefficients[0], middle if base.time is None else float(base.time[0])
    elif len(series.names) < 2:
        raise InputError("One field less its own mean is zero. Give more fields, or --subtract FILE.")
    else:
        origin = series.coefficients[averaged].mean(axis=0)
    if len({each.field.tide_system == "unknown" for each in fields}) > 1:
        warnings.warn(
            "Some fields do not state their tide system, and are taken as zero tide.",
            DataWarning,
            stacklevel=2,
        )
    series = series.less(origin)[shown]
    if settings.gia is None:
        return series
    rate = read_dated_field(settings.gia).field
    if np.abs(in_common_terms(dataclasses.replace(rate, tide_system="unknown"), 2)[:, 2]).max() > 1e-8:
        raise InputError(
            f"{settings.gia} holds a whole field. Give --gia the rates of the coefficients per year."
        )
    return series.less_rate(rate, middle or 0.0)


def _basin_masses(
    height: np.ndarray, smooth: Callable[[np.ndarray], np.ndarray], path: Path, settings: MassSettings
) -> dict[str, tuple[np.ndarray, dict[str, float]]]:
    """By name, the series in gigatons with area and scale factor; the sum comes first if there are several."""
    basins = read_basins(path)
    found = basin_series(height, smooth, basins, 1e3 * settings.sea_margin)
    gigatons = found.height * found.area * settings.density / 1e12
    total = {"all basins": (gigatons.sum(axis=1), {"area": found.area.sum()})} if len(basins) > 1 else {}
    return total | {
        basin.name: (gigatons[:, i], {"area": found.area[i], "scale_factor": found.scale_factor[i]})
        for i, basin in enumerate(basins)
    }


def _variables(time: np.ndarray | None, grids: np.ndarray, maps: Any) -> dict[str, Variable]:
    if time is None:
        axis, first = (
            "field",
            Variable(("field",), np.arange(len(grids), dtype=np.int32), {"long_name": "row of series.csv"}),
        )
    else:
        axis, first = (
            "time",
            Variable(
                ("time",), time / DAY, {"standard_name": "time", "units": "days since 2000-01-01 12:00:00"}
            ),
        )
    variables = {
        axis: first,
        "lat": Variable(
            ("lat",), np.degrees(LATITUDE).round(6), {"standard_name": "latitude", "units": "degrees_north"}
        ),
        "lon": Variable(
            ("lon",), np.degrees(LONGITUDE).round(6), {"standard_name": "longitude", "units": "degrees_east"}
        ),
        "water_height": Variable(
            (axis, "lat", "lon"),
            grids.astype(np.float32),
            {"long_name": "equivalent water height", "units": "m"},
        ),
    }
    units = {
        "trend": "m year-1",
        "annual_amplitude": "m",
        "annual_peak_day": "1",
        "semiannual_amplitude": "m",
    }
    for name, unit in units.items() if maps else ():
        variables[name] = Variable(
            ("lat", "lon"), getattr(maps, name), {"long_name": name.replace("_", " "), "units": unit}
        )
    return variables
