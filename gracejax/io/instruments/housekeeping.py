"""What a day's housekeeping products say of a satellite: mass, thruster firings and sensor temperature."""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Float

from gracejax.io.instruments import preprocessed
from gracejax.io.instruments.observations import preferred
from gracejax.io.level1.table import Level1
from gracejax.signal import TimeSeries

MASS_PRODUCTS = ("MAS1B",)
THRUSTER_PRODUCTS = ("THR1B",)
TEMPERATURE_PRODUCTS = ("AHK1B",)
_LEAST_MASS = 100.0  # kg; below, MAS1B tells of the gas alone


def _carried(tables: Sequence[Level1], names: Sequence[str], start: int) -> TimeSeries | None:
    """The first of the columns `names` that has values, from the records that carry it."""
    for name in names:
        parts = [t.series(name)[~np.ma.getmaskarray(t[name])] for t in tables if name in t]
        if any(map(len, parts)):
            return TimeSeries.merge(parts, start)
    return None


def mass_of(tables: Sequence[Level1], satellite: str) -> float | None:
    """The day's mass (kg). None for GRACE-FO, whose MAS1B holds the gas in the tanks alone."""
    series = _carried(preferred(tables, MASS_PRODUCTS, satellite), ("mass_thr", "mass_tnk"), 0)
    mass = 0.0 if series is None else float(np.median(series.values))
    return mass if mass > _LEAST_MASS else None


def firings_of(tables: Sequence[Level1], satellite: str, start: int) -> Float[np.ndarray, "firing 2"]:
    """When each firing begins and ends, in seconds after `start`."""
    found = (
        preprocessed.firings_of(table, start) for table in preferred(tables, THRUSTER_PRODUCTS, satellite)
    )
    firings = np.concatenate([np.zeros((0, 2)), *found])
    return firings[firings[:, 1] > firings[:, 0]]


def temperature_of(tables: Sequence[Level1], satellite: str, start: int) -> TimeSeries | None:
    """The temperature (degrees Celsius) of the accelerometer's sensor unit."""
    return _carried(preferred(tables, TEMPERATURE_PRODUCTS, satellite), ("tesu", "TFEEU_IF"), start)
