"""gracejax thermosphere weight"""

import functools
import warnings
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np

from gracejax.commands.results import Results
from gracejax.commands.thermosphere.days import Skipped, span_of
from gracejax.data.constants import DAY
from gracejax.errors import DataWarning, InputError
from gracejax.frames import iso_time
from gracejax.io import Level1
from gracejax.io.configuration import load_settings
from gracejax.io.instruments import level1a
from gracejax.io.instruments.level1a import raw_readings
from gracejax.io.instruments.observations import preferred
from gracejax.io.instruments.weighted_product import write_weighted
from gracejax.io.level1.catalog import Catalog
from gracejax.io.text import PathLike
from gracejax.report.weighting_report import weighting_report
from gracejax.settings.thermosphere import ThermosphereWeightSettings
from gracejax.signal import TimeSeries
from gracejax.thermosphere import Weighted, weight_readings
from gracejax.thermosphere.weighting import colored_covariance, gaussian_width

_RAW, _CLOCKS = ("ACC1A", "ACT1A"), ("CLK1B", "TIM1B")


def thermosphere_weight(
    *data: PathLike | Sequence[PathLike], config: PathLike | None = None, **flags: Any
) -> dict[str, Any]:
    """Write each day's weighted 1 Hz accelerations to weighted/; returns the summary."""
    settings = load_settings(ThermosphereWeightSettings, config, {"data": data} | flags)
    products = _RAW if settings.product == "auto" else (settings.product,)
    with Results(settings, ["weighted"]) as results:
        catalog, skipped = Catalog(settings.data, products + _CLOCKS), Skipped()
        read, days = functools.lru_cache(3)(catalog.read), catalog.days
        results.record_inputs([path for day in days for path in catalog.files(day)])
        statistics: dict[str, dict[int, dict[str, Any]]] = defaultdict(dict)
        shown: dict[str, tuple[TimeSeries, TimeSeries]] = {}
        for index, start in enumerate(days):
            results.progress("days", index, len(days))
            # With the neighboring days, the filter loses nothing at midnight.
            near = {day: read(day) for day in (start - DAY, start, start + DAY) if day in days}
            tables = near.pop(start)
            names = {table.satellite or "" for table in tables if table.product in products}
            margins = [
                level1a.near(t, start) for each in near.values() for t in each if t.product in products
            ]
            for name in sorted(name for name in names if (settings.satellite or name).upper() == name):
                product = preferred(tables, products, name)[0].product
                try:
                    weighted = _weighted([*tables, *filter(len, margins)], product, name, start, settings)
                except InputError as error:
                    skipped.add(f"{iso_time(start)[:10]}, {product} of {name}: {error}")
                    continue
                write_weighted(results.path("weighted"), name, weighted)
                sigma, lags = np.sqrt(weighted.variance), weighted.covariance.shape[2]
                statistics[name][start] = {"values": len(sigma), "median_sigma": np.median(sigma, axis=0)}
                shown.setdefault(name, (weighted.values, TimeSeries(start, weighted.values.offset, sigma)))
        if not (statistics or skipped.reasons):
            whose = f" of {settings.satellite}" if settings.satellite else ""
            skipped.add(
                f"There is no {' or '.join(products)}{whose}. Give Level-1A data, which are at 10 Hz."
            )
        skipped.settle(bool(statistics))
        colored = colored_covariance(settings.cutoff, lags)
        summary = span_of([start for each in statistics.values() for start in each]) | {
            "filter_sigma": gaussian_width(settings.cutoff),
            "colored_sigma": np.sqrt(colored[:, 0]),
            "satellites": {
                name: {
                    "values": sum(day["values"] for day in each.values()),
                    "median_sigma": np.median([day["median_sigma"] for day in each.values()], axis=0),
                }
                for name, each in statistics.items()
            },
        }
        daily = {
            name: {iso_time(s)[:10]: day for s, day in each.items()} for name, each in statistics.items()
        }
        arrays = {"satellites": daily, "colored_covariance": colored}
        return results.finish(summary, arrays, lambda: weighting_report(summary, shown))


def _weighted(
    tables: Sequence[Level1], product: str, name: str, start: int, settings: ThermosphereWeightSettings
) -> Weighted:
    if (readings := raw_readings(tables, product, name, start)) is None:
        raise InputError("No record holds linear accelerations. Get the file again.")
    values, covariance = weight_readings(readings, settings)
    today = slice(*np.searchsorted(values.offset, [0, DAY]))
    if not len(values[today]):
        raise InputError("The readings fill no filter's length on that day. Give a longer series.")
    if not preferred(tables, ["CLK1B"], name):
        warnings.warn(
            f"{iso_time(start)[:10]}: {name} has no CLK1B, so its times are the receiver's. Add the Level-1B archive.",
            DataWarning,
            stacklevel=2,
        )
    return Weighted(values[today], covariance[today])
