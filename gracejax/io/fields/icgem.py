"""ICGEM gravity fields: formats 1.0 and 2.0."""

import datetime
import re
import warnings
from collections import defaultdict
from dataclasses import dataclass
from typing import Any

import numpy as np
from jaxtyping import Float

from gracejax.data.constants import DAY
from gracejax.errors import DataWarning, InputError
from gracejax.frames.time import gps_seconds, iso_time
from gracejax.gravity import GravityField, TimeVariableField
from gracejax.gravity.field import TideSystem
from gracejax.gravity.time_variable import COSINE, OFFSET, SINE, TREND, FieldVariation
from gracejax.io.atomic import write_text
from gracejax.io.text import MAX_DEGREE, MAX_HEADER_BYTES, PathLike, number, numbers, read_text, table_rows

_KINDS = {"gfct": OFFSET, "trnd": TREND, "dot": TREND, "acos": COSINE, "asin": SINE}
_KEYS = {TREND: "trnd", COSINE: "acos", SINE: "asin"}
_TWO_WORDS = re.compile(r"\b(tide|zero|mean)[ \t-]+(system|free|tide)\b", re.IGNORECASE)
_TIDE_SYSTEMS: dict[str, TideSystem] = {
    "zero": "zero_tide",
    "free": "tide_free",
    "mean": "mean_tide",
    "unknown": "unknown",
}
_DAY = re.compile(r"(?<!\d)(\d{4})[-/]?(\d\d)[-/]?(\d\d)(?!\d)")
END_OF_HEAD = re.compile(r"^[ \t]*end_of_head.*$", re.IGNORECASE | re.MULTILINE)


@dataclass(frozen=True)
class IcgemFile:
    """A parsed file."""

    field: TimeVariableField
    name: str
    records: int
    span: tuple[float, float] | None
    """The GPS seconds of the header's `time_period_of_data`."""


def read_time_variable_field(path: PathLike, max_degree: int | None = None) -> TimeVariableField:
    """Read an ICGEM file with all its trends and periodic terms, up to `max_degree` if that is given."""
    return parse_icgem(read_text(path), str(path), max_degree).field


def parse_icgem(text: str, source: str, max_degree: int | None = None) -> IcgemFile:
    header, end = _header(text, source)
    stated = int(header.number("max_degree"))
    if max_degree is not None and max_degree < 0:
        raise InputError(f"The maximum degree is {max_degree}. Give zero or more.")
    size = min(stated, stated if max_degree is None else max_degree) + 1
    if not 0 < size <= MAX_DEGREE + 1 or stated > 10 * MAX_DEGREE:
        raise InputError(
            f"{source}: max_degree is {stated}, and the limit is {MAX_DEGREE}. Give --max-degree, or "
            "correct the header."
        )
    spans = header.word("format", "icgem1.0") == "icgem2.0"
    keys, lines, table, extras = _records(text, end, source, spans, header.word("errors", "") != "no")
    constant = (keys == "gfc") | ((keys == "gfct") & (not spans))
    n, m = check_terms(table[:, :2], constant, lines, stated, source)
    values = table[:, 2:] * _normalization(header, n, m)[:, None]
    static = np.zeros((4, size, size))
    static[0, 0, 0] = 0.0 if (n == 0).any() else 1.0
    with_sigma, kept = ((keys == "gfc") | (keys == "gfct")) & (n < size), constant & (n < size)
    static[:2, n[kept], m[kept]] = values[kept, :2].T
    static[2:, n[with_sigma], m[with_sigma]] = values[with_sigma, 2:].T
    field = GravityField(
        static[0],
        static[1],
        header.number("earth_gravity_constant", "gravity_constant"),
        header.number("radius"),
        header.tide_system(),
        *(static[2:] if static[2:].any() else ()),
    )
    varying = [
        (i, keys[i], n[i], m[i], extras[i], lines[i]) for i in np.flatnonzero((keys != "gfc") & (n < size))
    ]
    name = header.entries.get("modelname", ("", 0))[0]
    return IcgemFile(_with_terms(field, varying, values, spans, source), name, len(keys), header.span())


