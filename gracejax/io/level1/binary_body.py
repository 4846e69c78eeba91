"""The bodies of classic binary Level-1 files."""

import numpy as np

from gracejax.errors import InputError
from gracejax.io.level1.layouts import Fields, RecordLayout


def _record_type(fields: Fields) -> np.dtype:
    return np.dtype([(name, ">" + kind) for name, kind in fields])


def _native(column: np.ndarray) -> np.ndarray:
    if column.dtype.kind == "S":
        return np.strings.decode(column, "latin-1")
    return column.astype(float if column.dtype.kind == "f" else np.int64)


def parse_binary(body: bytes, layout: RecordLayout, source: str) -> dict[str, np.ndarray]:
    head = _record_type(layout.head)
    if layout.by_bit or layout.named:
        starts, flags, names = _walk(body, layout, source)
        records = _gather(body, starts, head)
    elif len(body) % head.itemsize:
        raise _cut(source, len(body) // head.itemsize)
    else:
        records = np.frombuffer(body, head)
    columns = {name: _native(records[name]) for name, _ in layout.head}
    if layout.named:
        columns["sensorname"] = np.array(names, str)
    if layout.by_bit:
        place = starts + head.itemsize
        for bit, (name, kind) in enumerate(layout.by_bit):
            if (present := (flags >> bit & 1).astype(bool)).any():
                columns[name] = sparse_column(
                    _native(_gather(body, place[present], np.dtype(">" + kind))), present
                )
                place = place + present * np.dtype(kind).itemsize
    return columns


def sparse_column(values: np.ndarray, present: np.ndarray) -> np.ndarray:
    """A column that is masked in the records that do not carry it."""
    if present.all():
        return values
    column = np.zeros(len(present), values.dtype)
    column[present] = values
    return np.ma.MaskedArray(column, ~present)


def _cut(source: str, whole: int) -> InputError:
    return InputError(f"{source}, record {whole + 1}: the file ends inside this record. Get the file again.")


def _gather(body: bytes, starts: np.ndarray, kind: np.dtype) -> np.ndarray:
    return np.frombuffer(body, np.uint8)[starts[:, None] + np.arange(kind.itemsize)].view(kind).reshape(-1)


def _walk(body: bytes, layout: RecordLayout, source: str) -> tuple[np.ndarray, np.ndarray, list[str]]:
    """Where each record of varying length starts, its prod_flag and its sensor's name."""
    head = _record_type(layout.head)
    flag_type, flag_place = (
        head.fields["prod_flag"][:2] if layout.by_bit and head.fields else (np.dtype("V0"), 0)
    )
    starts: list[int] = []
    flags, names, sizes, place = [], [], {0: 0}, 0
    while place < len(body):
        flag = int.from_bytes(body[place + flag_place : place + flag_place + flag_type.itemsize], "big")
        if flag not in sizes:
            sizes[flag] = sum(
                np.dtype(kind).itemsize for bit, (_, kind) in enumerate(layout.by_bit) if flag >> bit & 1
            )
        end = place + head.itemsize + sizes[flag]
        if layout.named:
            close = body.find(b"\0", end)
            names.append(body[end:close].decode("latin-1"))
            end = close + 1
        if not place < end <= len(body):
            raise _cut(source, len(starts))
        starts.append(place)
        flags.append(flag)
        place = end
    return np.array(starts, int), np.array(flags, int), names
