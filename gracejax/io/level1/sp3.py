"""SP3 orbits of one satellite, as the GNV1B that they correspond to."""

import datetime
import re
import warnings
from collections import Counter

import numpy as np

from gracejax.errors import DataWarning, InputError
from gracejax.frames.time import TAI_MINUS_GPS, split_epoch
from gracejax.io.level1.layouts import POSITION, VELOCITY
from gracejax.io.level1.table import Level1, OtherTypeError
from gracejax.io.text import decode, number

COVARIANCE = ("cov_xx", "cov_yy", "cov_zz", "cov_xy", "cov_xz", "cov_yz")
EPOCH = re.compile(r"^\*", re.MULTILINE)
# Zone and seconds to add, for each time system.
_SYSTEMS = {
    "GPS": (None, 0),
    "GAL": (None, 0),
    "CCC": (None, 0),
    "TAI": (None, -TAI_MINUS_GPS),
    "UTC": (datetime.UTC, 0),
}
# The column of each flag of a position, its letter and its meaning.
_MARKS = ((78, "M", "following a maneuver"), (79, "P", "predicted, not measured"))


def is_sp3(content: bytes) -> bool:
    return re.match(r"\s*#[a-d][PV]\d{4}\s", decode(content[:200]), re.IGNORECASE) is not None


def satellites_in(text: str) -> list[str]:
    """The numbers of the satellites that have positions, such as G01."""
    return sorted(
        {name.strip().upper() for name in re.findall(r"^P(...)", text, re.MULTILINE | re.IGNORECASE)}
    )


def time_system(text: str, source: str) -> str:
    stated = re.search(r"^%c.{7}(\w{3})", text, re.MULTILINE | re.IGNORECASE)
    if (system := stated[1].upper() if stated else "GPS") not in _SYSTEMS:
        raise InputError(f"{source}: the time system is {system}. Give GPS, TAI or UTC.")
    return system


def is_inertial(text: str, source: str) -> bool:
    """Whether the first line names the celestial frame; any of the ITRF's many names means Earth-fixed."""
    first = text.lstrip().partition("\n")[0].upper()
    if other := re.search(r"\b(J2000|J2K|EME\w+|[MT]OD|TEME|ECI|INERT|B1950)\b", first):
        raise InputError(f"{source}: the frame is {other[1]}. Give the orbit in the ITRF or the GCRF.")
    return re.search(r"\b[GI]CR[FS]\d?\b", first) is not None


def parse_sp3(content: bytes, source: str) -> Level1:
    """Parse an SP3 orbit. Epochs marked as missing are left out, and without V records the velocities are zero."""
    text = decode(content)
    system = time_system(text, source)
    times, states, names, covariances = [], list[list[float]](), set(), {}
    marks = Counter[str]()
    for line, row in enumerate(text.split("\n"), 1):
        key = row[:2].upper()
        if key.startswith("*"):
            times.append(parse_epoch(row, system, source, line))
            states.append([0.0] * 6)
        elif states and key[:1] in ("P", "V"):
            if len(row.rstrip()) < 46 or any(len(row[i : i + 14].split()) != 1 for i in (4, 18, 32)):
                raise InputError(
                    f"{source}, line {line}: the record is cut, or is not in SP3's fixed columns. Get the file again."
                )
            names.add(row[1:4].strip().upper())
            marks.update(
                meaning for column, flag, meaning in _MARKS if key[0] == "P" and row[column:][:1] == flag
            )
            first, unit = (0, 1e3) if key[0] == "P" else (3, 0.1)  # km and dm/s; the fields may touch
            states[-1][first : first + 3] = (
                unit * number(row[i : i + 14], source, line) for i in (4, 18, 32)
            )
        elif states and key == "EP":
            covariances[len(states) - 1] = _covariance(row, source, line)
    if not names:
        raise InputError(f"{source}: no epoch and position begin in the first column. Get the file again.")
    if len(names) > 1:
        raise OtherTypeError(
            f"{source} holds {len(names)} satellites. Give a file for each satellite, and give "
            "the orbits of the GPS satellites to level1b's --gps-orbits."
        )
    expected = re.match(r"\s*\S{7}(?:\s+\S+){5}\s+(\d+)", text)
    if expected and len(times) < int(expected[1]):
        warnings.warn(
            f"{source} has {len(times)} epochs, though its header says {expected[1]}. Get it again if it was cut.",
            DataWarning,
            stacklevel=2,
        )
    for meaning, count in marks.items():
        warnings.warn(f"{source} marks {count} of its positions as {meaning}.", DataWarning, stacklevel=2)
    table, (whole, fraction) = np.array(states), np.transpose(times)
    columns = {
        "gps_time": whole.astype(np.int64),
        "time_frac": np.round(1e6 * fraction, 3),
        "GRACE_id": np.full(len(table), names.pop()),
        "coord_ref": np.full(len(table), "I" if is_inertial(text, source) else "E"),
        **dict(zip(POSITION + VELOCITY, table.T, strict=True)),
    }
    if covariances:
        columns |= zip(
            COVARIANCE, np.transpose([covariances.get(i, [0.0] * 6) for i in range(len(table))]), strict=True
        )
    present = table[:, :3].any(axis=1)
    return Level1("GNV1B", {name: column[present] for name, column in columns.items()}, source)


def parse_epoch(row: str, system: str, source: str, line: int) -> tuple[int, float]:
    """Whole GPS seconds, and their fraction."""
    zone, shift = _SYSTEMS[system]
    try:
        year, month, day, hour, minute, second = row[1:].split()
        # Some producers round an epoch up to the minute 60 or the hour 24, and do not carry it.
        if not (0 <= int(hour) <= 24 and 0 <= int(minute) <= 60 and 0 <= float(second) < 61):
            raise ValueError(row)
        midnight = datetime.datetime(int(year), int(month), int(day), tzinfo=zone)
        whole = split_epoch(midnight + datetime.timedelta(hours=int(hour), minutes=int(minute)))[0]
        return whole + shift + int(float(second)), float(second) % 1
    except (ValueError, OverflowError):
        raise InputError(
            f"{source}, line {line}: expected year, month, day, hour, minute and second. Correct it."
        ) from None


def _covariance(row: str, source: str, line: int) -> list[float]:
    """The covariance of a position, from a record with sigmas in mm and correlations in units of 1e-7."""
    fields = ((4, 8), (9, 13), (14, 18), (27, 35), (36, 44), (54, 62))
    x, y, z, xy, xz, yz = (number(row[a:b].strip() or "0", source, line) for a, b in fields)
    return [
        1e-6 * value
        for value in (x * x, y * y, z * z, 1e-7 * xy * x * y, 1e-7 * xz * x * z, 1e-7 * yz * y * z)
    ]
