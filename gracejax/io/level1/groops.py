"""GROOPS instrument files, binary or text, as the Level-1B products that they correspond to."""

import re
import warnings
from pathlib import PurePath

import numpy as np
from jaxtyping import Float

from gracejax.data.constants import DAY
from gracejax.errors import DataWarning, InputError
from gracejax.frames.time import J2000_MJD
from gracejax.io.level1.layouts import LINEAR, POSITION, QUATERNION, VELOCITY
from gracejax.io.level1.names import parse_name
from gracejax.io.level1.sp3 import COVARIANCE
from gracejax.io.level1.table import Level1, OtherTypeError
from gracejax.io.text import decode, numbers

_BINARY = b"B" + (10).to_bytes(8, "little") + b"instrument"
# By the type's number: the product, and the names of the values after the time.
_TYPES = {
    -5: ("covariance", COVARIANCE),
    -6: ("GNI1B", (*POSITION, *VELOCITY, "xacc", "yacc", "zacc")),
    -7: ("SCA1B", QUATERNION),
    -8: ("ACC1B", LINEAR),
    -9: ("KBR1B", ("biased_range", "range_rate", "range_accl")),
}
Records = tuple[int, Float[np.ndarray, "record column"]]  # the type; whole MJD, its fraction and the values


def is_groops_instrument(content: bytes) -> bool:
    return content.startswith(_BINARY) or decode(content[:200]).lower().split()[:2] == [
        "groops",
        "instrument",
    ]


def parse_groops_instrument(content: bytes, source: str) -> Level1:
    """Orbits are inertial, and ranging is between the centers of mass. All arcs are joined."""
    kind, records = (
        _binary(content, source) if content.startswith(_BINARY) else _text(decode(content), source)
    )
    if not np.isfinite(records[:, :2]).all():
        raise InputError(f"{source}: holds times that are not finite. Write the file again.")
    product, names = _TYPES[kind]
    # A fraction of a day is good to 1e-11 s, so rounding to 1e-9 s puts even seconds back on their grid.
    whole, fraction = np.divmod(np.round(records[:, 1] * DAY, 9), 1)
    count = len(records)
    columns = {
        "gps_time": ((records[:, 0] - J2000_MJD) * DAY + whole).astype(np.int64),
        "time_frac": 1e6 * fraction,
        **dict(zip(names, records[:, 2:].T, strict=True)),
        "qualflg": np.broadcast_to(0, count),
    }
    if product == "KBR1B":
        columns |= dict.fromkeys(("lighttime_rate", "ant_centr_rate"), np.broadcast_to(0.0, count))
    else:
        columns["GRACE_id"] = np.broadcast_to(_satellite(source), count)
    if product == "GNI1B":
        columns["coord_ref"] = np.broadcast_to("I", count)
    return Level1(product, columns, source)


def _satellite(source: str) -> str:
    """The satellite of a GROOPS file, from a name such as orbit1.dat or graceA_orbit.dat, or else that name itself."""
    if (name := parse_name(source)) and name.origin != "jpl":
        return name.satellite
    stem = PurePath(source).name.split(".")[0]
    match = re.search(
        r"grace[-_]?(?:fo)?[-_]?([a-d12])(?![a-z\d])|[a-z_-]([12])$|[_-]([a-d])$", stem, re.IGNORECASE
    )
    return next(filter(None, match.groups())).upper() if match else stem


def _width(kind: int, source: str) -> int:
    if kind not in _TYPES:
        raise OtherTypeError(
            f"{source}: GROOPS instrument type {kind} is not read. Give orbit, covariance, attitude, "
            "accelerometer or tracking data."
        )
    return 2 + len(_TYPES[kind][1])


def _binary(content: bytes, source: str) -> Records:
    try:
        place = len(_BINARY) + 8 + int(np.frombuffer(content, "<u8", 1, len(_BINARY))[0])
        while content[place : place + 1] == b" ":  # padding after the version
            place += 1
        kind, arcs = np.frombuffer(content, "<i8", 2, place).tolist()
        width, place, parts = _width(kind, source), place + 16, []
        for _ in range(arcs):
            count = int(np.frombuffer(content, "<u8", 1, place)[0])
            parts.append(np.frombuffer(content, "<f8", count * width, place + 8))
            place += 8 + 8 * count * width
    except InputError:
        raise
    except (ValueError, OverflowError):
        raise InputError(f"{source}: the file ends inside an arc. Write it again.") from None
    records = np.concatenate([np.zeros(0), *parts]).reshape(-1, width)
    records[:, 0] = records[:, 0].view("<i8")
    return kind, records


def _text(text: str, source: str) -> Records:
    rows = {
        line: words
        for line, row in enumerate(text.split("\n"), 1)
        if (words := row.partition("#")[0].split())
    }
    del rows[min(rows)]
    # Type, number of arcs and each arc's length are whole numbers on lines of their own.
    heads = {
        line: words
        for line, words in rows.items()
        if len(words) <= 3 and all(re.fullmatch(r"-?\d+", w) for w in words)
    }
    counts = [int(word) for words in heads.values() for word in words]
    if len(counts) < 2:
        raise InputError(f"{source}: the type and the number of arcs are missing. Write the file again.")
    width, body = (
        _width(counts[0], source),
        {line: words for line, words in rows.items() if line not in heads},
    )
    for line, words in body.items():
        if len(words) != width - 1 or not re.fullmatch(r"\d+(\.\d*)?", words[0]):
            raise InputError(
                f"{source}, line {line}: expected an MJD and {width - 2} values. The record is cut or "
                "damaged: correct it."
            )
    if len(body) < sum(counts[2:]):
        warnings.warn(
            f"{source} has {len(body)} records, though its header says {sum(counts[2:])}. Get it again if it was cut.",
            DataWarning,
            stacklevel=2,
        )
    # The MJD has more digits than one float holds.
    split = [
        [words[0].partition(".")[0], "0." + words[0].partition(".")[2], *words[1:]] for words in body.values()
    ]
    return counts[0], numbers(split, list(body), source) if body else np.zeros((0, width))
