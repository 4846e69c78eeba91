"""The files from which one satellite's orbit is fitted, told by their content."""

from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gracejax.errors import InputError
from gracejax.io.choice import files_in, leave_out
from gracejax.io.fields import sinex
from gracejax.io.ledger import Verdict
from gracejax.io.level1 import sp3
from gracejax.io.level1.layouts import POSITION
from gracejax.io.text import MAX_HEADER_BYTES, decode, first_bytes, read_bytes
from gracejax.io.tracking import cpf, crd, stations
from gracejax.sensors import NormalPoints, Stations
from gracejax.signal import TimeSeries

_KINDS = "CRD, CPF or SP3 file, or SINEX file of stations"


class Positions(NamedTuple):
    """The positions in one file."""

    satellite: str
    series: TimeSeries
    is_inertial: bool
    is_predicted: bool
    path: Path


class Tracking(NamedTuple):
    """What is known of one satellite."""

    points: NormalPoints | None
    stations: Stations
    positions: list[Positions]
    files: list[Path]
    """Those of the normal points and the stations."""


def read_tracking(paths: Sequence[Path], satellite: str | None) -> Tracking:
    """Read the files, and those in the folders. `satellite` chooses among the names in CRD and CPF."""
    files = defaultdict[str | None, list[Path]](list)
    for path in paths:
        for file in files_in(path, _KINDS) if path.is_dir() else [path]:
            files[
                kind := _kind(first_bytes(file, MAX_HEADER_BYTES) if path.is_dir() else read_bytes(file))
            ].append(file)
            if kind is None and not path.is_dir():
                raise InputError(f"{file} is no {_KINDS}. Leave it out.")
    points = crd.read_normal_points(files["crd"], satellite) if files["crd"] else None
    positions = [Positions(*cpf.read_prediction(file), False, True, file) for file in files["cpf"]]
    if wanted := points.satellite if points else satellite and satellite.lower():
        others = [each.path for each in positions if each.satellite != wanted]
        leave_out(others, f"it is no prediction of {wanted}", Verdict.NOT_NEEDED)
        positions = [each for each in positions if each.satellite == wanted]
    positions += map(_sp3_positions, files["sp3"])
    if not positions:
        raise InputError(
            "The fit has no orbit to start from. Add the satellite's prediction (CPF), or an SP3 file."
        )
    for is_predicted in (True, False):
        if len(names := sorted({p.satellite for p in positions if p.is_predicted == is_predicted})) > 1:
            raise InputError(f"The orbits are of {', '.join(names)}. Give those of one satellite.")
    used = [*files["crd"], *files["stations"]]
    return Tracking(points, stations.read_stations(files["stations"]), positions, used)


def _kind(content: bytes) -> str | None:
    head = decode(content[:MAX_HEADER_BYTES])
    kinds = {
        "crd": crd.SIGNATURE.search(head),
        "cpf": cpf.SIGNATURE.search(head),
        "stations": sinex.SIGNATURE.match(head) and stations.SIGNATURE.search(head),
        "sp3": sp3.is_sp3(content),
    }
    return next((kind for kind, applies in kinds.items() if applies), None)


def _sp3_positions(path: Path) -> Positions:
    table = sp3.parse_sp3(read_bytes(path), str(path))
    if not len(table):
        raise InputError(f"{path}: all its positions are marked as missing. Leave it out.")
    start, values = int(table.gps_time[0]), np.column_stack([table.columns[name] for name in POSITION])
    series = TimeSeries.merge([TimeSeries(start, table.gps_time - start + table.time_offset, values)], start)
    return Positions(
        str(table.columns["GRACE_id"][0]), series, table.columns["coord_ref"][0] == "I", False, path
    )