class _Header:
    def __init__(self, text: str, source: str) -> None:
        self.source = source
        self.entries: dict[str, tuple[str, int]] = {}
        self._lines = text.split("\n")
        for line, content in enumerate(self._lines, 1):
            words = _TWO_WORDS.sub(r"\1_\2", content).split()
            if words and words[0].lower().startswith("begin_of_head"):
                self.entries.clear()  # free text stands before it
            elif len(words) > 1:
                self.entries[words[0].lower()] = words[1], line
        if self.word("product_type", "gravity_field") != "gravity_field":
            raise InputError(f"{source}: product_type is not gravity_field. Give a file of coefficients.")

    def word(self, key: str, default: str) -> str:
        return self.entries.get(key, (default, 0))[0].lower()

    def span(self) -> tuple[float, float] | None:
        """From the first day of `time_period_of_data` to the end of its last, if it names two days."""
        _, line = self.entries.get("time_period_of_data", self.entries.get("time_period_of_data:", ("", 0)))
        days = _DAY.findall(self._lines[line - 1]) if line else []
        if len(days) < 2:
            return None
        first, last = (instant("".join(day), self.source, line) for day in days[:2])
        if last < first:
            raise InputError(f"{self.source}, line {line}: the period ends before it begins. Correct it.")
        return first, last + DAY

    def tide_system(self) -> TideSystem:
        stated = self.word("tide_system", "unknown")
        system = _TIDE_SYSTEMS.get(re.sub("tide|[^a-z]", "", stated))
        if system is None:
            warnings.warn(
                f"{self.source}: the tide system {stated!r} is not known, and counts as not stated. Write zero_tide, "
                "tide_free or mean_tide.",
                DataWarning,
                stacklevel=2,
            )
        return system or "unknown"

    def number(self, *keys: str) -> float:
        for key in keys:
            if key in self.entries:
                word, line = self.entries[key]
                value = number(word, self.source, line)
                if value <= 0 and key != "max_degree":
                    raise InputError(f"{self.source}, line {line}: {key} must be positive. Correct it.")
                return value
        raise InputError(f"{self.source}: the header lacks {keys[0]}. Add that line.")


def _header(text: str, source: str) -> tuple[_Header, int]:
    """The header, and where it ends."""
    end = END_OF_HEAD.search(text, 0, MAX_HEADER_BYTES)
    if end is None:
        raise InputError(f"{source}: there is no end_of_head line. Give a gravity field in the ICGEM format.")
    return _Header(text[: end.start()], source), end.end()


def _records(
    text: str, begin: int, source: str, spans: bool, errors: bool
) -> tuple[np.ndarray, list[int], Float[np.ndarray, "record 6"], list[list[str]]]:
    """Keys, line numbers, [n, m, C, S, sigma C, sigma S], and the words for times and periods."""
    times = {"gfc": 0, "gfct": 1 + spans, "trnd": 2 * spans, "dot": 2 * spans, "acos": 1 + 2 * spans}
    times["asin"] = times["acos"]
    keys, lines, rows, extras, widths = [], [], [], [], dict[str, int]()
    for line, content in enumerate(text[begin:].split("\n"), text.count("\n", 0, begin) + 1):
        words = content.split()
        if not words or words[0].startswith("#"):
            continue
        key = words[0].lower()
        if key not in times:
            raise InputError(
                f"{source}, line {line}: {key[:40]!r} is no ICGEM record. Correct or remove that line."
            )
        last = len(words) - times[key]
        if last not in (5, 7, 9) or (errors and last < widths.setdefault(key, last)):
            raise InputError(
                f"{source}, line {line}: the {key} record has {len(words)} columns, so it is cut or damaged. "
                "Correct that line, or get the file again."
            )
        keys.append(key)
        lines.append(line)
        rows.append(words[1:7] if last > 5 else [*words[1:5], "0", "0"])
        extras.append(words[last:])
    if not rows:
        raise InputError(f"{source}: there are no coefficients after the header. Get the file again.")
    if not text[-1].isspace() and len(rows) > 1 and _is_cut(text.rsplit("\n", 2)[1:]):
        raise InputError(f"{source}, line {lines[-1]}: the file ends inside a number. Get the file again.")
    return np.array(keys), lines, numbers(rows, lines, source), extras


