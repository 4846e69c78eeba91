"""The days of single satellites that `thermosphere separate` and `thermosphere density` work on."""

import warnings
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from gracejax.calibration import Housekeeping
from gracejax.calibration.flight import LEAST_SPAN
from gracejax.commands.background import load_background
from gracejax.commands.results import Results
from gracejax.data.constants import DAY
from gracejax.errors import DataWarning, InputError
from gracejax.forces import StaticGravity
from gracejax.frames import iso_time
from gracejax.io import Level1
from gracejax.io.instruments import housekeeping
from gracejax.io.instruments.observations import (
    ATTITUDE_PRODUCTS,
    COVARIANCE_PRODUCTS,
    ORBIT_PRODUCTS,
    PARTNERS,
    READING_PRODUCTS,
    SatelliteRecords,
    satellites_of,
)
from gracejax.io.level1.catalog import Catalog
from gracejax.io.level1.names import COARSE_ORBIT, ONE_AXIS
from gracejax.recovery.preparation import period
from gracejax.settings import RecoveryOptions
from gracejax.settings.thermosphere import FlightSettings
from gracejax.thermosphere import Flight, Readings, flight_of, screened

_PRODUCTS = (
    *ORBIT_PRODUCTS,
    COARSE_ORBIT,
    ONE_AXIS,
    *READING_PRODUCTS,
    *ATTITUDE_PRODUCTS,
    *COVARIANCE_PRODUCTS,
    *housekeeping.MASS_PRODUCTS,
    *housekeeping.THRUSTER_PRODUCTS,
)
_OVERLAP = 900  # s: files reach this far into the neighboring days without being meant for them


class SatelliteDay(NamedTuple):
    flight: Flight
    readings: Readings | None
    """The accelerometer's readings, or None if the day has under three hours of them."""
    tables: Sequence[Level1]

    @property
    def label(self) -> str:
        return f"{iso_time(self.flight.start)[:10]}: {self.flight.name}"


class Skipped:
    """Why days were left out. They are warnings if any day succeeds, and else the error."""

    def __init__(self) -> None:
        self.reasons: list[str] = []

    def add(self, reason: object) -> None:
        self.reasons.append(str(reason))

    def settle(self, succeeded: bool) -> None:
        if not succeeded:
            lacking = "There is no orbit in the period. Give GNV1B, GNI1B or SP3 files, and check --start and --end."
            raise InputError("\n".join(self.reasons[:6]) or lacking)
        for reason in self.reasons:
            warnings.warn(f"Left out: {reason}", DataWarning, stacklevel=2)


def _readings(satellite: SatelliteRecords, tables: Sequence[Level1], margin: float) -> Readings | None:
    series, name = satellite.data.acceleration, satellite.data.name
    if series is None or len(series) * series.step < LEAST_SPAN:
        return None
    return screened(
        series,
        Housekeeping(housekeeping.firings_of(tables, name, series.start)[0]),
        margin,
        satellite.variance,
    )


def satellite_days(results: Results, settings: FlightSettings, skipped: Skipped) -> Iterator[SatelliteDay]:
    # Calibrated readings may be given before the folder that holds the raw ones.
    calibrated = settings.calibration == "none"
    catalog = Catalog(settings.data, _PRODUCTS, settings.orbits, ordered=READING_PRODUCTS * calibrated)
    first, end = period(RecoveryOptions(start=settings.start, end=settings.end))
    starts = [day for day in catalog.days if first < day + DAY and day < end]
    background = load_background(settings, float(np.mean(starts or catalog.days)) + DAY / 2)
    gravity = [StaticGravity(background.reference), *background.forces.values()]
    results.record_inputs([*background.files, *(path for start in starts for path in catalog.files(start))])
    for index, start in enumerate(starts):
        results.progress("days", index, len(starts))
        tables, date = catalog.read(start), iso_time(start)[:10]
        satellites = satellites_of(tables, start)
        wanted = [name for name in satellites if (settings.satellite or name).upper() == name.upper()]
        if not wanted:
            whose = f" of {settings.satellite}" if settings.satellite else ""
            others = f", only of {', '.join(satellites)}" if satellites else ""
            skipped.add(f"{date} has no orbit{whose}{others}. Add its GNV1B, GNI1B or SP3 file.")
        for name in wanted:
            data, partner = satellites[name].data, satellites.get(PARTNERS.get(name, ""))
            offset = data.orbit.offset
            if len(starts) > 1 and (offset[-1] < _OVERLAP or offset[0] > DAY - _OVERLAP):
                continue
            flight = flight_of(
                data,
                gravity,
                partner=partner.data if partner else None,
                rotation=background.rotation,
                period=(first, end),
            )
            if flight is None:
                skipped.add(f"{date}: {name} has under three hours of orbit. Give a longer one.")
            else:
                yield SatelliteDay(
                    flight, _readings(satellites[name], tables, settings.thruster_margin), tables
                )


def span_of(starts: Sequence[int]) -> dict[str, Any]:
    return {"start": iso_time(min(starts))[:10], "end": iso_time(max(starts))[:10], "days": len(set(starts))}
