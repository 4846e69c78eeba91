"""Level-2 spherical-harmonic products (GSM and its kin), with the YAML header or the older SHM one."""

import re
import warnings
from itertools import compress

import numpy as np
from jaxtyping import Float

from gracejax.data.constants import JULIAN_YEAR
from gracejax.errors import InputError
from gracejax.gravity import GravityField
from gracejax.io.fields.icgem import check_terms, instant
from gracejax.io.text import MAX_DEGREE, MAX_HEADER_BYTES, number, numbers
from gracejax.mass import DatedField

FLAGS = re.IGNORECASE | re.MULTILINE
RECORD = re.compile(r"^[ \t]*(GRCOF2|GRCOEF|GRDOTA)[ \t]+\d", FLAGS)
_RATE = "GRDOTA"


def records(text: str, source: str) -> tuple[str, list[list[str]], list[int]]:
    """The header, the words of each coefficient record, and its line."""
    first = RECORD.search(text, 0, MAX_HEADER_BYTES)
    if first is None:
        raise InputError(f"{source}: no GRCOF2 record follows the header. Give a Level-2 file.")
    rows, lines = list[list[str]](), []
    widths: dict[str, int] = {}
    for line, content in enumerate(text[first.start() :].split("\n"), text.count("\n", 0, first.start()) + 1):
        words = content.split()
        if not words or words[0].startswith("#") or words[0].upper() == "CMMNT":
            continue
        key = words[0].upper()
        if key not in (first[1].upper(), _RATE) or len(words) < max(5, widths.setdefault(key, len(words))):
            raise InputError(
                f"{source}, line {line}: expected a whole {key if key == _RATE else first[1]} record. Correct it, or "
                "get the file again."
            )
        rows.append(words)
        lines.append(line)
    return text[: first.start()], rows, lines


def parse_level2(text: str, source: str, epoch: float | None = None) -> DatedField:
    """Parse a Level-2 file. One of GRDOTA records alone gives rates per year, and has no date.

    Where values have such rates, they are taken to the GPS second `epoch`, if one is given.
    """
    header, rows, lines = records(text, source)
    is_drift = [row[0].upper() == _RATE != rows[0][0].upper() for row in rows]
    rate_rows, rate_lines = list(compress(rows, is_drift)), list(compress(lines, is_drift))
    is_value = [not each for each in is_drift]
    rows, lines = list(compress(rows, is_value)), list(compress(lines, is_value))

    def constant(name: str, pattern: str) -> float:
        match = re.search(pattern, header, FLAGS)
        if (
            match is None
            or (value := number(match[match.lastindex or 0], source, header.count("\n", 0, match.end()) + 1))
            <= 0
        ):
            raise InputError(f"{source}: the header lacks a positive {name}. Get the file again.")
        return value

    gm = constant(
        "GM", r"^\s*earth_gravity_param\s*:(?:.*\n){1,8}?\s*value\s*:\s*(\S+)|^\s*EARTH\s+(\S+)\s+\S"
    )
    radius = constant(
        "radius", r"^\s*mean_equator_radius\s*:(?:.*\n){1,8}?\s*value\s*:\s*(\S+)|^\s*EARTH\s+\S+\s+(\S+)"
    )
    degree = int(constant("degree", r"^\s*degree\s*:\s*(\d+)|^\s*SHM\s+(\d+)"))
    if degree > MAX_DEGREE or re.search(r"un-?normali[sz]ed", header, FLAGS):
        raise InputError(
            f"{source}: only fully normalized fields up to degree {MAX_DEGREE} are read. Convert it."
        )
    width = 7 if len(rows[0]) >= 7 else 5
    table = numbers([row[1:width] for row in rows], lines, source)
    n, m = check_terms(table[:, :2], np.ones(len(rows), bool), lines, degree, source)
    rates = rows[0][0].upper() == _RATE
    values = np.zeros((4, degree + 1, degree + 1))
    values[0, 0, 0] = not rates
    values[: width - 3, n, m] = table[:, 2:].T
    if rate_rows:
        values[:2] += _drift(rate_rows, rate_lines, degree, source, epoch)
    tide = re.search(r"(?:permanent_tide_flag\s*:|^\s*SHM\s.*?)\s*(inclusive|exclusive)", header, FLAGS)
    system = "unknown" if tide is None else "zero_tide" if tide[1].lower() == "inclusive" else "tide_free"
    field = GravityField(values[0], values[1], gm, radius, system, *(values[2:] if values[2:].any() else ()))  # type: ignore[arg-type]
    dated = not rates and len(rows[0]) >= 9
    return DatedField(
        field,
        source,
        (instant(rows[0][7], source, lines[0]), instant(rows[0][8], source, lines[0])) if dated else None,
    )


def _drift(
    rows: list[list[str]], lines: list[int], degree: int, source: str, epoch: float | None
) -> Float[np.ndarray, "2 degree order"]:
    """What the GRDOTA records add from their own epochs to the GPS second `epoch`; nothing without one."""
    table = numbers([row[1:5] for row in rows], lines, source)
    with warnings.catch_warnings(action="ignore"):  # few coefficients have rates, which is no cut
        n, m = check_terms(table[:, :2], np.ones(len(rows), bool), lines, degree, source)
    drift = np.zeros((2, degree + 1, degree + 1))
    if epoch is None:
        return drift
    if len(rows[0]) < 8:
        raise InputError(
            f"{source}, line {lines[0]}: the rate has no epoch. Add it as yyyymmdd after the sigmas."
        )
    years = (
        np.array([epoch - instant(row[7], source, line) for row, line in zip(rows, lines, strict=True)])
        / JULIAN_YEAR
    )
    drift[:, n, m] = table[:, 2:].T * years
    return drift
