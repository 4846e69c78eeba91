"""The regions of `mass` and `mascons`: which they are, their inversion, and their series."""

import dataclasses
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from gracejax.commands.gravity.anomalies import Anomalies
from gracejax.commands.gravity.series_corrections import require_corrections
from gracejax.commands.gravity.solution_files import saved_normals, warn_of_unsaved_normals
from gracejax.commands.results import Results
from gracejax.errors import DataWarning, InputError
from gracejax.frames import gps_seconds
from gracejax.io.fields.outlines import read_basins, with_distinct_names
from gracejax.mass import Basin, RegionalMass, TrendModel, estimate_mass
from gracejax.mass.basins import coverages
from gracejax.mass.ice_sheets import out_to_the_coast
from gracejax.mass.split_series import KILOGRAMS_PER_GIGATON
from gracejax.recovery.memory import available_memory
from gracejax.report.series_figures import ALL_BASINS, Curve
from gracejax.settings.mass import SeriesOptions

_FRESH_WATER = 1000.0  # kg/m^3; sea level is given for this, as is customary


class Regions(NamedTuple):
    """The named regions, then all basins together if there are several, and then each basin."""

    names: list[str]
    shares: sparse.csr_array
    """Of each pixel (column) in each region (row)."""
    to_coast: list[str]
    """The basins that were taken out to the coast."""


def read_regions(settings: SeriesOptions, outlines: Path | None, results: Results) -> Regions:
    named = [Basin.named(name) for name in dict.fromkeys(settings.region)]
    names = [basin.name for basin in named]
    if outlines is None:
        return Regions(names, coverages(named), [])
    results.progress("basins", 0, 1)
    parts = [outlines.with_suffix(suffix) for suffix in (".shx", ".dbf", ".prj")] * (
        outlines.suffix == ".shp"
    )
    results.record_inputs([outlines, *parts])
    basins = read_basins(outlines)
    names += [ALL_BASINS] * (len(basins) > 1)
    basins = with_distinct_names(basins, names)
    shares = coverages(basins)
    grown = np.zeros(len(basins), bool)
    if settings.to_coast:
        shares, grown = out_to_the_coast(basins, shares)
    union = [sparse.csr_array(np.minimum(shares.sum(axis=0), 1)[None])] * (len(basins) > 1)
    return Regions(
        names + [basin.name for basin in basins],
        sparse.csr_array(sparse.vstack([coverages(named), *union, shares])),
        [basin.name for basin, has_grown in zip(basins, grown, strict=True) if has_grown],
    )


def trend_model(settings: SeriesOptions, anomalies: Anomalies) -> TrendModel:
    """The terms to fit. If the months cannot give those that were asked for, that is said before any work."""
    model = TrendModel(
        settings.acceleration, settings.tidal_alias, [float(gps_seconds(day)) for day in settings.step]
    )
    if model != TrendModel():
        time = anomalies.series.dated("A fit")
        model.estimator(time, np.ones(len(time)))
    return model


def invert(
    settings: SeriesOptions,
    anomalies: Anomalies,
    shares: sparse.csr_array,
    results: Results,
    min_degree: int = 1,
) -> tuple[RegionalMass, bool]:
    """The masses of these regions from `min_degree` on, and whether normal matrices have weighted the fields."""
    model = trend_model(settings, anomalies)
    series = anomalies.series
    max_degree = min(series.max_degree, settings.inversion_degree)
    if anomalies.from_grace and model.can_fit(series.time):
        require_corrections(settings, anomalies.corrections)
    unobserved = np.s_[:, :, 1 : max(min_degree, 1 if anomalies.has_degree_1 else 2)]
    if series.coefficients[unobserved].any():
        series = dataclasses.replace(series, coefficients=series.coefficients.copy())
        series.coefficients[unobserved] = 0
    months = [source for source, shown in zip(anomalies.sources, anomalies.shown, strict=True) if shown]
    from_normals = settings.normals and _all_have_normals([month.path for month in months])
    _check_memory(max_degree, from_normals)
    found = estimate_mass(
        series,
        shares,
        (lambda month: months[month].full_errors(results)) if from_normals else None,
        baseline=None if anomalies.weights[~anomalies.shown].any() else anomalies.weights[anomalies.shown],
        model=model,
        max_degree=max_degree,
        progress=results.progress,
    )
    return found, from_normals


def _all_have_normals(paths: Sequence[Path]) -> bool:
    warn_of_unsaved_normals(paths)
    lacking = [path for path in paths if not saved_normals(path)]
    if 0 < len(lacking) < len(paths):
        message = f"{lacking[0]} has no saved normals, so all fields are weighted by their sigmas."
        warnings.warn(message, DataWarning, stacklevel=2)
    return not lacking


def _check_memory(max_degree: int, from_normals: bool) -> None:
    """Raise `InputError` unless memory holds the square matrices that the inversion needs at once."""
    needed = 8 * (9 if from_normals else 4) * (max_degree + 1) ** 4
    if needed > (available := available_memory()):
        raise InputError(
            f"An inversion to degree {max_degree} needs {needed / 1e9:.1f} GB of memory, and "
            f"{available / 1e9:.1f} GB are available. Lower --inversion-degree."
        )


def terms_by_name(
    fit: Mapping[str, np.ndarray], index: int, unit: str = "", factor: float = 1.0
) -> dict[str, Any]:
    """One series' terms of a fit, times the `factor`, with the `unit` after each name."""
    return {
        name if name.endswith("day") else name + unit: (
            values[..., index] * (1 if name.endswith("day") else factor)
        ).tolist()
        for name, values in fit.items()
    }


def basin_curves(regions: Regions, found: RegionalMass, settings: SeriesOptions) -> list[Curve]:
    """Each region's series in Gt, with the factors to cm of water, and for the ocean to mm of sea level."""
    fit = {} if found.fit is None else found.fit.by_name()
    sigma = found.sigma
    curves = []
    for index, (name, area) in enumerate(zip(regions.names, found.area, strict=True)):
        factors = {"cm": 100 * KILOGRAMS_PER_GIGATON / (settings.density * area)}
        if name == "ocean" and name in settings.region:
            factors["mm"] = 1000 * KILOGRAMS_PER_GIGATON / (_FRESH_WATER * area)
        facts: dict[str, Any] = {"area": area}
        for unit, factor in ({"gt": 1.0} | factors).items():
            facts |= terms_by_name(fit, index, f"_{unit}", factor)
        if found.trend_budget is not None:
            facts["trend_budget_gt"] = {
                part: each[index] for part, each in found.trend_budget._asdict().items()
            }
        facts["month_budget_gt"] = {
            part: np.median(each[:, index]) for part, each in found.budget._asdict().items()
        }
        noise = found.budget.noise[:, index]
        curves.append(
            Curve(
                name,
                "Gt",
                found.mass[:, index],
                sigma[:, index],
                facts,
                factors,
                noise,
                regions.shares[[index]],
            )
        )
    return curves
