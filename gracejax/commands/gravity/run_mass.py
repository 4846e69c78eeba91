"""gracejax mass"""

import dataclasses
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from gracejax.commands.gravity.anomalies import Anomalies, read_anomalies
from gracejax.commands.gravity.regional_series import (
    basin_curves,
    invert,
    read_regions,
    terms_by_name,
    trend_model,
)
from gracejax.commands.gravity.series_files import write_grids, write_series
from gracejax.commands.gravity.solution_files import saved_normals, warn_of_unsaved_normals
from gracejax.commands.results import Results
from gracejax.errors import DataWarning, InputError
from gracejax.io.configuration import load_settings
from gracejax.io.text import PathLike
from gracejax.mass import FieldErrors, Filter, WaterHeight, suitable_filter
from gracejax.mass.uncertainty import anomaly_variance
from gracejax.mass.water import Heights, SourceErrors
from gracejax.report.mass_report import mass_report
from gracejax.report.series_figures import Curve, Timeline
from gracejax.settings.mass import MassSettings


def mass(
    *files: PathLike | Sequence[PathLike], config: PathLike | None = None, **flags: Any
) -> dict[str, Any]:
    """Write water height as water_height.nc, and regions and points as series.csv; returns the summary."""
    settings = load_settings(MassSettings, config, {"files": files} | flags)
    with Results(settings, ["water_height.nc", "series.csv"]) as results:
        regions = read_regions(settings, settings.basins, results)
        anomalies = read_anomalies(settings, results)
        series = anomalies.series
        model = trend_model(settings, anomalies)
        water = WaterHeight(series.max_degree, _filter(settings, anomalies), settings.density)
        found = None
        if regions.names:
            found, _ = invert(settings, anomalies, regions.shares, results, settings.min_degree or 1)

        kinds: set[str] = set()
        errors = _errors(anomalies, water, settings, results, kinds)
        heights = water.heights(series, np.reshape(settings.point, (-1, 2)), errors, model)
        uncertainty = " and ".join(sorted(kinds)) or "none"
        write_grids(
            results,
            "water_height.nc",
            "Equivalent water height",
            heights.grids.variables(),
            anomalies,
            settings,
            filter=str(water.filter),
            degrees=f"{water.filter.min_degree} to {series.max_degree}",
            uncertainty=uncertainty,
        )

        points = _point_curves(heights, settings)
        curves = points + ([] if found is None else basin_curves(regions, found, settings))
        summary, arrays = write_series(results, anomalies, settings, curves, heights.weights, regions, found)
        summary |= {
            "min_degree": water.filter.min_degree,
            "max_degree": series.max_degree,
            "filter": str(water.filter),
            "uncertainty": uncertainty,
            "sigma_factor": errors.sigma_factor if errors and "sigmas" in kinds else None,
            "points": [point.values for point in points],
            "point_sigmas": None if errors is None else [point.sigma for point in points],
            "point_fits": [point.facts for point in points],
        }
        arrays["water_height_coefficients"] = water.coefficients(series.coefficients)
        timeline = Timeline(series, heights.weights, model)
        return results.finish(summary, arrays, lambda: mass_report(timeline, heights.grids, curves, summary))


def _filter(settings: MassSettings, anomalies: Anomalies) -> Filter:
    min_degree = settings.min_degree
    if min_degree is None:
        min_degree = 1 if "tn13" in anomalies.corrections else 2
    if min_degree > (max_degree := anomalies.series.max_degree):
        raise InputError(f"The fields end at degree {max_degree}, below --min-degree {min_degree}. Lower it.")
    if settings.unfiltered or settings.gaussian is not None or settings.ddk or settings.destripe:
        return Filter(1e3 * (settings.gaussian or 0.0), settings.destripe, settings.ddk, min_degree)
    return suitable_filter(anomalies.series, min_degree)


def _point_curves(heights: Heights, settings: MassSettings) -> list[Curve]:
    return [
        Curve(
            f"point {latitude:g} {longitude:g}",
            "m",
            heights.points[:, index],
            None if heights.point_sigmas is None else heights.point_sigmas[:, index],
            terms_by_name(heights.point_fits, index),
            {},
        )
        for index, (latitude, longitude) in enumerate(settings.point)
    ]


def _errors(
    anomalies: Anomalies, water: WaterHeight, settings: MassSettings, results: Results, kinds: set[str]
) -> SourceErrors | None:
    """The errors of the sources, if they have any. As each month's are read, their kind is added to `kinds`."""
    series = anomalies.unrestored
    if series.sigmas is None:
        return None
    if settings.normals:
        warn_of_unsaved_normals([source.path for source in anomalies.sources])

    def of_source(number: int) -> FieldErrors:
        results.progress("uncertainties", number, len(anomalies.sources))
        source = anomalies.sources[number]
        errors = FieldErrors(source.sigma)
        if settings.normals and saved_normals(source.path):
            full = source.full_errors(results)
            if full.covariance is None:
                warnings.warn(
                    f"{source.path} is not the solution of its saved normals alone, as after --regularization. Its "
                    "sigmas are used, without correlations.",
                    DataWarning,
                    stacklevel=2,
                )
            else:
                errors = full
        if anomalies.shown[number]:
            kinds.add("sigmas" if errors.normal_matrix is None else "full covariance")
        return errors

    factor = 1.0
    if len(series.names) >= 3:
        factor = water.sigma_factor(series)
    elif anomalies.from_grace:  # whose open ocean holds little signal, but the noise of the baseline too
        variance = anomaly_variance(
            np.array([source.sigma**2 for source in anomalies.sources]), anomalies.weights
        )
        factor = water.sigma_factor(dataclasses.replace(series, sigmas=np.sqrt(variance[anomalies.shown])))
    # GRACE's sigmas lack the correlations, so they can overstate what a filter passes. Others are not doubted so.
    factor = max(factor, 0.5 if anomalies.from_grace else 1.0)
    return SourceErrors(of_source, anomalies.shown, anomalies.weights, factor)
