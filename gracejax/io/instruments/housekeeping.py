"""What a day's housekeeping products say of a satellite: mass, thruster firings and sensor temperature."""

import dataclasses
from collections.abc import Sequence

import numpy as np
from jaxtyping import Float, Int

from gracejax.io.instruments.observations import preferred
from gracejax.io.ledger import Verdict, note
from gracejax.io.level1.table import Level1
from gracejax.sensors import Observations, SatelliteData
from gracejax.signal import TimeSeries

MASS_PRODUCTS = ("MAS1B",)
THRUSTER_PRODUCTS = ("THR1B",)
TEMPERATURE_PRODUCTS = ("AHK1B",)
_ORBIT_THRUSTER = 6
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


def _thruster_of(column: str) -> int:
    """The pair of attitude thrusters (0 to 5) whose on-time this column holds, or 6 for an orbit thruster.

    GRACE numbers the columns 1 to 14, through both branches and then the orbit thrusters.
    """
    number = int(column.rpartition("_")[2])
    return (
        _ORBIT_THRUSTER if "orb" in column or number > 2 * _ORBIT_THRUSTER else (number - 1) % _ORBIT_THRUSTER
    )


def _on_times(tables: Sequence[Level1], satellite: str, start: int) -> TimeSeries:
    """The seconds for which each thruster fires, in a column for each. Both branches count as one."""
    parts = [TimeSeries(start, np.zeros(0), np.zeros((0, _ORBIT_THRUSTER + 1)))]
    for table in preferred(tables, THRUSTER_PRODUCTS, satellite):
        names = [name for name in table.columns if name.startswith("on_time")]
        series, own = table.series(*names), np.eye(_ORBIT_THRUSTER + 1)[list(map(_thruster_of, names))]
        parts.append(
            TimeSeries(series.start, series.offset, 1e-3 * np.max(series.values[..., None] * own, axis=1))
        )
    return TimeSeries.merge(parts, start)


def firings_of(
    tables: Sequence[Level1], satellite: str, start: int
) -> tuple[Float[np.ndarray, "firing 2"], Int[np.ndarray, " firing"]]:
    """When each firing begins and ends, in seconds after `start`, and its thruster."""
    on_time = _on_times(tables, satellite, start)
    record, thruster = np.nonzero(on_time.values > 0)
    begin = on_time.offset[record]
    return np.c_[begin, begin + on_time.values[record, thruster]], thruster


def temperature_of(tables: Sequence[Level1], satellite: str, start: int) -> TimeSeries | None:
    """The temperature (degrees Celsius) of the accelerometer's sensor unit."""
    return _carried(preferred(tables, TEMPERATURE_PRODUCTS, satellite), ("tesu", "TFEEU_IF"), start)


def with_housekeeping(day: Observations, tables: Sequence[Level1]) -> Observations:
    """The day with its accelerometers' temperatures, and with the firings if a transplant needs them."""
    has_readings = {data.has_accelerometer for data in day.satellites}
    is_transplanted = has_readings == {True, False}
    if not is_transplanted:
        unused = [table.source for table in tables if table.product in THRUSTER_PRODUCTS and table.source]
        note(unused, Verdict.SUPERSEDED, "only a transplant needs the firings")

    def completed(data: SatelliteData) -> SatelliteData:
        found = temperature_of(tables, data.name, day.start)
        temperature = None if found is None else TimeSeries(found.start, found.offset, found.values[:, 0])
        firings = _on_times(tables, data.name, day.start) if is_transplanted else None
        return dataclasses.replace(data, temperature=temperature, firings=firings or None)

    return dataclasses.replace(day, satellites=tuple(map(completed, day.satellites)))
