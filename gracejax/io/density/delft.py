"""Thermosphere densities along a track, as TU Delft publishes them."""

import re
import zipfile
from pathlib import Path

import numpy as np

from gracejax.errors import InputError
from gracejax.frames.time import J2000, utc_to_gps
from gracejax.io.ledger import Verdict, note
from gracejax.io.level1.archive import archive_members
from gracejax.io.text import PathLike, decode, numbers, read_text, table_rows
from gracejax.signal import TimeSeries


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


def _zipped_text(path: PathLike) -> str:
    members = list(
        archive_members(Path(path), lambda name: "_DNS_" in name.upper() and not name.startswith("."))
    )
    if len(members) != 1:
        raise InputError(f"{path}: does not hold exactly one density file. Get it again.")
    note([members[0][0]], Verdict.READ, "it gives the densities")
    return decode(members[0][1])
