"""The orbits and clocks of the GPS satellites, in SP3 files such as the IGS's."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from gracejax.errors import InputError
from gracejax.io.choice import files_in
from gracejax.io.level1 import sp3
from gracejax.io.level1.sp3_writer import write_sp3
from gracejax.io.text import PathLike, decode, number, read_bytes
from gracejax.signal import TimeSeries

GpsOrbits = dict[int, TimeSeries]  # by PRN: Earth-fixed position (m), and the clock's error (s)
_UNITS = np.array([1e3, 1e3, 1e3, 1e-6])
_NO_CLOCK = 999999.0


def gps_orbit_files(paths: Sequence[Path]) -> list[Path]:
    """The files themselves, and those in each folder whose names end in .sp3 or .sp3.gz."""
    files = []
    for path in paths:
        found = [path]
        if path.is_dir():
            found = [f for f in files_in(path, "SP3 file") if f.name.lower().endswith((".sp3", ".sp3.gz"))]
        if not found:
            raise InputError(
                f"{path}: no file in it ends in .sp3 or .sp3.gz. Name the GPS orbits themselves."
            )
        files += found
    return files


def _records(path: PathLike) -> list[list[float]]:
    """PRN, GPS seconds, position and clock."""
    content, source = read_bytes(path), str(path)
    if not sp3.is_sp3(content):
        raise InputError(f"{source} is no SP3 file. Give the orbits and clocks of the GPS satellites.")
    text, records, time = decode(content), [], None
    system = sp3.time_system(text, source)
    if sp3.is_inertial(text, source):
        raise InputError(f"{source} is in a celestial frame. Give Earth-fixed orbits of the GPS satellites.")
    for line, row in enumerate(text.split("\n"), 1):
        if row.startswith("*"):
            time = sum(sp3.parse_epoch(row, system, source, line))
        elif time is not None and re.match(r"P[G ][ \d]\d", row, re.IGNORECASE):
            if len(row.rstrip()) < 60:
                raise InputError(
                    f"{source}, line {line}: the record ends before its clock, or has lost its fixed columns. "
                    f"Get the file again."
                )
            values = [number(row[i : i + 14], source, line) for i in (4, 18, 32, 46)]
            if any(values[:3]) and values[3] < _NO_CLOCK:
                records.append([int(row[2:4]), time, *values])
    if not records:
        raise InputError(
            f"{source} holds no GPS satellite with a clock. Give a final or rapid orbit product."
        )
    return records


def read_gps_orbits(paths: Sequence[PathLike]) -> GpsOrbits:
    """Read the GPS satellites' orbits and clocks. Other systems, and epochs that lack either, are left out."""
    table = np.array([record for path in paths for record in _records(path)])
    start = int(table[:, 1].min())
    rows = {int(prn): table[table[:, 0] == prn] for prn in np.unique(table[:, 0])}
    return {
        prn: TimeSeries.merge([TimeSeries(start, part[:, 1] - start, part[:, 2:] * _UNITS)], start)
        for prn, part in rows.items()
    }


def write_gps_orbits(path: PathLike, orbits: GpsOrbits) -> None:
    """Write the orbits and clocks as SP3-c. All satellites must have the same epochs, at whole seconds."""
    write_sp3(path, {f"G{prn:02d}": orbit for prn, orbit in orbits.items()}, "Simulated by gracejax")
