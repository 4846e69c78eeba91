"""What a file is, told by its content, and what it holds."""

import io
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from scipy.io import netcdf_file

from gracejax.data.constants import DAY
from gracejax.errors import InputError
from gracejax.frames import iso_time
from gracejax.gravity import GravityField
from gracejax.io import hdf5
from gracejax.io.density.delft import read_delft_density
from gracejax.io.fields import icgem, level2, sinex
from gracejax.io.fields.outlines import read_basins
from gracejax.io.fields.technical_notes import NOTE_14, read_geocenter, read_zonals
from gracejax.io.level1 import files as level1
from gracejax.io.level1 import sp3
from gracejax.io.level1.archive import is_archive, read_products
from gracejax.io.level1.groops import is_groops_instrument
from gracejax.io.level1.soe import read_sequence_of_events
from gracejax.io.level1.swarm import is_cdf
from gracejax.io.level1.table import Level1
from gracejax.io.models.aod1b import DATA_SET, read_aod1b
from gracejax.io.models.aod1b_tides import PARTIAL_TIDE, read_wave
from gracejax.io.models.earth_orientation_files import EARTH_ORIENTATION, read_orientation_series
from gracejax.io.models.surface_files import read_plates, read_space_weather
from gracejax.io.models.tide_files import DOODSON, read_admittance, read_ocean_pole_tide, read_ocean_tides
from gracejax.io.text import MAX_HEADER_BYTES, decode, read_bytes, read_text
from gracejax.io.tracking import cpf, crd, stations
from gracejax.mass import Replacement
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


def _describe_sp3(path: Path) -> Description:
    text = read_text(path)
    epochs = len(sp3.EPOCH.findall(text))
    if len(satellites := sp3.satellites_in(text)) > 1:
        return {"kind": "SP3 of several satellites", "satellites": " ".join(satellites), "records": epochs}
    return _describe_level1(next(read_products(path))) | {"kind": "SP3", "records": epochs}


def _describe_field(field: GravityField) -> Description:
    return {key: getattr(field, key) for key in ("max_degree", "gm", "radius", "tide_system")}


