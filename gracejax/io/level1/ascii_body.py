"""The bodies of ASCII Level-1 files, classic and RL04."""

import re
from collections import defaultdict
from typing import Any

import fastnumbers
import numpy as np

from gracejax.errors import InputError
from gracejax.io.level1.binary_body import sparse_column
from gracejax.io.text import number, numbers

_TEXT = re.compile(
    r"GRACE(FO)?_id|tank_id|rcv_id|trx_id|coord_ref|time_ref|sensortype|sensorname|logpacket|sca_desig",
    re.IGNORECASE,
)
_BITS = re.compile(r"qualflg|prod_flag|status|statusflag")
_WHOLE = re.compile(r".*(_intg|_frac|_id|_SNR|_chan)|(thrust_count|on_time|accum_dur)_.*|prn_id_\d+")
_SKY = ["prn_id", "el_prn", "az_prn"]
_MOST_CHANNELS = 64


_BATCH = 1000  # records whose words stay in the cache


def _kind(name: str, index: int) -> str:
    if _TEXT.fullmatch(name):
        return "text"
    if _BITS.fullmatch(name):
        return "bits"
    return "whole" if index == 0 or _WHOLE.fullmatch(name) else "real"


def parse_ascii(body: str, names: list[str], source: str, first_line: int) -> dict[str, np.ndarray]:
    """The columns. After prod_flag and qualflg, each name stands for one bit of prod_flag."""
    kinds = [_kind(name, index) for index, name in enumerate(names)]
    if names[-3:] == _SKY:
        return _parse_navigation(body, names, source, first_line)
    lines = body.split("\n")
    quick = (
        _parse_by_flag(lines, names, kinds) if "prod_flag" in names else _parse_quickly(lines, names, kinds)
    )
    return _parse_carefully(body, names, kinds, source, first_line) if quick is None else quick