def _is_cut(last_two: list[str]) -> bool:
    """Whether the last number lacks the full exponent that the one above it has."""
    above, last = (re.search(r"[eEdD][-+]\d\d+\s*$", line) for line in last_two)
    return above is not None and last is None and len(last_two[0].split()) == len(last_two[1].split())


def _normalization(header: _Header, n: np.ndarray, m: np.ndarray) -> Float[np.ndarray, " record"]:
    norm = header.word("norm", "fully_normalized").replace("ised", "ized")
    if norm in ("fully_normalized", "fully-normalized", "fully"):
        return np.ones(len(n))
    if norm != "unnormalized" or n.max() > 140:
        raise InputError(
            f"{header.source}, line {header.entries['norm'][1]}: norm {norm!r} cannot be used. Give "
            "fully_normalized coefficients, or unnormalized ones up to degree 140."
        )
    log_factorial = np.r_[0, np.cumsum(np.log(np.arange(1, 2 * n.max() + 1)))]
    return np.exp((log_factorial[n + m] - log_factorial[n - m]) / 2) / np.sqrt((2 - (m == 0)) * (2 * n + 1))


def check_terms(
    terms: Float[np.ndarray, "record 2"], constant: np.ndarray, lines: list[int], stated: int, source: str
) -> tuple[np.ndarray, np.ndarray]:
    """Degrees and orders, checked against the `stated` degree; no `constant` term may repeat."""
    n, m = np.clip(terms, -1, stated + 1).T.astype(int)
    if (wrong := np.flatnonzero((terms % 1 != 0).any(axis=1) | (m < 0) | (m > n) | (n > stated))).size:
        raise InputError(
            f"{source}, line {lines[wrong[0]]}: degree {terms[wrong[0], 0]:g} and order {terms[wrong[0], 1]:g} do "
            f"not fit 0 <= order <= degree <= {stated}. Correct that line or the header."
        )
    term = n * (n + 1) // 2 + m
    rows = np.flatnonzero(constant)
    repeated = np.delete(rows, np.unique(term[rows], return_index=True)[1])
    if repeated.size:
        i = repeated[0]
        raise InputError(
            f"{source}, line {lines[i]}: degree {n[i]}, order {m[i]} is given twice. Remove one."
        )
    # Models may leave out zeros, or end at a lower order. One cut short lacks the end of what it began.
    if n.max() < stated or (0 < m[-1] < n[-1] and m.max() > m[-1]) or (n[-1] < stated and m[-1] > 0):
        warnings.warn(
            f"{source} ends at degree {n[-1]}, order {m[-1]}, though its header says degree {stated}. The missing "
            "coefficients are taken as zero; get the file again if it was cut.",
            DataWarning,
            stacklevel=2,
        )
    return n, m


def instant(word: str, source: str, line: int) -> float:
    """GPS seconds of yyyymmdd[.hhmm]."""
    day, _, clock = word.partition(".")
    try:
        clock = clock.ljust(4, "0")
        date = datetime.date(int(day[:-4]), int(day[-4:-2]), int(day[-2:]))
        return gps_seconds(date) + 3600.0 * int(clock[:2]) + 60 * int(clock[2:4])
    except ValueError:
        raise InputError(
            f"{source}, line {line}: {word!r} is no date. Write yyyymmdd or yyyymmdd.hhmm."
        ) from None


