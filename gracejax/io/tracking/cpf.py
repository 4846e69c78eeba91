"""Predicted orbits in the Consolidated Prediction Format (CPF), versions 1 and 2."""

import re

import numpy as np

from gracejax.data.constants import DAY, ORBIT_RADII
from gracejax.errors import InputError
from gracejax.frames.time import J2000_MJD, utc_to_gps
from gracejax.io.text import PathLike, read_text
from gracejax.io.tracking.records import records_of
from gracejax.signal import TimeSeries

SIGNATURE = re.compile(r"^[ \t]*h1[ \t]+cpf\s", re.IGNORECASE | re.MULTILINE)
_NAME_FIELD = {1: 9, 2: 10}  # of H1, by the version
_FRAME_FIELD = 19  # of H2


def read_prediction(path: PathLike) -> tuple[str, TimeSeries]:
    """Read a CPF file: the name of its satellite, and the predicted Earth-fixed positions (m)."""
    text, source = read_text(path), str(path)
    if not SIGNATURE.search(text):
        raise InputError(f"{source} has no record H1 CPF. Give a prediction in the format CPF.")
    name, rows, has_ended = "", [], False
    for record in records_of(text, source):
        has_ended |= record.kind == "99"
        if record.kind == "h1":
            if (field := _NAME_FIELD.get(record.number(2))) is None:  # type: ignore[call-overload]
                raise record.error("CPF has the versions 1 and 2", "Give one of those")
            name = record.word(field).lower()
        elif record.kind == "h2" and record.number(_FRAME_FIELD):
            raise record.error("the frame is not Earth-fixed", "Give a prediction in the ITRF")
        elif record.kind == "10":
            if record.number(1):
                raise record.error(
                    "this is a leg of the light's way", "Give a prediction of an Earth satellite"
                )
            day, second = (
                record.within(2, 44244, 80000, "the MJD"),
                record.within(3, 0, DAY + 1, "the seconds"),
            )
            position = [record.number(k) for k in (5, 6, 7)]
            if not ORBIT_RADII[0] < np.linalg.norm(position) < ORBIT_RADII[1]:
                raise record.error("this is no position of an Earth satellite, in m")
            rows.append([(day - J2000_MJD) * DAY + second // 1, second % 1, *position])
    if not (has_ended and rows):
        raise InputError(f"{source} lacks its positions, or its last record, 99. Get it again.")
    table = np.array(rows)
    whole = utc_to_gps(table[:, 0])
    start = int(whole.min())
    return name, TimeSeries.merge([TimeSeries(start, whole - start + table[:, 1], table[:, 2:])], start)