def _parse_navigation(body: str, names: list[str], source: str, first_line: int) -> dict[str, np.ndarray]:
    """GNV1A repeats its last three columns for each GPS satellite: they become prn_id_1, el_prn_1 and so on."""
    head, rows = names[:-3], [line.split() for line in body.split("\n")]
    counts = np.array([max(len(row) - len(head), 0) // 3 for row in rows if row and row[0][0] != "#"], int)
    most = int(min(counts.max(initial=0), _MOST_CHANNELS))
    sky = [f"{name}_{channel}" for channel in range(1, most + 1) for name in _SKY]
    padded = (row and row + ["0"] * 3 * (most - max(len(row) - len(head), 0) // 3) for row in rows)
    columns = parse_ascii("\n".join(map(" ".join, padded)), head + sky, source, first_line)
    for index, name in enumerate(sky):
        present = counts > index // 3
        columns[name] = sparse_column(columns[name][present], present)
    return columns


def fixed_columns(names: list[str]) -> int:
    """How many columns every record has."""
    if "prod_flag" not in names:
        return len(names)
    return max(index for index, name in enumerate(names) if name in ("prod_flag", "qualflg")) + 1


def _present(flag: str, names: list[str]) -> list[int]:
    head = fixed_columns(names)
    return [*range(head), *(i for i, bit in enumerate(flag[::-1], head) if bit == "1" and i < len(names))]


def _parse_by_flag(lines: list[str], names: list[str], kinds: list[str]) -> dict[str, np.ndarray] | None:
    """`_parse_quickly` for each value of prod_flag; a day of Level 1A has 864,000 records."""
    place, groups = names.index("prod_flag"), defaultdict(list)
    records = [line for line in lines if line and not line.isspace()]
    for record, line in enumerate(records):
        groups["".join(line.split(None, place + 1)[place : place + 1])].append(record)
    if not records or len({len(flag) for flag in groups}) > 1:
        return None
    found: dict[str, list[tuple[list[int], np.ndarray]]] = {name: [] for name in names}
    for flag, members in groups.items():
        present = _present(flag, names)
        part = _parse_quickly(
            [records[i] for i in members], [names[i] for i in present], [kinds[i] for i in present]
        )
        if part is None or len(part["prod_flag"]) != len(members):
            return None
        for name, column in part.items():
            found[name].append((members, column))
    columns = {}
    for name, parts in found.items():
        if parts:
            rows, values = map(np.concatenate, zip(*parts, strict=True))
            columns[name] = sparse_column(
                values[np.argsort(rows)], np.bincount(rows, minlength=len(records)) > 0
            )
    return columns


def _flags(words: np.ndarray) -> np.ndarray | None:
    """Integers from strings of zeros and ones, all of one length."""
    distinct, index = np.unique(words, return_inverse=True)
    texts = distinct.astype(str).tolist()
    if len({len(text) for text in texts}) > 1 or not all(re.fullmatch("[01]{1,62}", text) for text in texts):
        return None
    return np.array([int(text, 2) for text in texts], np.int64)[index]


def _parse_quickly(lines: list[str], names: list[str], kinds: list[str]) -> dict[str, np.ndarray] | None:
    """The usual case, in compiled code; None if anything is unusual."""
    records, width = list(filter(None, lines)), len(names) + 1
    parts: list[list[Any]] = [[] for _ in names]
    for first in range(0, len(records), _BATCH):
        batch = records[first : first + _BATCH]
        words = " | ".join([*batch, ""]).encode().split()
        if len(words) != width * len(batch) or set(words[width - 1 :: width]) != {b"|"}:
            return None
        for index, kind in enumerate(kinds):
            column = words[index::width]
            if kind in ("text", "bits"):
                parts[index] += column
            else:
                parts[index].append(fastnumbers.try_array(column, on_fail=np.nan))
    columns = {
        name: _joined(part, kind) for name, kind, part in zip(names, kinds, parts, strict=True) if part
    }
    whole = {name: column for name, column in columns.items() if column is not None}
    return whole if len(whole) == len(names) else None


def _joined(parts: list[Any], kind: str) -> np.ndarray | None:
    """A column from its words or from batches of its numbers; None if it does not hold what it should."""
    if kind in ("text", "bits"):
        places = {word: place for place, word in enumerate(set(parts))}
        words = np.array([word.decode() for word in places])
        values = _flags(words) if kind == "bits" else np.strings.upper(words) if words.dtype == "U1" else None
        return (
            None if values is None else values[np.fromiter(map(places.__getitem__, parts), int, len(parts))]
        )
    column = np.concatenate(parts)
    if kind == "real":
        return column if np.isfinite(column).all() else None
    return (
        column.astype(np.int64)
        if (np.abs(column) < 2**53).all() and (column == np.floor(column)).all()
        else None
    )


def _parse_carefully(
    body: str, names: list[str], kinds: list[str], source: str, first_line: int
) -> dict[str, np.ndarray]:
    head = fixed_columns(names)
    free_text = names[-1] in ("sensorname", "logpacket")
    cells: list[list[str]] = [[] for _ in names]
    records: list[list[int]] = [[] for _ in names]
    lines: list[int] = []
    for line, content in enumerate(body.split("\n"), first_line):
        words = content.split(maxsplit=len(names) - 1 if free_text else -1)
        if not words or words[0].startswith("#"):
            continue
        present = list(range(head))
        if head < len(names) and len(words) >= head:
            present = _present(words[names.index("prod_flag")], names)
        if len(words) != len(present):
            raise InputError(
                f"{source}, line {line}: the record has {len(words)} columns where {len(present)} belong, so it "
                "is cut or damaged. Correct or remove that line, or get the file again."
            )
        for index, word in zip(present, words, strict=True):
            cells[index].append(word)
            records[index].append(len(lines))
        lines.append(line)
    columns = {}
    for index, (name, kind) in enumerate(zip(names, kinds, strict=True)):
        if index < head or cells[index]:
            values = _convert(cells[index], name, kind, source, [lines[record] for record in records[index]])
            columns[name] = sparse_column(
                values, np.bincount(records[index], minlength=len(lines)) > 0 if lines else np.zeros(0, bool)
            )
    return columns


def _convert(words: list[str], name: str, kind: str, source: str, lines: list[int]) -> np.ndarray:
    if kind == "text":
        return np.array([word.upper() if len(word) == 1 else word.strip() for word in words], str)
    if not words:
        return np.zeros(0, float if kind == "real" else np.int64)
    if kind == "bits":
        if (flags := _flags(np.array(words))) is not None:
            return flags
        if name == "status":  # a plain number in some products
            return np.array(
                [number(word, source, line) for word, line in zip(words, lines, strict=True)], np.int64
            )
        width = max(map(len, words))
        wrong = next(i for i, word in enumerate(words) if not re.fullmatch(f"[01]{{{min(width, 62)}}}", word))
        raise InputError(
            f"{source}, line {lines[wrong]}: {name} is {words[wrong][:40]!r}, not {width} zeros and ones. "
            "The record is cut or damaged: correct or remove it."
        )
    values = numbers([[word] for word in words], lines, source, finite=kind != "real")[:, 0]
    if kind == "real":
        return values
    if (wrong_rows := np.flatnonzero((values % 1 != 0) | (np.abs(values) > 2**53))).size:
        raise InputError(
            f"{source}, line {lines[wrong_rows[0]]}: {name} is {words[wrong_rows[0]]}, not a whole number. Correct it."
        )
    return values.astype(np.int64)
