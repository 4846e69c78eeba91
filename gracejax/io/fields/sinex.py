"""Gravity coefficients and their normal matrix from SINEX."""

import re
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from gracejax.data.constants import DAY, EARTH_RADIUS, GM_EARTH
from gracejax.errors import DataWarning, InputError
from gracejax.frames import gps_seconds
from gracejax.gravity import GravityField
from gracejax.gravity.field import PERMANENT_TIDE
from gracejax.io.text import MAX_DEGREE, PathLike, decode, first_bytes, number, numbers, read_text

SIGNATURE = re.compile(r"\A\s*%=SNX", re.IGNORECASE)
Rows = dict[int, list[str]]  # the words of each line, by its number
_MATRIX = re.compile(r"\n\+SOLUTION/NORMAL_EQUATION_MATRIX\b.*", re.IGNORECASE)
_END_OF_BLOCK = re.compile(r"\n[-+][A-Za-z]")
_AT_ONCE = 1 << 22  # characters of the matrix, which has a billion at degree 96


class Statistics(NamedTuple):
    observations: int
    unknowns: int
    """Their number, with any that were eliminated."""
    square_sum: float
    """The weighted sum of the squares of observed less computed, about the a priori values."""


@dataclass(frozen=True)
class Sinex:
    """The parameters CN and SN of a file, in its order. Other parameters are left out."""

    field: GravityField
    """The estimate; zero where the file has none, but for the central term."""
    span: tuple[float, float]
    index: Int[np.ndarray, "3 parameter"]
    """0 for C or 1 for S, degree and order."""
    matrix: Float[np.ndarray, "parameter parameter"] | None
    right: Float[np.ndarray, " parameter"] | None
    apriori: Float[np.ndarray, " parameter"] | None
    statistics: Statistics | None
    others: list[str]
    """The types of the parameters that are left out."""


def is_sinex(path: Path) -> bool:
    return path.is_file() and SIGNATURE.match(decode(first_bytes(path, 200))) is not None


def read_sinex(path: PathLike) -> Sinex:
    """Read the gravity coefficients of a SINEX file, with their normal equations if it has them.

    The result has the estimated `field`. Its `index` gives the kind (0 for C, 1 for S), degree and order of each
    parameter in the file's order, to which the normal `matrix`, the `right` side and the `apriori` values refer.
    Parameters other than CN and SN are left out.
    """
    return parse_sinex(read_text(path), str(path))


def blocks_of(text: str, source: str) -> dict[str, Rows]:
    """The lines of each block, by its name."""
    blocks, current = dict[str, Rows](), None
    for line, content in enumerate(text.split("\n"), 1):
        if content.startswith("+"):
            current = blocks.setdefault(content[1:].split()[0].upper() if content[1:].strip() else "", {})
        elif re.match(r"-[A-Za-z]", content):
            current = None
        elif current is not None and content.strip() and content[0] != "*":
            current[line] = content.split()
    if current is not None:
        raise InputError(f"{source}, line {line}: the file ends inside a block. Get it again.")
    return blocks


def _vector(rows: Rows, source: str) -> Float[np.ndarray, "parameter 6"]:
    """Number, kind, degree, order, value and sigma."""
    rows = {line: words for line, words in rows.items() if words[1:2] and words[1].upper() in ("CN", "SN")}
    if short := [line for line, words in rows.items() if len(words) < 9]:
        raise InputError(f"{source}, line {short[0]}: the record is cut. Get the file again.")
    picked = [[w[0], str(int(w[1].upper() == "SN")), w[2], w[4], w[8], [*w, "0"][9]] for w in rows.values()]
    return numbers(picked, list(rows), source) if rows else np.zeros((0, 6))


