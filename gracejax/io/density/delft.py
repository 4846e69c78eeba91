"""Thermosphere densities along a track, as TU Delft publishes them."""

import re
import zipfile
from pathlib import Path

import erfa
import numpy as np

from gracejax.data.constants import DAY
from gracejax.errors import InputError
from gracejax.frames.time import J2000, utc_to_gps
from gracejax.io.ledger import Verdict, note
from gracejax.io.level1.archive import archive_members
from gracejax.io.level1.layouts import POSITION, VELOCITY
from gracejax.io.level1.sp3 import COVARIANCE
from gracejax.io.level1.table import Level1, tagged
from gracejax.io.text import PathLike, decode, numbers, read_text, table_rows
from gracejax.signal import TimeSeries

_SIGMA = 30.0  # m, of each coordinate
# The angles were made with pi in single precision. With the exact one, the track jumps by 0.6 m at each pole.
_DEGREE = float(np.float32(np.pi)) / 180


def read_delft_density(path: PathLike) -> TimeSeries:
    """Altitude (m), longitude, latitude (degrees), local solar time (h), argument of latitude (degrees),
    density (kg/m^3) and any further columns, in GPS time. The file may be the only text in a zip archive.
    """
    text, source = _zipped_text(path) if zipfile.is_zipfile(path) else read_text(path), str(path)
    first = re.search(r"^\d{4}-\d\d-\d\d .*", text, re.MULTILINE)
    width = max(len(first[0].split()) if first else 0, 9)
    rows, lines = table_rows(text, 0, width, source, "'date time system altitude ... density'")
    try:
        times = np.array([f"{row[0]}T{row[1]}" for row in rows], "datetime64[ms]")
    except ValueError as error:
        raise InputError(f"{source}: {error}. Write times as 2024-05-01 00:00:00.000.") from None
    seconds = (times - np.datetime64(J2000)) / np.timedelta64(1, "s")
    seconds = np.where([row[2].upper() == "UTC" for row in rows], utc_to_gps(seconds), seconds)
    return TimeSeries(
        int(seconds[0]), seconds - int(seconds[0]), numbers([row[3:] for row in rows], lines, source)
    )


def read_delft_orbit(path: PathLike, satellite: str) -> Level1:
    """The places of such a file as the satellite's GNV1B, without velocities.

    They come from dynamic arcs of 12 h, with a constant push along track and one once a revolution, and so miss the
    true orbit by ten meters or more. Their covariances say so. They also jump from one day to the next. So each day's
    first is left out, and no interpolation crosses that gap.
    """
    track = read_delft_density(path)
    day = (track.start + track.offset + DAY / 2) // DAY
    track = track[np.diff(day, prepend=day[0]) == 0]
    altitude, longitude, latitude = track.values.T[:3]
    position = erfa.gd2gc(erfa.GRS80, _DEGREE * longitude, _DEGREE * latitude, altitude)
    columns = {
        "GRACE_id": np.full(len(track), satellite),
        "coord_ref": np.full(len(track), "E"),
        **dict(zip(POSITION + VELOCITY, np.c_[position, 0 * position].T, strict=True)),
        **dict(zip(COVARIANCE, np.outer([1, 1, 1, 0, 0, 0], np.full(len(track), _SIGMA**2)), strict=True)),
    }
    return tagged("GNV1B", track.start + track.offset, columns, str(path))


def _zipped_text(path: PathLike) -> str:
    members = list(
        archive_members(Path(path), lambda name: "_DNS_" in name.upper() and not name.startswith("."))
    )
    if len(members) != 1:
        raise InputError(f"{path}: does not hold exactly one density file. Get it again.")
    note([members[0][0]], Verdict.READ, "it gives the densities")
    return decode(members[0][1])
