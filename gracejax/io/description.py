"""What a file is, told by its content, and what it holds."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from gracejax.errors import InputError
from gracejax.frames import iso_time
from gracejax.io import hdf5, icgem, level1
from gracejax.io.aod1b import DATA_SET, read_aod1b
from gracejax.io.archive import is_archive, read_products
from gracejax.io.groops import is_groops_instrument
from gracejax.io.level1_table import Level1
from gracejax.io.text import MAX_HEADER_BYTES, decode, read_bytes, read_text
from gracejax.io.tide_files import DOODSON, read_admittance, read_ocean_pole_tide, read_ocean_tides
from gracejax.signal import TimeSeries

Description = dict[str, Any]


def describe_times(start: int, offset: np.ndarray) -> Description:
    """The span of some time tags, and their gaps: steps of over 1.5 times the typical one."""
    if not len(offset):
        return {"start": None, "end": None, "step": None, "gaps": 0}
    distinct = np.unique(offset)
    series = TimeSeries(start, distinct, distinct)
    first, last = (iso_time(start + time) for time in distinct[[0, -1]])
    return {"start": first, "end": last, "step": round(series.step, 6), "gaps": len(series.pieces()) - 1}


def _describe_level1(table: Level1) -> Description:
    start = int(table.gps_time[0]) if len(table) else 0
    times = describe_times(start, table.gps_time - start + table.time_offset)
    return {
        "kind": table.product,
        "satellite": table.satellite,
        "records": len(table),
        **times,
        "columns": list(table.columns),
    }


def _describe_archive(path: Path) -> Description:
    tables = list(read_products(path))
    members = {table.source.rpartition("::")[2]: _describe_level1(table) for table in tables}
    filled = [member for member in members.values() if member["records"]]
    if not members:
        raise InputError(f"{path}: no member has the name of a Level-1 product. Give a daily archive.")
    return {
        "kind": "archive",
        "records": sum(map(len, tables)),
        "start": min((member["start"] for member in filled), default=None),
        "end": max((member["end"] for member in filled), default=None),
        "gaps": sum(member["gaps"] for member in filled),
        "members": members,
    }


def _describe_icgem(path: Path) -> Description:
    file = icgem.parse_icgem(read_text(path), str(path))
    field = file.field.static
    return {
        "kind": "ICGEM",
        "name": file.name,
        "records": file.records,
        "max_degree": field.max_degree,
        "gm": field.gm,
        "radius": field.radius,
        "tide_system": field.tide_system,
        "time_variable": bool(len(file.field.kind)),
    }


def _describe_aod1b(path: Path) -> Description:
    model = read_aod1b(path)
    times = describe_times(0, model.gps_time)
    return {
        "kind": "AOD1B",
        "records": len(model.gps_time),
        **times,
        "max_degree": np.shape(model.coefficients)[-1] - 1,
    }


def _describe_ocean_tides(path: Path) -> Description:
    shape = np.shape(read_ocean_tides(path).coefficients)
    return {"kind": "ocean tides", "waves": shape[0], "max_degree": shape[-1] - 1}


def _describe_ocean_pole_tide(path: Path) -> Description:
    return {
        "kind": "ocean pole tide",
        "max_degree": np.shape(read_ocean_pole_tide(path, None).patterns)[-1] - 1,
    }


# What the start of a file must match, in order of precedence, and what then describes it.
_KINDS: list[tuple[re.Pattern[str], Callable[[Path], Description]]] = [
    (icgem.END_OF_HEAD, _describe_icgem),
    (DATA_SET, _describe_aod1b),
    (level1.END_OF_HEADER, lambda path: _describe_level1(next(read_products(path)))),
    (re.compile(rf"^[ \t]*{DOODSON}[ \t]+\S+[ \t]+\d+[ \t]+\d+[ \t]", re.M), _describe_ocean_tides),
    (
        re.compile("pivot", re.I),
        lambda path: {"kind": "admittance", "records": len(read_admittance(path)[0])},
    ),
    (re.compile(r"Anm\s*\(Real\)", re.I), _describe_ocean_pole_tide),
]


def describe(path: Path) -> Description:
    """`kind`, with `records`, `start`, `end` and `gaps` for a time series or `max_degree` for a model."""
    if path.suffix.lower() == ".h5" and (stored := hdf5.read_hdf5(path))["kind"] != "level1":
        stamp = {key: stored[key] for key in ("kind", "format_version", "package_version")}
        return {**stamp, "content": [key for key in stored if key not in stamp]}
    if is_archive(path):
        return _describe_archive(path)
    content = read_bytes(path)[:MAX_HEADER_BYTES]
    if is_groops_instrument(content):
        table = next(read_products(path))
        return _describe_level1(table) | {"kind": "GROOPS instrument", "product": table.product}
    head = decode(content)
    for pattern, describe_kind in _KINDS:
        if pattern.search(head):
            return describe_kind(path)
    raise InputError(
        f"{path}: its header is cut, or of no known kind. Give one of the files of docs/formats.md."
    )
