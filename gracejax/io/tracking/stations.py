"""The coordinates, velocities and eccentricities of laser stations, from SINEX."""

import re
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from gracejax.data.constants import DAY
from gracejax.errors import InputError
from gracejax.frames import gps_seconds
from gracejax.io.fields import sinex
from gracejax.io.text import PathLike, listed, read_text
from gracejax.io.tracking.records import Record
from gracejax.sensors.normal_points import Eccentricity, Marker, Stations

SIGNATURE = re.compile(r"^\+SITE/ECCENTRICITY|^[ \t]*\d+[ \t]+STAX\s", re.IGNORECASE | re.MULTILINE)
_UNITS = {f"{kind}{axis}": unit for kind, unit in (("STA", "m"), ("VEL", "m/y")) for axis in "XYZ"}
_RADII = 6.35e6, 6.39e6  # m, of the Earth's surface
_DECIMAL = re.compile(r"[-+]?\d*\.\d+")  # wide ones touch


def read_stations(paths: PathLike | Sequence[PathLike]) -> Stations:
    """Read laser stations from SINEX files: a frame such as SLRF2014, and the ILRS's eccentricities.

    Of the coordinates that several files give for one station, those of the last count.
    """
    markers: dict[int, list[Marker]] = {}
    eccentricities: dict[int, list[Eccentricity]] = {}
    for path in listed(paths):
        text, source = read_text(path), str(path)
        if not (sinex.SIGNATURE.match(text) and SIGNATURE.search(text)):
            raise InputError(
                f"{source} is no SINEX file of stations. Give their coordinates or eccentricities."
            )
        blocks = defaultdict[str, list[Record]](list)
        for name, rows in sinex.blocks_of(text, source).items():
            blocks[name] = [Record(words, source, line) for line, words in rows.items()]
        markers |= _markers(blocks["SOLUTION/ESTIMATE"], blocks["SOLUTION/EPOCHS"])
        eccentricities |= _eccentricities(blocks["SITE/ECCENTRICITY"])
    return Stations(markers, eccentricities)


def _epoch(record: Record, field: int, if_open: float = -np.inf) -> float:
    """The GPS second of a date, to within the leap seconds. All zeros leave it open."""
    if not (found := re.fullmatch(r"(\d\d|\d{4}):(\d{3}):(\d{5})", record.word(field))):
        raise record.error(f"{record.word(field)!r:.40} stands where a date such as 10:001:00000 belongs")
    year, day, second = map(int, found.groups())
    if not (year or day):
        return if_open
    century = 0 if year > 99 else 2000 if year <= 50 else 1900
    return gps_seconds(f"{century + year}-01-01") + (day - 1) * DAY + second


def _markers(estimates: Sequence[Record], epochs: Sequence[Record]) -> dict[int, list[Marker]]:
    """Stations of other techniques, whose codes are no numbers, are left out."""
    starts = {tuple(record.words[:3]): _epoch(record, 4) for record in epochs}
    solutions = defaultdict[tuple[str, ...], dict[str, Record]](dict)
    for record in estimates:
        if (kind := record.word(1).upper()) in _UNITS and record.word(2).isdecimal():
            if record.word(6).lower() != _UNITS[kind]:
                raise record.error(f"{kind} is not in {_UNITS[kind]}")
            solutions[tuple(record.words[2:5])][kind] = record
    markers = defaultdict[int, list[Marker]](list)
    for key, records in solutions.items():
        first = next(iter(records.values()))
        values = np.array([records[kind].number(8) if kind in records else 0.0 for kind in _UNITS])
        if len(records) not in (3, 6) or not _RADII[0] < np.linalg.norm(values[:3]) < _RADII[1]:
            raise first.error(f"station {key[0]} lacks a coordinate, or does not lie on the Earth")
        markers[int(key[0])].append(
            Marker(starts.get(key, -np.inf), _epoch(first, 5), values[:3], values[3:])
        )
    return markers


def _eccentricities(records: Sequence[Record]) -> dict[int, list[Eccentricity]]:
    found = defaultdict[int, list[Eccentricity]](list)
    for record in (record for record in records if record.word(0).isdecimal()):
        axes, offset = record.word(6)[:3].upper(), _DECIMAL.findall(" ".join(record.words[6:]))
        if axes not in ("UNE", "XYZ") or len(offset) != 3:
            raise record.error("expected UNE or XYZ, and three numbers with decimal points")
        span = _epoch(record, 4), _epoch(record, 5, np.inf)
        found[int(record.word(0))].append(Eccentricity(*span, np.array(offset, float), axes == "UNE"))
    return found