def _with_terms(
    static: GravityField, records: list[Any], values: np.ndarray, spans: bool, source: str
) -> TimeVariableField:
    """Records that share a function of time make one pattern."""
    size = max((record[2] for record in records), default=0) + 1
    patterns: dict[tuple[float, ...], np.ndarray] = defaultdict(lambda: np.zeros((3, size, size)))
    origins = {
        (n, m): instant(times[0], source, line) for _, key, n, m, times, line in records if key == "gfct"
    }
    for index, key, n, m, times, line in records:
        kind = _KINDS[key]
        if (n, m) not in origins:
            raise InputError(f"{source}, line {line}: this {key} record has no gfct record. Add it.")
        period = number(times[-1], source, line) if kind >= COSINE else 1.0
        if period <= 0:
            raise InputError(f"{source}, line {line}: the period must be positive. Correct it.")
        if spans:
            begin, end = (instant(word, source, line) for word in times[:2])
            patterns[kind, begin, period, begin, end][:, n, m] += *values[index, :2], 1
        elif kind != OFFSET:
            patterns[kind, origins[n, m], period, -np.inf, np.inf][:, n, m] += *values[index, :2], 1
    functions = np.reshape(list(patterns), (-1, 5)).T
    stack = np.reshape(list(patterns.values()), (-1, 3, size, size))
    return TimeVariableField(
        static,
        stack[:, :2],
        functions[0].astype(int),
        functions[1],
        functions[2],
        functions[3:],
        stack[:, 2] > 0,
    )


def parse_grid(text: str, source: str) -> tuple[str, str, Float[np.ndarray, "point 3"]]:
    """A grid of the ICGEM service: its functional and unit, and longitude, latitude and value by row."""
    header, end = _header(text, source)
    rows, lines = table_rows(text, end, 3, source, "'longitude latitude value'")
    return header.word("functional", ""), header.word("unit", ""), numbers(rows, lines, source)


def write_gravity_field(
    path: PathLike,
    field: GravityField,
    name: str = "gracejax",
    comment: str = "",
    variation: FieldVariation | None = None,
) -> None:
    """Write a field as an ICGEM file, with every digit of the coefficients and with formal errors if it has them.

    The format is 1.0, or 2.0 with the trend and annual terms of a `variation`. `name` and `comment` go into the
    header.
    """
    columns = (
        [field.c, field.s] if field.c_sigma is None else [field.c, field.s, field.c_sigma, field.s_sigma]
    )
    n, m = np.tril_indices(field.max_degree + 1)
    table = np.array(columns)[:, n, m].T
    if not np.isfinite(table).all() or (
        variation and not np.isfinite([variation.coefficients, variation.sigma]).all()
    ):
        raise InputError(f"{path}: the field holds values that are not finite, so it is not written.")
    header = {
        "product_type": "gravity_field",
        "modelname": "_".join(name.split()),
        "earth_gravity_constant": repr(float(field.gm)),
        "radius": repr(float(field.radius)),
        "max_degree": field.max_degree,
        "errors": "no" if field.c_sigma is None else "formal",
        "norm": "fully_normalized",
        "tide_system": field.tide_system,
        "format": "icgem1.0" if variation is None else "icgem2.0",
    }
    layout, records = "%4d %4d % .16e % .16e" + " %.8e" * (len(columns) - 2), []
    for degree, order, row in zip(n.tolist(), m.tolist(), table.tolist(), strict=True):
        if (
            variation is None
            or degree >= variation.sigma.shape[-1]
            or not variation.sigma[0, 0, degree, order]
        ):
            records.append("gfc " + layout % (degree, order, *row))
            continue
        span = " ".join(
            re.sub("[-:]", "", iso_time(t)[:16]).replace("T", ".") for t in (variation.start, variation.end)
        )
        records.append(f"gfct {layout % (degree, order, *row)} {span}")
        terms = np.concatenate(
            [variation.coefficients[..., degree, order], variation.sigma[..., degree, order]], axis=1
        )
        for kind, term in zip(variation.kinds, terms[:, : len(columns)], strict=True):
            records.append(
                f"{_KEYS[kind]} {layout % (degree, order, *term)} {span}" + " 1.0" * (kind != TREND)
            )
    lines = [
        *([comment, ""] if comment else []),
        "begin_of_head " + "=" * 60,
        *(f"{key:24}{value}" for key, value in header.items()),
        "",
        "key    L    M    C    S" + ("    sigma C    sigma S" if len(columns) > 2 else ""),
        "end_of_head " + "=" * 62,
        *records,
    ]
    write_text(path, "\n".join(lines) + "\n")
