"""From Level-1 products to the data of satellites that need no partner."""

from collections.abc import Sequence
from typing import NamedTuple

from gracejax.io.instruments import level1a
from gracejax.io.instruments.observations import (
    ACCELEROMETER_PRODUCTS,
    ATTITUDE_PRODUCTS,
    COVARIANCE_PRODUCTS,
    ORBIT_PRODUCTS,
    merged,
    orbit_frame,
    preferred,
)
from gracejax.io.instruments.weighted_product import PRODUCT, VARIANCE
from gracejax.io.level1.layouts import LINEAR, POSITION, QUATERNION, VELOCITY
from gracejax.io.level1.sp3 import COVARIANCE
from gracejax.io.level1.table import Level1
from gracejax.sensors import SatelliteData
from gracejax.sensors.servo import TO_SRF, tag_delay
from gracejax.signal import TimeSeries

READING_PRODUCTS = (PRODUCT, *ACCELEROMETER_PRODUCTS)
PARTNERS = {"A": "B", "B": "A", "C": "D", "D": "C"}
_SP3_LETTERS = {"L09": "A", "L10": "B", "L64": "C", "L65": "D"}


class Satellite(NamedTuple):
    data: SatelliteData
    variance: TimeSeries | None
    """Of the readings, if they are weighted ones."""


def satellites_of(tables: Sequence[Level1], start: int) -> dict[str, Satellite]:
    """Each satellite that has an orbit, on the day that begins at `start`."""
    names = sorted({table.satellite or "" for table in tables if table.product in ORBIT_PRODUCTS})
    others = sorted({t.satellite or "" for t in tables if t.product in READING_PRODUCTS + ATTITUDE_PRODUCTS})
    letters = [_SP3_LETTERS.get(name, name) for name in names]
    if len(others) == len(names) and not PARTNERS.keys() & {*letters}:  # other names, but in JPL's order
        letters = others
    found = {}
    for name, letter in zip(names, letters, strict=True):
        orbits, readings = (
            preferred(tables, ORBIT_PRODUCTS, name),
            preferred(tables, READING_PRODUCTS, letter),
        )
        if (orbit := merged(orbits, POSITION + VELOCITY, start)) is None:
            continue
        covariances = preferred(tables, COVARIANCE_PRODUCTS, name) or [
            t for t in orbits if COVARIANCE[0] in t
        ]
        data = SatelliteData(
            letter,
            orbit if orbit.values[:, 3:].any() else TimeSeries(start, orbit.offset, orbit.values[:, :3]),
            orbit_frame(orbits[0]),
            merged(readings, LINEAR, start),
            merged(preferred(tables, ATTITUDE_PRODUCTS, letter), QUATERNION, start),
            merged(covariances, COVARIANCE, start),
        )
        found[letter] = Satellite(
            data, merged([t for t in readings if t.product == PRODUCT], VARIANCE, start)
        )
    return found


def raw_readings(tables: Sequence[Level1], product: str, satellite: str, start: int) -> TimeSeries | None:
    """Level-1A linear accelerations in the SRF, at their own time tags in GPS time."""
    if (readings := level1a.readings_of(tables, product, satellite, start)) is None:
        return None
    time = level1a.clock_of(tables, satellite, start).gps_time(readings.offset) - tag_delay(satellite)
    return TimeSeries.merge([TimeSeries(start, time, readings.values[:, TO_SRF])], start)
