"""Normal points in the Consolidated Laser Ranging Data format (CRD), versions 1 and 2."""

import datetime
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from gracejax.data.constants import DAY, SPEED_OF_LIGHT
from gracejax.errors import InputError
from gracejax.frames.time import gps_seconds, utc_to_gps
from gracejax.io.text import PathLike, listed, read_text
from gracejax.io.tracking.records import Record, records_of
from gracejax.sensors import NormalPoints

SIGNATURE = re.compile(r"^[ \t]*h1[ \t]+crd\s", re.IGNORECASE | re.MULTILINE)
_TWO_WAY = 2
# By the epoch event (reception, bounce or transmission): the share of the flight that lies before the time tag.
_BEFORE_TAG = {0: 1.0, 1: 0.5, 2: 0.0}
_NO_AIR = 0.0, 288.0, 0.0


class _Point(NamedTuple):
    satellite: str
    midnight: int
    """The GPS second from which `offset` counts."""
    offset: float
    flight: float
    station: int
    wavelength: float
    weather: tuple[float, ...]
    is_to_reflectors: bool


def read_normal_points(paths: PathLike | Sequence[PathLike], satellite: str | None = None) -> NormalPoints:
    """Read the two-way normal points of one or more CRD files. A point that several hold counts once.

    If they are of several satellites, `satellite` names the one that is wanted.
    """
    every = [point for path in listed(paths) for point in _points_of(read_text(path), str(path))]
    names = sorted({point.satellite for point in every})
    points = [point for point in every if satellite is None or point.satellite == satellite.lower()]
    if not points or (satellite is None and len(names) > 1):
        raise InputError(
            f"The normal points are of {', '.join(names) or 'no satellite'}. Choose one of them as the satellite."
        )
    start = min(point.midnight for point in points)
    distinct = {(p.midnight - start + p.offset, p.station, p.wavelength): p for p in points}
    keys = sorted(distinct)
    _, _, _, flight, *rest = map(np.array, zip(*map(distinct.get, keys), strict=True))
    offset = np.array([key[0] for key in keys])
    return NormalPoints(points[0].satellite, start, offset, flight * SPEED_OF_LIGHT / 2, *rest)


def satellites_in(text: str, source: str) -> dict[str, int]:
    """The number of normal points of each satellite."""
    return dict(sorted(Counter(point.satellite for point in _points_of(text, source)).items()))


def _points_of(text: str, source: str) -> Iterator[_Point]:
    if not SIGNATURE.search(text):
        raise InputError(f"{source} has no record H1 CRD. Give normal points in the format CRD.")
    headers: dict[str, Record] = {}
    session: list[Record] = []
    found = 0
    for record in records_of(text, source):
        if record.kind == "h1" and record.number(2) not in (1, 2):
            raise record.error("CRD has the versions 1 and 2", "Give one of those")
        if record.kind in ("h1", "h4") and "h4" in headers:
            raise record.error("the pass before it lacks its end, H8")
        if record.kind in ("h2", "h3", "h4"):
            headers[record.kind] = record
        elif record.kind in ("c0", "11", "20"):
            session.append(record)
        elif record.kind == "h8":
            if lacking := {"h2", "h3", "h4"} - headers.keys():
                raise record.error(f"this pass lacks its header {min(lacking).upper()}")
            points = list(_pass(headers, session))
            yield from points
            found, session = found + len(points), []
            del headers["h4"]
    if "h4" in headers or session:
        raise InputError(f"{source}: the file ends within a pass. Get it again.")
    if not found:
        raise InputError(f"{source} holds no normal points, which are the records 11. Give a file of those.")


def _pass(headers: dict[str, Record], records: Sequence[Record]) -> Iterator[_Point]:
    """The points of one pass over one station."""
    ranges, session = [record for record in records if record.kind == "11"], headers["h4"]
    if not ranges:
        return
    has_air, is_to_reflectors, lacks_calibration = (not session.number(k) for k in (15, 16, 18))
    if session.number(20) != _TWO_WAY or lacks_calibration:
        raise session.error("these are not two-way ranges less the station's own delay", "Remove that pass")
    try:
        began = datetime.datetime(*(int(session.number(k)) for k in range(2, 7)))  # type: ignore[arg-type]
    except (ValueError, OverflowError):
        raise session.error("the start of the pass is no date") from None
    midnight, begin = gps_seconds(began.date()), 3600 * began.hour + 60 * began.minute

    def seconds(record: Record) -> float:
        """The UTC seconds since that midnight. A pass may go on beyond the next."""
        return (
            (record.within(1, 0, 2 * DAY, "the seconds of the day") - begin + DAY / 2) % DAY + begin - DAY / 2
        )

    colors = {each.word(3).lower(): each.within(2, 300, 2000, "nm") for each in records if each.kind == "c0"}
    weather = sorted((seconds(each), *_weather(each)) for each in records if each.kind == "20" and has_air)
    if has_air and not weather:
        raise session.error("this pass has no weather, the records 20", "Remove that pass")
    times, *series = np.reshape(weather, (-1, 4)).T
    station = next((int(word) for word in headers["h2"].words[2:] if re.fullmatch(r"\d{4}", word)), None)
    if station is None:
        raise headers["h2"].error("there is no code of four digits after the station's name")
    for record in ranges:
        time, flight = seconds(record), record.within(2, 1e-3, 0.5, "the seconds of a flight")
        if (color := colors.get(record.word(3).lower())) is None:
            raise record.error(f"no record C0 describes the system {record.word(3)!r:.40}")
        if (before := _BEFORE_TAG.get(record.number(4))) is None:  # type: ignore[call-overload]
            raise record.error("the epoch event is none of a two-way range", "Remove that pass")
        air = tuple(np.interp(time, times, each) for each in series) if has_air else _NO_AIR
        offset = float(utc_to_gps(midnight + time // 1)) - midnight + time % 1 - before * flight
        satellite = headers["h3"].word(1).lower()
        yield _Point(satellite, midnight, offset, flight, station, 1e-9 * color, air, is_to_reflectors)


def _weather(record: Record) -> tuple[float, float, float]:
    return (
        100 * record.within(2, 500, 1150, "hPa"),
        record.within(3, 200, 340, "kelvins"),
        record.within(4, 0, 110, "the humidity in percent") / 100,
    )
