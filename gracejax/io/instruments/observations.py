"""From Level-1B products to a day's observations."""

import itertools
import re
import warnings
from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np

from gracejax.errors import DataWarning, InputError
from gracejax.frames import iso_time
from gracejax.io.ledger import Verdict, note
from gracejax.io.level1.layouts import LINEAR, POSITION, QUATERNION, VELOCITY
from gracejax.io.level1.names import ORBIT_PRODUCTS, SP3_LETTERS
from gracejax.io.level1.quality import usable
from gracejax.io.level1.sp3 import COVARIANCE
from gracejax.io.level1.table import Level1
from gracejax.sensors import Observations, SatelliteData
from gracejax.signal import TimeSeries

# Where a satellite has several of a kind, the first is used; so too of the orbit products.
ACCELEROMETER_PRODUCTS = ("ACH1B", "ACT1B", "ACC1B")
WEIGHTED_PRODUCT, WEIGHTED_VARIANCE = "ACW1B", ("variance_x", "variance_y", "variance_z")
READING_PRODUCTS = (WEIGHTED_PRODUCT, *ACCELEROMETER_PRODUCTS)
ATTITUDE_PRODUCTS = ("SCA1B",)
COVARIANCE_PRODUCTS = ("covariance",)
RANGING_PRODUCTS = {"kbr": ("KBR1B",), "lri": ("LRI1B",), "none": ()}
PARTNERS = {"A": "B", "B": "A", "C": "D", "D": "C"}
Ranging = Literal["kbr", "lri", "none"]
_PAIRS = {("A", "B"): "X", ("C", "D"): "Y"}  # with the letter that stands for both in a file's name
_OTHER_SATELLITE = 1e3  # m between two orbits
_FILL = 1e30


def preferred(tables: Sequence[Level1], products: Sequence[str], satellite: str | None) -> list[Level1]:
    """A satellite's files of the first of `products` that it has."""
    own = [table for table in tables if table.satellite == satellite and table.product in products]
    best = min((table.product for table in own), key=products.index, default=None)
    for table in (table for table in own if table.source):
        if table.product == best:
            note([table.source], Verdict.USED, f"it gives {best}")
        else:
            note([table.source], Verdict.SUPERSEDED, f"{best} is preferred to {table.product}")
    return [table for table in own if table.product == best]


def merged(tables: Sequence[Level1], names: Sequence[str], start: int) -> TimeSeries | None:
    """Columns of several files as one series, without the records that hold a fill value or are flagged as bad."""
    parts = [table.series(*names)[usable(table)] for table in tables]
    parts = [part[(np.abs(part.values) < _FILL).all(axis=1)] for part in parts]
    return TimeSeries.merge(parts, start) if any(map(len, parts)) else None


def with_velocities(orbit: TimeSeries, source: str) -> TimeSeries:
    """States in six columns, in which each velocity that is zero, and so not given, comes from the positions."""
    absent = np.linalg.norm(orbit.values[:, 3:], axis=1) == 0
    if not absent.any():
        return orbit
    positions = TimeSeries.merge([TimeSeries(orbit.start, orbit.offset, orbit.values[:, :3])], orbit.start)
    rates = positions.rates()
    if not (known := ~absent | np.isin(orbit.offset, rates.offset)).any():
        raise InputError(
            f"{source} has no velocities, and too few positions in a row to derive them. Give velocities, or eight "
            "positions or more."
        )
    orbit, absent = orbit[known], absent[known]
    orbit.values[absent, 3:] = rates.values[np.searchsorted(rates.offset, orbit.offset[absent])]
    return orbit


def orbit_frame(table: Level1) -> Literal["earth_fixed", "inertial"]:
    frames = set(np.unique(table["coord_ref"]).tolist())
    if frames not in ({"E"}, {"I"}):
        raise InputError(
            f"{table.source}: coord_ref is {sorted(frames)}. Give an orbit all in E or all in I."
        )
    return "inertial" if frames == {"I"} else "earth_fixed"


def corrected_range_rate(table: Level1) -> TimeSeries:
    """Range rate with light time and antenna offset, less the records that are flagged as bad."""
    # The antenna columns of LRI1B are undefined: the laser's vertex is at the center of mass.
    names = ["range_rate", "lighttime_rate"] + ["ant_centr_rate"] * (table.product == "KBR1B")
    series = table.series(*names)
    series = series[usable(table) & (np.abs(series.values) < _FILL).all(axis=1)]
    return TimeSeries(series.start, series.offset, series.values.sum(axis=1))


def orbits_differ(first: Level1, second: Level1, start: int) -> bool:
    """Whether two orbits under one name are those of different satellites."""
    if (first.satellite, first.product, orbit_frame(first)) != (
        second.satellite,
        second.product,
        orbit_frame(second),
    ):
        return False
    one, other = (merged([table], POSITION, start) for table in (first, second))
    if one is None or other is None:
        return False
    values, valid = one.interpolate(other.offset)
    return bool(
        valid.any() and np.median(np.linalg.norm(values - other.values, axis=1)[valid]) > _OTHER_SATELLITE
    )


class SatelliteRecords(NamedTuple):
    data: SatelliteData
    variance: TimeSeries | None
    """The variance of the accelerometer's readings, if they are weighted ones."""


