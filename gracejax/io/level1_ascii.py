"""The bodies of ASCII Level-1 files, classic and RL04."""

import re
import warnings

import numpy as np

from gracejax.errors import InputError
from gracejax.io.level1_binary import sparse_column
from gracejax.io.text import number, numbers

_TEXT = re.compile(
    r"GRACE(FO)?_id|tank_id|rcv_id|trx_id|coord_ref|time_ref|sensortype|sensorname|logpacket|sca_desig",
    re.IGNORECASE,
)
_BITS = re.compile(r"qualflg|prod_flag|status")
_WHOLE = re.compile(r".*(_intg|_frac|_id|_SNR|_chan)|(thrust_count|on_time|accum_dur)_.*")


def _kind(name: str, index: int) -> str:
    if _TEXT.fullmatch(name):
        return "text"
    if _BITS.fullmatch(name):
        return "bits"
    return "whole" if index == 0 or _WHOLE.fullmatch(name) else "real"


def parse_ascii(body: str, names: list[str], source: str, first_line: int) -> dict[str, np.ndarray]:
    """The columns. After prod_flag and qualflg, each name stands for one bit of prod_flag."""
    kinds = [_kind(name, index) for index, name in enumerate(names)]
    if "prod_flag" not in names and (columns := _parse_quickly(body, names, kinds)) is not None:
        return columns
    return _parse_carefully(body, names, kinds, source, first_line)


def _flags(words: np.ndarray) -> np.ndarray | None:
    """Integers from strings of zeros and ones, all of one length."""
    distinct, index = np.unique(words, return_inverse=True)
    texts = distinct.astype(str).tolist()
    if len({len(text) for text in texts}) > 1 or not all(re.fullmatch("[01]{1,62}", text) for text in texts):
        return None
    return np.array([int(text, 2) for text in texts], np.int64)[index]


def _parse_quickly(body: str, names: list[str], kinds: list[str]) -> dict[str, np.ndarray] | None:
    """The usual case, in compiled code; None if anything is unusual."""
    types = {"text": "S2", "bits": "S9", "whole": "i8", "real": "f8"}
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of a file without records
            table = np.loadtxt(
                body.split("\n"), [(n, types[k]) for n, k in zip(names, kinds, strict=True)], ndmin=1
            )
    except ValueError:
        return None
    columns = {}
    for name, kind in zip(names, kinds, strict=True):
        column = np.ascontiguousarray(table[name])
        if kind in ("text", "bits"):
            if (np.strings.str_len(column) == column.itemsize).any():
                return None
            converted = (
                np.strings.upper(column.astype("U1")) if kind == "text" else _flags(column.astype("S8"))
            )
            if converted is None:
                return None
            column = converted
        elif not np.isfinite(column).all():
            return None
        columns[name] = column
    return columns


def _parse_carefully(
    body: str, names: list[str], kinds: list[str], source: str, first_line: int
) -> dict[str, np.ndarray]:
    head = (
        max(names.index(name) for name in ("prod_flag", "qualflg")) + 1
        if "prod_flag" in names
        else len(names)
    )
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
            flag = words[names.index("prod_flag")][::-1]
            present += [
                head + bit for bit, state in enumerate(flag) if state == "1" and head + bit < len(names)
            ]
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
    values = numbers([[word] for word in words], lines, source)[:, 0]
    if kind == "real":
        return values
    if (wrong_rows := np.flatnonzero((values % 1 != 0) | (np.abs(values) > 2**53))).size:
        raise InputError(
            f"{source}, line {lines[wrong_rows[0]]}: {name} is {words[wrong_rows[0]]}, not a whole number. Correct it."
        )
    return values.astype(np.int64)
