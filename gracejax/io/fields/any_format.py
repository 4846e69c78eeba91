"""A gravity field from any format that holds one."""

import dataclasses
import re
from pathlib import Path
from typing import Any

import numpy as np

from gracejax.data.constants import DAY
from gracejax.errors import InputError
from gracejax.frames.time import EpochLike, gps_seconds
from gracejax.gravity import GravityField, TimeVariableField
from gracejax.gravity.time_variable import TREND
from gracejax.io.fields import level2, sinex
from gracejax.io.fields.icgem import END_OF_HEAD, IcgemFile, parse_icgem
from gracejax.io.text import MAX_HEADER_BYTES, PathLike, read_text
from gracejax.mass import DatedField

_VARYING_RECORD = re.compile(r"^[ \t]*gfct\b", re.IGNORECASE | re.MULTILINE)
_GRACE = re.compile(r"(?<![a-z])(GRACE(?!jax)|GRAC_|GRFO)", re.IGNORECASE)
_DESCRIPTION = 4096  # characters at the start of a file, in which it names its mission
_LONGEST_MONTH = 45 * DAY


def read_gravity_field(
    path: PathLike, epoch: EpochLike | None = None, max_degree: int | None = None
) -> GravityField:
    """Read a gravity field from an ICGEM, Level-2 or SINEX file.

    It is fully normalized, and cut at `max_degree` if it goes further. Time-variable terms are evaluated at
    `epoch`. Without one, an ICGEM 1.0 file gives its coefficients at their reference epoch, less the periodic
    terms. A 2.0 file has no such epoch, and needs one.
    """
    text = read_text(path)
    if _is_icgem(text):
        return _evaluate(parse_icgem(text, str(path), max_degree), epoch, str(path))
    return _dated_field(text, path, epoch, max_degree).field


def read_dated_field(
    path: PathLike, epoch: EpochLike | None = None, max_degree: int | None = None
) -> DatedField:
    """Read a gravity field as `read_gravity_field` does, together with the span of its data.

    For an ICGEM file, the span is its `time_period_of_data`, or is taken from the name of the model or of the
    file. Without an `epoch`, time-variable terms are evaluated in the middle of that span.
    """
    return _dated_field(read_text(path), path, epoch, max_degree)


def read_varying_model(path: PathLike, max_degree: int | None = None) -> TimeVariableField | None:
    """The field of a file with terms that vary in time, unless it has none, or they describe just one month."""
    text = read_text(path)
    if not (_is_icgem(text) and _VARYING_RECORD.search(text)):
        return None
    file = parse_icgem(text, str(path), max_degree)
    span = _span_of(file, path)
    return (
        file.field if len(file.field.kind) and (span is None or span[1] - span[0] > _LONGEST_MONTH) else None
    )


def read_rates(path: PathLike) -> GravityField:
    """Rates of the coefficients per year: the trends of an ICGEM file that has some, or else its coefficients."""
    model = read_varying_model(path)
    rates = read_gravity_field(path) if model is None else model.static
    constant = np.asarray(rates.coefficients)
    if np.abs(constant[:, 2:3]).max(initial=0) > 1e-8:
        raise InputError(
            f"{path} holds a whole field. Give a file of the rates of the coefficients per year."
        )
    if model is not None:
        trends = model.kind == TREND
        if (model.given[trends].sum(axis=0) > 1).any():
            raise InputError(
                f"{path}: its trends change from span to span. Give one rate for each coefficient."
            )
        none = dataclasses.replace(rates, c=0 * constant[0], s=0 * constant[1])
        rates = none.plus(np.asarray(model.patterns)[trends].sum(axis=0))
    if not np.asarray(rates.coefficients)[:, 1:].any():
        raise InputError(
            f"{path}: all its rates are zero. Give a file of the rates of the coefficients per year."
        )
    return rates


def _is_icgem(text: str) -> bool:
    if sinex.SIGNATURE.match(text):
        return False
    return bool(
        END_OF_HEAD.search(text, 0, MAX_HEADER_BYTES) or not level2.RECORD.search(text, 0, MAX_HEADER_BYTES)
    )


def _dated_field(text: str, path: PathLike, epoch: EpochLike | None, max_degree: int | None) -> DatedField:
    source = str(path)
    name = Path(path).name
    if _is_icgem(text):
        file = parse_icgem(text, source, max_degree)
        span = _span_of(file, path)
        field = _evaluate(file, sum(span) / 2 if span and epoch is None else epoch, source)
    else:
        month: Any = (
            sinex.parse_sinex(text, source, with_matrix=False)
            if sinex.SIGNATURE.match(text)
            else level2.parse_level2(text, source, None if epoch is None else gps_seconds(epoch))
        )
        span = month.span
        field = month.field
        if max_degree is not None:
            field = field.with_max_degree(min(max_degree, field.max_degree))
    return DatedField(field, name, span, bool(_GRACE.search(name) or _GRACE.search(text, 0, _DESCRIPTION)))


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


def _span_of(file: IcgemFile, path: PathLike) -> tuple[float, float] | None:
    return file.span or _span_in(file.name) or _span_in(Path(path).name)


def _span_in(name: str) -> tuple[float, float] | None:
    """The GPS seconds from the first to the last date in a name: 2008-04-15, 20080415, 2008106 or 2008-04."""
    year = r"(?<!\d)((?:19|20)\d\d)"
    month = r"(0[1-9]|1[0-2])"
    try:
        dates = re.findall(rf"{year}-(\d\d)-(\d\d)", name)
        days = ["-".join(date) for date in dates] or list(
            map("".join, re.findall(rf"{year}([0-3]\d\d)(?!\d)", name))
        )
        if not days and (months := re.findall(rf"{year}-{month}(?!\d)", name)):
            after = np.datetime64("-".join(months[-1])) + np.timedelta64(1, "M")
            return _ordered(gps_seconds("-".join([*months[0], "01"])), gps_seconds(f"{after}-01"))
        # Eight digits alone are as often the day on which a model was issued.
        if not days and len(dates := re.findall(rf"{year}{month}([0-3]\d)(?!\d)", name)) == 2:
            days = ["-".join(date) for date in dates]
        return _ordered(gps_seconds(days[0]), gps_seconds(days[-1]) + DAY) if days else None
    except InputError:  # digits that only look like a date
        return None


def _ordered(begin: float, end: float) -> tuple[float, float] | None:
    return (begin, end) if begin < end else None