def satellites_of(tables: Sequence[Level1], start: int) -> dict[str, SatelliteRecords]:
    """Each satellite that has an orbit, on the day that begins at `start`."""
    names = sorted({table.satellite or "" for table in tables if table.product in ORBIT_PRODUCTS})
    others = sorted({t.satellite or "" for t in tables if t.product in READING_PRODUCTS + ATTITUDE_PRODUCTS})
    letters = [SP3_LETTERS.get(name, name) for name in names]
    if len(others) == len(names) and not PARTNERS.keys() & {*letters}:  # other names, but in JPL's order
        letters = others
    found = {}
    for name, letter in zip(names, letters, strict=True):
        orbits, readings = (
            preferred(tables, ORBIT_PRODUCTS, name),
            preferred(tables, READING_PRODUCTS, letter),
        )
        for first, second in itertools.combinations(orbits, 2):
            if orbits_differ(first, second, start):
                raise InputError(
                    f"{first.source} and {second.source} hold different orbits of a satellite {name}. Remove one, or "
                    "give each mission's folder as an argument of its own."
                )
        if (orbit := merged(orbits, POSITION + VELOCITY, start)) is None:
            continue
        covariances = preferred(tables, COVARIANCE_PRODUCTS, name) or [
            t for t in orbits if COVARIANCE[0] in t
        ]
        has_velocities = orbit.values[:, 3:].any(axis=1).all()
        data = SatelliteData(
            letter,
            orbit if has_velocities else TimeSeries(start, orbit.offset, orbit.values[:, :3]),
            orbit_frame(orbits[0]),
            merged(readings, LINEAR, start),
            merged(preferred(tables, ATTITUDE_PRODUCTS, letter), QUATERNION, start),
            merged(covariances, COVARIANCE, start),
            name if re.fullmatch(r"L\d\d", name) else None,
            is_transplanted=any(table.product == "ACH1B" for table in readings),
        )
        weighted = [table for table in readings if table.product == WEIGHTED_PRODUCT]
        found[letter] = SatelliteRecords(data, merged(weighted, WEIGHTED_VARIANCE, start))
    return found


def _observed(
    satellites: Sequence[SatelliteData], tables: Sequence[Level1], start: int, ranging: Ranging
) -> Observations:
    rates = list(map(corrected_range_rate, tables))
    range_rate = TimeSeries.merge(rates, start) if any(map(len, rates)) else None
    return Observations(start, tuple(satellites), range_rate, "lri" if ranging == "lri" else "kbr")


def _warn_of_missing_orbit(start: int, subject: str = "") -> None:
    warnings.warn(
        f"{iso_time(start)[:10]}{subject} is left out: it needs the orbits (GNV1B or GNI1B) of both satellites.",
        DataWarning,
        stacklevel=3,
    )


def observations_of(tables: Sequence[Level1], start: int, ranging: Ranging = "kbr") -> Observations | None:
    """The pair on the day that begins at `start`; None, with a warning, if an orbit is missing."""
    found = satellites_of(tables, start)
    if len(found) > 2:
        raise InputError(f"{iso_time(start)[:10]} has orbits of {', '.join(found)}. Give one pair at a time.")
    if len(found) < 2:
        _warn_of_missing_orbit(start)
        return None
    rates = preferred(tables, RANGING_PRODUCTS[ranging], None)
    return _observed([each.data for each in found.values()], rates, start, ranging)


def constellation_of(tables: Sequence[Level1], start: int, ranging: Ranging = "kbr") -> list[Observations]:
    """Each pair and each single satellite on the day that begins at `start`.

    A and B are a pair, and so are C and D. Two satellites of other names are one if they are the only ones,
    unless SP3 numbers them and there is no ranging. One whose partner's orbit is missing from a day with ranging
    is left out, with a warning.
    """
    found = {name: each.data for name, each in satellites_of(tables, start).items()}
    rates = preferred(tables, RANGING_PRODUCTS[ranging], None)
    by_name = {
        pair: [table for table in rates if re.search(rf"_{letter}_\d\d\b", table.source, re.IGNORECASE)]
        for pair, letter in _PAIRS.items()
    }
    pairs = [pair for pair in _PAIRS if found.keys() & pair]
    several = len(pairs) > 1 or all(by_name.values())
    numbered = not rates and all(re.fullmatch(r"[A-Z]\d\d", name) for name in found)
    if len(found) == 2 and not (several or numbered):
        return [_observed(list(found.values()), rates, start, ranging)]
    if rates and len(found) < 2:
        _warn_of_missing_orbit(start)
        return []
    claimed, days = by_name if several else dict.fromkeys(pairs, rates), []
    if strays := [table for table in rates if not any(table is t for own in claimed.values() for t in own)]:
        raise InputError(
            f"{strays[0].source}: it is not clear which two of {', '.join(found)} this ranging belongs to. Give "
            "the files under JPL's names, or one pair at a time."
        )
    for pair, own in claimed.items():
        if found.keys() >= set(pair):
            days.append(_observed([found.pop(name) for name in pair], own, start, ranging))
        elif own:
            _warn_of_missing_orbit(start, f" of {' and '.join(pair)}")
            found = {name: data for name, data in found.items() if name not in pair}
    return days + [_observed([data], [], start, ranging) for data in found.values()]
