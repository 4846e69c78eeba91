"""The AOD1B de-aliasing product."""

import re
from collections.abc import Sequence

import numpy as np

from gracejax.data.constants import EARTH_RADIUS, GM_EARTH
from gracejax.errors import InputError
from gracejax.forces import Dealiasing
from gracejax.frames import gps_seconds
from gracejax.io.text import MAX_DEGREE, PathLike, listed, number, numbers, read_text

DATA_SET = re.compile(
    r"^[ \t]*DATA SET\s+\d+:\s*(\d+)\s+COEFFICIENTS FOR\s+(\S+)\s+(\S+)\s+OF TYPE\s+(\w+).*$",
    re.IGNORECASE | re.MULTILINE,
)


def read_aod1b(paths: PathLike | Sequence[PathLike], max_degree: int | None = None) -> Dealiasing:
    """The sum of atmosphere and ocean (type glo) from daily files, without degrees 0 and 1."""
    sets: dict[int, np.ndarray] = {}
    for path in listed(paths):
        sets |= _read_sets(path, max_degree)  # type: ignore[arg-type]
    if not sets:
        raise InputError("No AOD1B file was given. Name the files, or a folder that holds them.")
    size = max(part.shape[-1] for part in sets.values())
    time = sorted(sets)
    padded = [np.pad(sets[t], ((0, 0), *[(0, size - sets[t].shape[-1])] * 2)) for t in time]
    return Dealiasing(np.array(time, float), np.stack(padded))


def _read_sets(path: PathLike, max_degree: int | None) -> dict[int, np.ndarray]:
    text, source = read_text(path), str(path)

    def constant(label: str, default: float) -> float:
        match = re.search(rf"^\s*CONSTANT\s+{label}\s.*:\s*(\S+)", text[:20000], re.IGNORECASE | re.MULTILINE)
        return default if match is None else number(match[1], source, text.count("\n", 0, match.start(1)) + 1)

    gm, radius = constant("GM", GM_EARTH), constant("A", EARTH_RADIUS)
    heads, sets = list(DATA_SET.finditer(text)), {}
    for head, end in zip(heads, [*(h.start() for h in heads[1:]), len(text)], strict=False):
        if head[4].lower() != "glo":
            continue
        first = text.count("\n", 0, head.end()) + 1
        body = {
            i: words
            for i, line in enumerate(text[head.end() : end].split("\n"), first)
            if (words := line.split())
        }
        short = [line for line, words in body.items() if len(words) != 4]
        if short or len(body) != int(head[1]):
            raise InputError(
                f"{source}, line {short[0] if short else first}: the data set is not {head[1]} lines of "
                "'n m C S', so it is cut or damaged. Get the file again."
            )
        table = numbers(list(body.values()), list(body), source)
        n, m = table[:, :2].T.astype(int)
        if ((m < 0) | (m > n) | (n > MAX_DEGREE)).any():
            raise InputError(
                f"{source}, line {first}: a degree or order of this set is out of range. Correct it."
            )
        size = min(n.max(), n.max() if max_degree is None else max_degree) + 1
        kept = (n >= 2) & (n < size)
        coefficients = np.zeros((2, size, size))
        coefficients[:, n[kept], m[kept]] = (
            table[kept, 2:].T * gm / GM_EARTH * (radius / EARTH_RADIUS) ** n[kept]
        )
        sets[gps_seconds(f"{head[2]}T{head[3]}")] = coefficients
    if not sets:
        raise InputError(f"{source}: there is no data set of type glo. Give an AOD1B file.")
    return sets
