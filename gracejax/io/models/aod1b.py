"""The AOD1B de-aliasing product."""

import re
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from gracejax.data.constants import EARTH_RADIUS, GM_EARTH
from gracejax.errors import DataWarning, InputError
from gracejax.forces import Dealiasing
from gracejax.frames import gps_seconds, iso_time
from gracejax.io.choice import leave_out
from gracejax.io.level1.archive import archive_members, is_archive
from gracejax.io.text import MAX_DEGREE, PathLike, decode, listed, number, numbers, read_text

DATA_SET = re.compile(
    r"^[ \t]*DATA SET\s+\d+:\s*(\d+)\s+COEFFICIENTS FOR\s+(\S+)\s+(\S+)\s+OF TYPE\s+(\w+).*$",
    re.IGNORECASE | re.MULTILINE,
)
PARTIAL_TIDE = re.compile(r"^[ \t]*PARTIAL TIDE\s*:\s*(\w+)(?s:.*?)MAXIMUM DEGREE\s*:\s*(\d+)", re.I | re.M)
_DAY = re.compile(r"AOD1B_(\d{4}-\d\d-\d\d)_X_\d\d\.asc(\.gz)?$", re.IGNORECASE)


def read_aod1b(paths: PathLike | Sequence[PathLike], max_degree: int | None = None) -> Dealiasing:
    """The sum of atmosphere and ocean (type glo) from daily files or their archives, without degrees 0 and 1.

    Of a day that is there in several releases, by the files' names, the newest is taken.
    """
    sets, origins, releases, older = dict[int, np.ndarray](), dict[int, str](), dict[str, int](), []
    for source, text in _texts(sorted(map(Path, listed(paths)), key=lambda path: -_release(path.name))):
        day, release = _DAY.search(source), _release(source)
        if day and releases.setdefault(day[1], release) > release:
            older.append(source)
            continue
        for epoch, coefficients in _read_sets(text, source, max_degree).items():
            if epoch in sets and not np.array_equal(sets[epoch], coefficients):
                raise InputError(
                    f"{origins[epoch]} and {source} give different values for {iso_time(epoch)}. Give one of them."
                )
            sets[epoch], origins[epoch] = coefficients, source
    used = [f"RL{release:02}" for release in sorted(set(releases.values()) - {0})]
    leave_out(older, f"AOD1B {' and '.join(used[-1:])} has the same days")
    if len(used) > 1:
        warnings.warn(
            f"AOD1B changes between {' and '.join(used)}, and jumps there. Give one release for all days.",
            DataWarning,
            stacklevel=2,
        )
    if not sets:
        raise InputError(
            "No AOD1B file was given. Name the daily files, or an archive or folder that holds them."
        )
    size = max(part.shape[-1] for part in sets.values())
    time = sorted(sets)
    padded = [np.pad(sets[t], ((0, 0), *[(0, size - sets[t].shape[-1])] * 2)) for t in time]
    return Dealiasing(np.array(time, float), np.stack(padded))


def _release(name: str) -> int:
    """As in AOD1B_2016-02-14_X_06.asc.gz or AOD1B_2016-02_06.tgz; 0 if the name does not say."""
    match = re.search(r"_(\d\d)(\.[A-Za-z]+)+$", name)
    return int(match[1]) if match else 0


def _texts(paths: Sequence[Path]) -> Iterator[tuple[str, str]]:
    for path in paths:
        if is_archive(path):
            members = archive_members(path, lambda name: _DAY.match(name) is not None)
            yield from ((source, decode(content)) for source, content in members)
        else:
            yield str(path), read_text(path)


def _read_sets(text: str, source: str, max_degree: int | None) -> dict[int, np.ndarray]:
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
