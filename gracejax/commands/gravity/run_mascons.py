"""gracejax mascons"""

from collections.abc import Sequence
from typing import Any

from scipy import sparse

from gracejax.commands.gravity.anomalies import read_anomalies
from gracejax.commands.gravity.regional_series import basin_curves, invert, read_regions, trend_model
from gracejax.commands.gravity.series_files import write_grids, write_series
from gracejax.commands.results import Results
from gracejax.io.configuration import load_settings
from gracejax.io.fields.mascon_centers import read_mascon_centers
from gracejax.io.fields.outlines import read_basins
from gracejax.io.text import PathLike
from gracejax.mass import Mascons, MasconSolution
from gracejax.report.mascon_report import mascon_report
from gracejax.report.series_figures import Timeline
from gracejax.settings.mascons import MasconSettings


def mascons(
    *files: PathLike | Sequence[PathLike], config: PathLike | None = None, **flags: Any
) -> dict[str, Any]:
    """Write the water heights of mascons as mascons.nc, and regions as series.csv; returns the summary."""
    settings = load_settings(MasconSettings, config, {"files": files} | flags)
    with Results(settings, ["mascons.nc", "series.csv"]) as results:
        results.record_inputs([settings.centers, settings.polygons])
        layout = _layout(settings)
        regions = read_regions(settings, settings.basins or settings.polygons, results)
        anomalies = read_anomalies(settings, results)
        series = anomalies.series
        shares = sparse.csr_array(sparse.vstack([layout.shares, regions.shares]))
        found, from_normals = invert(settings, anomalies, shares, results)
        solution = MasconSolution.from_masses(layout, series, found, settings.density)

        variables = solution.variables()
        write_grids(
            results,
            "mascons.nc",
            "Equivalent water height of mascons",
            variables,
            anomalies,
            settings,
            filter="none: a global inversion with adapted priors",
            degrees=f"0 to {min(series.max_degree, settings.inversion_degree)}",
        )
        of_regions = found[len(layout) :]
        curves = basin_curves(regions, of_regions, settings)
        summary, arrays = write_series(
            results, anomalies, settings, curves, found.weights, regions, of_regions if curves else None
        )
        summary |= {
            "cells": int(layout.cell.max()) + 1,
            "mascons": len(layout),
            "land_mascons": int(layout.on_land.sum()),
            "weights": "normals" if from_normals else "sigmas",
        }
        arrays |= {name: values for name, (_, values, _) in variables.items() if name.startswith("mascon_")}
        timeline = Timeline(series, found.weights, trend_model(settings, anomalies))
        return results.finish(summary, arrays, lambda: mascon_report(timeline, solution, curves, summary))


def _layout(settings: MasconSettings) -> Mascons:
    size = 1e3 * settings.cell_size
    if settings.centers:
        layout = Mascons.from_centers(*read_mascon_centers(settings.centers), size)
    elif settings.polygons:
        layout = Mascons.from_polygons(read_basins(settings.polygons), size)
    else:
        layout = Mascons.equal_area(size)
    return layout.split_at_coasts() if settings.split_coasts else layout
