"""A gravity field from any format that holds one."""

import re
from pathlib import Path

import numpy as np

from gracejax.data.constants import DAY
from gracejax.errors import InputError
from gracejax.frames.time import EpochLike, gps_seconds
from gracejax.gravity import GravityField
from gracejax.io.fields import level2, sinex
from gracejax.io.fields.icgem import END_OF_HEAD, IcgemFile, parse_icgem
from gracejax.io.text import MAX_HEADER_BYTES, PathLike, read_text
from gracejax.mass import DatedField


def read_gravity_field(
    path: PathLike, epoch: EpochLike | None = None, max_degree: int | None = None
) -> GravityField:
    """Read a gravity field from an ICGEM, Level-2 or SINEX file.

    It is fully normalized, and cut at `max_degree` if it goes further. Time-variable terms are evaluated at
    `epoch`. Without one, an ICGEM 1.0 file gives its coefficients at their reference epoch, less the periodic
    terms. A 2.0 file has no such epoch, and needs one.
    """
    return read_dated_field(path, epoch, max_degree).field


def read_dated_field(
    path: PathLike, epoch: EpochLike | None = None, max_degree: int | None = None
) -> DatedField:
    """Read a gravity field as `read_gravity_field` does, together with the span of its data.

    For an ICGEM file, the span is taken from the name of the model or of the file.
    """
    text, source, name = read_text(path), str(path), Path(path).name
    if sinex.SIGNATURE.match(text):
        solution = sinex.parse_sinex(text, source, with_matrix=False)
        field, span = solution.field, solution.span
    elif level2.RECORD.search(text, 0, MAX_HEADER_BYTES) and not END_OF_HEAD.search(
        text, 0, MAX_HEADER_BYTES
    ):
        month = level2.parse_level2(text, source, None if epoch is None else gps_seconds(epoch))
        field, span = month.field, month.span  # type: ignore[assignment]
    else:
        file = parse_icgem(text, source, max_degree)
        return DatedField(_evaluate(file, epoch, source), name, _span_in(file.name) or _span_in(name))
    return DatedField(
        field if max_degree is None else field.with_max_degree(min(max_degree, field.max_degree)), name, span
    )


def _evaluate(file: IcgemFile, epoch: EpochLike | None, source: str) -> GravityField:
    if epoch is not None:
        try:
            return file.field.at(epoch)
        except InputError as error:
            raise InputError(f"{source}: {error}") from None
    if np.isfinite(file.field.validity).any():
        raise InputError(
            f"{source}: the coefficients change from span to span. Give an epoch, such as 2016-02-14."
        )
    return file.field.static


def _span_in(name: str) -> tuple[float, float] | None:
    """The GPS seconds of the span in a name such as 2008-04-01_2008-04-30, 2008092-2008121, 2008-04-15 or 2008-04."""
    year = r"(?<!\d)(?:19|20)\d\d"
    try:
        if days := re.findall(rf"{year}-\d\d-\d\d", name) or re.findall(rf"{year}[0-3]\d\d(?!\d)", name):
            return gps_seconds(days[0]), gps_seconds(days[-1]) + DAY
        if match := re.search(rf"{year}-(?:0[1-9]|1[0-2])(?!\d)", name):
            month = np.datetime64(match[0])
            return gps_seconds(f"{month}-01"), gps_seconds(f"{month + np.timedelta64(1, 'M')}-01")
    except InputError:  # digits that only look like a date
        pass
    return None