def parse_sinex(text: str, source: str, with_matrix: bool = True) -> Sinex:
    head = re.match(r"\s*%=SNX.*?" + r"\s(\d\d):(\d{3}):(\d{5})" * 2 + r"\s+\w\s+(\d+)", text, re.IGNORECASE)
    begin, stop = _matrix_lines(text)
    blocks = blocks_of(text[:begin] + "\n" * text.count("\n", begin, stop) + text[stop:], source)
    estimate = _vector(blocks.get("SOLUTION/ESTIMATE", {}), source)
    if head is None or not len(estimate):
        raise InputError(
            f"{source}: the %=SNX line or the estimates CN and SN are missing. Give a gravity solution."
        )
    index = estimate[:, 1:4].T.astype(int)
    if index.min() < 0 or (index[2] > index[1]).any() or index[1].max() > MAX_DEGREE:
        raise InputError(f"{source}: a degree or order in SOLUTION/ESTIMATE is out of range. Correct it.")
    if np.unique(index, axis=1).shape != index.shape:
        raise InputError(
            f"{source}: a coefficient comes twice in SOLUTION/ESTIMATE. Give one solution in a file."
        )
    if (count := len(blocks["SOLUTION/ESTIMATE"])) < int(head[7]):
        warnings.warn(
            f"{source} has {count} parameters, though its header says {int(head[7])}.",
            DataWarning,
            stacklevel=2,
        )
    values = np.zeros((2, 2, index[1].max() + 1, index[1].max() + 1))
    values[0, 0, 0, 0] = 1
    values[:, *index] = estimate[:, 4:].T
    notes = {
        words[0].lower(): (words[-1], line)
        for line, words in blocks.get("FILE/COMMENT", {}).items()
        if len(words) == 2
    }
    gm, radius = (
        number(notes[key][0], source, notes[key][1]) if key in notes else default
        for key, default in (("earth_gravity_constant", GM_EARTH), ("radius", EARTH_RADIUS))
    )
    tide = notes.get("tide_system", ("",))[0]
    field = GravityField(*values[0], gm, radius, tide if tide in PERMANENT_TIDE else "unknown", *values[1])  # type: ignore[arg-type, call-arg]
    start, end = (
        gps_seconds(f"{(int(year) + 50) % 100 + 1950}-01-01") + (int(day) - 1) * DAY + float(second)
        for year, day, second in (head.groups()[:3], head.groups()[3:6])
    )
    types = {words[1].upper() for words in blocks["SOLUTION/ESTIMATE"].values() if words[1:]}
    others = sorted(types - {"CN", "SN"})
    if not with_matrix:
        return Sinex(field, (start, end), index, None, None, None, None, others)
    right, apriori = (
        _aligned(blocks, f"SOLUTION/{name}", estimate, source)
        for name in ("NORMAL_EQUATION_VECTOR", "APRIORI")
    )
    matrix = _matrix(text, begin, stop, estimate[:, 0].astype(int), source) if begin < stop else None
    statistics = _statistics(blocks.get("SOLUTION/STATISTICS", {}), source)
    return Sinex(field, (start, end), index, matrix, right, apriori, statistics, others)


def _aligned(
    blocks: dict[str, Rows], name: str, estimate: Float[np.ndarray, "parameter 6"], source: str
) -> Float[np.ndarray, " parameter"] | None:
    """The values of a block in the order of the estimate, or None if the file has none."""
    if not len(table := _vector(blocks.get(name, {}), source)):
        return None
    own, wanted = (np.argsort(each[:, 0]) for each in (table, estimate))
    if not np.array_equal(table[own, :4], estimate[wanted, :4]):
        raise InputError(
            f"{source}: {name} has other coefficients than SOLUTION/ESTIMATE. Get the file again."
        )
    return table[own, 4][np.argsort(wanted)]


def _statistics(rows: Rows, source: str) -> Statistics | None:
    stated = {" ".join(words[:-1]).upper(): (words[-1], source, line) for line, words in rows.items()}
    keys = "NUMBER OF OBSERVATIONS", "NUMBER OF UNKNOWNS", "WEIGHTED SQUARE SUM OF O-C"
    if not stated.keys() >= set(keys):
        return None
    observations, unknowns, square_sum = (number(*stated[key]) for key in keys)
    return Statistics(round(observations), round(unknowns), square_sum)


def _matrix_lines(text: str) -> tuple[int, int]:
    """Where the lines of the normal matrix begin and end, each at a line end. Both are zero if there are none."""
    if (head := _MATRIX.search(text)) is None:
        return 0, 0
    foot = _END_OF_BLOCK.search(text, head.end())
    return head.end(), foot.start() if foot else len(text)


def _matrix(
    text: str, begin: int, stop: int, wanted: Int[np.ndarray, " parameter"], source: str
) -> Float[np.ndarray, "parameter parameter"]:
    place = np.full(100_003, -1)
    place[np.clip(wanted, 0, 99_999)] = np.arange(len(wanted))
    matrix = np.zeros((len(wanted), len(wanted)))
    first_line = text.count("\n", 0, begin) + 1
    while begin < stop:
        end = text.find("\n", begin + _AT_ONCE, stop)
        end = stop if end < 0 else end
        lines = text[begin:end].split("\n")
        rows = {
            line: words
            for line, words in enumerate(map(str.split, lines), first_line)
            if words and words[0][0] != "*"
        }
        begin = end
        first_line += len(lines) - 1
        if wrong := [line for line, words in rows.items() if not 3 <= len(words) <= 5]:
            raise InputError(
                f"{source}, line {wrong[0]}: expected two indices and one to three values. Correct it."
            )
        if not rows:
            continue
        table = numbers([[*words, "0", "0"][:5] for words in rows.values()], list(rows), source)
        row, column = np.clip(table[:, :2].T.astype(int), 0, 100_000)
        for k in range(3):
            i, j = place[row], place[column + k]
            kept = (i >= 0) & (j >= 0) & (table[:, 2 + k] != 0)
            matrix[i[kept], j[kept]] = matrix[j[kept], i[kept]] = table[kept, 2 + k]
    return matrix