def _describe_icgem(path: Path) -> Description:
    file = icgem.parse_icgem(read_text(path), str(path))
    varies = bool(len(file.field.kind))
    return {
        "kind": "ICGEM",
        "name": file.name,
        "records": file.records,
        **_describe_field(file.field.static),
        "time_variable": varies,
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


def _describe_aod1b_tide(path: Path) -> Description:
    wave = read_wave(path)
    return {"kind": "AOD1B tide", "wave": wave.name, "max_degree": wave.fields.shape[-1] - 1}


def _describe_earth_orientation(path: Path) -> Description:
    series = read_orientation_series(path)
    predicted = iso_time(series.predicted_from) if np.isfinite(series.predicted_from) else None
    span = _describe_span(series.time[0], series.time[-1])
    return {"kind": "Earth orientation", "records": len(series.time), **span, "predicted_from": predicted}


def _describe_ocean_tides(path: Path) -> Description:
    shape = np.shape(read_ocean_tides(path).coefficients)
    return {"kind": "ocean tides", "waves": shape[0], "max_degree": shape[-1] - 1}


def _describe_ocean_pole_tide(path: Path) -> Description:
    return {
        "kind": "ocean pole tide",
        "max_degree": np.shape(read_ocean_pole_tide(path, None).patterns)[-1] - 1,
    }


def _describe_span(first: float, last: float) -> Description:
    return {"start": iso_time(first), "end": iso_time(last)}


def _describe_level2(path: Path) -> Description:
    text = read_text(path)
    month = level2.parse_level2(text, str(path))
    records = level2.RECORD.findall(text)
    product = re.match(r"G[A-Z]{2}(?=-2_)", path.name)
    kind = "coefficient rates" if records[0].upper() == "GRDOTA" else product[0] if product else "GSM"
    span = _describe_span(*month.span) if month.span else {}
    return {"kind": kind, "records": len(records), **span, **_describe_field(month.field)}


def _describe_normal_points(path: Path) -> Description:
    counts = crd.satellites_in(read_text(path), str(path))
    return {"kind": "CRD", "records": sum(counts.values()), "satellites": " ".join(counts)}


def _describe_prediction(path: Path) -> Description:
    satellite, series = cpf.read_prediction(path)
    times = describe_times(series.start, series.offset)
    return {"kind": "CPF", "satellite": satellite, "records": len(series), **times}


def _describe_sinex(path: Path) -> Description:
    if stations.SIGNATURE.search(text := read_text(path)) and not re.search(
        r"^[ \t]*\d+[ \t]+CN\s", text, re.MULTILINE
    ):
        found = stations.read_stations(path)
        counts = {"coordinates": len(found.markers), "eccentricities": len(found.eccentricities)}
        return {"kind": "SINEX of stations", **counts}
    solution = sinex.parse_sinex(text, str(path), with_matrix=False)
    span = _describe_span(*solution.span)
    return {"kind": "SINEX", "records": solution.index.shape[1], **span, **_describe_field(solution.field)}


def _describe_note(kind: str, note: Replacement, lines_a_month: int) -> Description:
    gaps = int(np.sum(note.span[1:, 0] - note.span[:-1, 1] > 15 * DAY))
    span = _describe_span(note.span.min(), note.span.max())
    return {
        "kind": kind,
        "records": lines_a_month * len(note.span),
        **span,
        "gaps": gaps,
        "max_degree": int(note.index[1].max()),
    }


def _describe_events(path: Path) -> Description:
    times = [event.gps_time for event in read_sequence_of_events(path).events]
    return {
        "kind": "SOE",
        "records": len(times),
        **_describe_span(min(times, default=0), max(times, default=0)),
    }


def _describe_space_weather(path: Path) -> Description:
    days = np.asarray(read_space_weather(path).day)
    return {"kind": "space weather", "records": len(days), **describe_times(0, (days - 0.5) * DAY)}


def _describe_grid(path: Path) -> Description:
    functional, unit, points = icgem.parse_grid(read_text(path), str(path))
    return {"kind": "ICGEM grid", "records": len(points), "functional": functional, "unit": unit}


def _describe_densities(path: Path) -> Description:
    density = read_delft_density(path)
    return {
        "kind": "thermosphere density",
        "records": len(density),
        **describe_times(density.start, density.offset),
    }


def _describe_netcdf(path: Path, content: bytes) -> Description:
    import h5netcdf  # slow to import

    try:
        with (netcdf_file if content.startswith(b"CDF") else h5netcdf.File)(io.BytesIO(content), "r") as file:
            return {"kind": "NetCDF", "content": list(file.variables)}
    except (OSError, ValueError, TypeError, IndexError, KeyError):
        raise InputError(f"{path}: the NetCDF file is cut or damaged. Get it again.") from None


def _starts(pattern: str) -> re.Pattern[str]:
    return re.compile(pattern, re.IGNORECASE | re.MULTILINE)


# What the start of a file must match, in order of precedence, and what then describes it.
_KINDS: list[tuple[re.Pattern[str], Callable[[Path], Description]]] = [
    (sinex.SIGNATURE, _describe_sinex),
    (crd.SIGNATURE, _describe_normal_points),
    (cpf.SIGNATURE, _describe_prediction),
    (_starts(r"^\s*grid_format\s"), _describe_grid),
    (icgem.END_OF_HEAD, _describe_icgem),
    (
        _starts(r"\A\s*GRACE\s+Technical\s+Note\s+13"),
        lambda path: _describe_note("TN-13", read_geocenter(path), 2),
    ),
    (level2.RECORD, _describe_level2),
    (NOTE_14, lambda path: _describe_note("TN-14", read_zonals(path), 1)),
    (PARTIAL_TIDE, _describe_aod1b_tide),
    (DATA_SET, _describe_aod1b),
    (level1.END_OF_HEADER, lambda path: _describe_level1(next(read_products(path)))),
    (re.compile(rf"^[ \t]*{DOODSON}[ \t]+\S+[ \t]+\d+[ \t]+\d+[ \t]", re.M), _describe_ocean_tides),
    (
        re.compile("pivot", re.I),
        lambda path: {"kind": "admittance", "records": len(read_admittance(path)[0])},
    ),
    (re.compile(r"Anm\s*\(Real\)", re.I), _describe_ocean_pole_tide),
    (_starts(r"^x?\s*[\d.]+\s+GRACE[A-Z]\s"), _describe_events),
    (_starts(r"\A\s*\{"), lambda path: {"kind": "basins", "records": len(read_basins(path))}),
    (_starts(r"\barea_m2\b"), lambda path: {"kind": "plate model", "records": len(read_plates(path).area)}),
    (_starts(r"\bF10\.7_OBS\b"), _describe_space_weather),
    (EARTH_ORIENTATION, _describe_earth_orientation),
    (_starts(r"^#.*neutral density"), _describe_densities),
]


def describe(path: Path) -> Description:
    """`kind`, with `records`, `start`, `end` and `gaps` for a time series or `max_degree` for a model."""
    if path.suffix.lower() == ".h5" and (stored := hdf5.read_hdf5(path))["kind"] != "level1":
        stamp = {key: stored[key] for key in ("kind", "format_version", "package_version")}
        return {**stamp, "content": [key for key in stored if key not in stamp]}
    if path.suffix.lower() == ".zip" and "_DNS_" in path.name.upper():
        return _describe_densities(path)
    if is_archive(path) and path.name.upper().startswith("AOD1B"):
        return _describe_aod1b(path)
    if is_archive(path):
        return _describe_archive(path)
    if is_cdf(path):
        return _describe_level1(next(read_products(path))) | {"kind": "Swarm accelerations"}
    content = read_bytes(path)[:MAX_HEADER_BYTES]
    if path.suffix.lower() in (".shp", ".gpkg"):
        return {"kind": "basins", "records": len(read_basins(path))}
    if content.startswith((b"CDF\x01", b"CDF\x02")) or (
        content.startswith(b"\x89HDF") and path.suffix == ".nc"
    ):
        return _describe_netcdf(path, read_bytes(path))
    if is_groops_instrument(content):
        table = next(read_products(path))
        return _describe_level1(table) | {"kind": "GROOPS instrument", "product": table.product}
    if sp3.is_sp3(content):
        return _describe_sp3(path)
    head = decode(content)
    for pattern, describe_kind in _KINDS:
        if pattern.search(head):
            return describe_kind(path)
    raise InputError(
        f"{path}: its header is cut, or of no known kind. Give one of the files of docs/formats.md."
    )
