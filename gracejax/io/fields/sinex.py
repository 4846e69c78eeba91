"""Gravity coefficients and their normal matrix from SINEX."""

import re
import warnings
from dataclasses import dataclass

import numpy as np
from jaxtyping import Float, Int

from gracejax.data.constants import DAY, EARTH_RADIUS, GM_EARTH
from gracejax.errors import DataWarning, InputError
from gracejax.frames import gps_seconds
from gracejax.gravity import GravityField
from gracejax.gravity.field import PERMANENT_TIDE
from gracejax.io.text import MAX_DEGREE, PathLike, number, numbers, read_text

SIGNATURE = re.compile(r"\A\s*%=SNX", re.IGNORECASE)
Rows = dict[int, list[str]]  # the words of each line, by its number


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
    blocks = blocks_of(text, source)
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
    right, apriori = (
        _vector(blocks.get(f"SOLUTION/{name}", {}), source)[:, 4]
        for name in ("NORMAL_EQUATION_VECTOR", "APRIORI")
    )
    rows = blocks.get("SOLUTION/NORMAL_EQUATION_MATRIX") if with_matrix else None
    matrix = _matrix(rows, estimate[:, 0].astype(int), source) if rows else None
    return Sinex(
        field, (start, end), index, matrix, right if len(right) else None, apriori if len(apriori) else None
    )


def _matrix(
    rows: Rows, wanted: Int[np.ndarray, " parameter"], source: str
) -> Float[np.ndarray, "parameter parameter"]:
    if wrong := [line for line, words in rows.items() if not 3 <= len(words) <= 5]:
        raise InputError(
            f"{source}, line {wrong[0]}: expected two indices and one to three values. Correct it."
        )
    table = numbers([[*words, "0", "0"][:5] for words in rows.values()], list(rows), source)
    place = np.full(100_003, -1)
    place[np.clip(wanted, 0, 99_999)] = np.arange(len(wanted))
    row, column = np.clip(table[:, :2].T.astype(int), 0, 100_000)
    matrix = np.zeros((len(wanted), len(wanted)))
    for k in range(3):
        i, j = place[row], place[column + k]
        kept = (i >= 0) & (j >= 0) & (table[:, 2 + k] != 0)
        matrix[i[kept], j[kept]] = matrix[j[kept], i[kept]] = table[kept, 2 + k]
    return matrix
