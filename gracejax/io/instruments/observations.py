"""From Level-1B products to a day's observations."""

import warnings
from collections.abc import Sequence
from typing import Literal

import numpy as np

from gracejax.errors import DataWarning, InputError
from gracejax.frames import iso_time
from gracejax.io.level1.layouts import LINEAR, POSITION, QUATERNION, VELOCITY
from gracejax.io.level1.sp3 import COVARIANCE
from gracejax.io.level1.table import Level1
from gracejax.sensors import Observations, SatelliteData
from gracejax.signal import TimeSeries

# Where a satellite has several of a kind, the first is used.
ORBIT_PRODUCTS = ("GNV1B", "GNI1B")
ACCELEROMETER_PRODUCTS = ("ACH1B", "ACT1B", "ACC1B")
ATTITUDE_PRODUCTS = ("SCA1B",)
COVARIANCE_PRODUCTS = ("covariance",)
RANGING_PRODUCTS = {"kbr": ("KBR1B",), "lri": ("LRI1B",), "none": ()}
_PHASE_BREAK = 1
_FILL = 1e30


def preferred(tables: Sequence[Level1], products: Sequence[str], satellite: str | None) -> list[Level1]:
    """A satellite's files of the first of `products` that it has."""
    found = ([t for t in tables if t.product == product and t.satellite == satellite] for product in products)
    return next(filter(None, found), [])


def merged(tables: Sequence[Level1], names: Sequence[str], start: int) -> TimeSeries | None:
    """Columns of several files as one series, without the records that hold a fill value."""
    parts = [table.series(*names) for table in tables]
    parts = [part[(np.abs(part.values) < _FILL).all(axis=1)] for part in parts]
    return TimeSeries.merge(parts, start) if any(map(len, parts)) else None


def orbit_frame(table: Level1) -> Literal["earth_fixed", "inertial"]:
    frames = set(np.unique(table["coord_ref"]).tolist())
    if frames not in ({"E"}, {"I"}):
        raise InputError(
            f"{table.source}: coord_ref is {sorted(frames)}. Give an orbit all in E or all in I."
        )
    return "inertial" if frames == {"I"} else "earth_fixed"


def corrected_range_rate(table: Level1) -> TimeSeries:
    """Range rate with light time and antenna offset, less the records that mark a phase break."""
    # The antenna columns of LRI1B are undefined: the laser's vertex is at the center of mass.
    names = ["range_rate", "lighttime_rate"] + ["ant_centr_rate"] * (table.product == "KBR1B")
    series = table.series(*names)
    series = series[(table["qualflg"] & _PHASE_BREAK == 0) & (np.abs(series.values) < _FILL).all(axis=1)]
    return TimeSeries(series.start, series.offset, series.values.sum(axis=1))


def observations_of(
    tables: Sequence[Level1], start: int, ranging: Literal["kbr", "lri", "none"] = "kbr"
) -> Observations | None:
    """The observations of the day that begins at `start`; None, with a warning, if an orbit is missing."""
    names = sorted({table.satellite or "" for table in tables if table.product in ORBIT_PRODUCTS})
    if len(names) > 2:
        raise InputError(f"{iso_time(start)[:10]} has orbits of {', '.join(names)}. Give one pair at a time.")
    # SP3 and GROOPS call the satellites otherwise than JPL does, but in the same order.
    others = sorted(
        {t.satellite or "" for t in tables if t.product in ACCELEROMETER_PRODUCTS + ATTITUDE_PRODUCTS}
    )
    letters = others if len(others) == len(names) and not set(others) & set(names) else names
    satellites = []
    for name, letter in zip(names, letters, strict=True):
        orbits = preferred(tables, ORBIT_PRODUCTS, name)
        if (orbit := merged(orbits, POSITION + VELOCITY, start)) is not None:
            acceleration = merged(preferred(tables, ACCELEROMETER_PRODUCTS, letter), LINEAR, start)
            attitude = merged(preferred(tables, ATTITUDE_PRODUCTS, letter), QUATERNION, start)
            covariances = preferred(tables, COVARIANCE_PRODUCTS, name) or [
                t for t in orbits if COVARIANCE[0] in t
            ]
            if not orbit.values[:, 3:].any():  # a kinematic orbit
                orbit = TimeSeries(start, orbit.offset, orbit.values[:, :3])
            satellites.append(
                SatelliteData(
                    letter,
                    orbit,
                    orbit_frame(orbits[0]),
                    acceleration,
                    attitude,
                    merged(covariances, COVARIANCE, start),
                )
            )
    if len(satellites) < 2:
        warnings.warn(
            f"{iso_time(start)[:10]} is left out: it needs the orbits (GNV1B or GNI1B) of both satellites.",
            DataWarning,
            stacklevel=2,
        )
        return None
    rates = [corrected_range_rate(table) for table in preferred(tables, RANGING_PRODUCTS[ranging], None)]
    range_rate = TimeSeries.merge(rates, start) if any(map(len, rates)) else None
    return Observations(
        start, (satellites[0], satellites[1]), range_rate, "lri" if ranging == "lri" else "kbr"
    )
