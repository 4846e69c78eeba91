"""The results of `calibrate phase-center`, `center-of-mass` and `alignment`, as inputs of the processing."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from gracejax.errors import InputError
from gracejax.io.hdf5 import read_hdf5
from gracejax.preprocessing.spacecraft import HeadTurns, ManeuverResults


def result_files(paths: Sequence[Path]) -> list[Path]:
    """The result.h5 that each path is, or holds."""
    return [path / "result.h5" if path.is_dir() else path for path in paths]


def _entries(summary: dict[str, Any], path: Path) -> tuple[str, dict[str, Any]]:
    """The field of `ManeuverResults` that a summary fills, and its values. What is undetermined is not applied."""
    if summary["command"] == "calibrate center-of-mass":
        known = ~np.isin(["x", "y", "z"], summary["undetermined"])
        return "offsets", {summary["satellite"]: known * np.array(summary["offset"])}
    if summary["command"] == "calibrate alignment":
        return "turns", {
            name: HeadTurns.of(own["heads"], np.array(own["misalignments"]), np.array(own["mountings"]))
            for name, own in summary["satellites"].items()
        }
    if summary["command"] != "calibrate phase-center":
        raise InputError(
            f"{path} is a result of `{summary['command']}`. Give one of `calibrate phase-center`, `center-of-mass` "
            "or `alignment`."
        )
    if summary["undetermined"]:
        raise InputError(
            f"{path} leaves {', '.join(summary['undetermined'])} undetermined. Calibrate from more maneuvers."
        )
    return "phase_centers", {
        name: np.array(own["phase_center"]) for name, own in summary["satellites"].items()
    }


def read_maneuver_results(paths: Sequence[Path]) -> ManeuverResults:
    """Read folders of results, or their result.h5, in any order."""
    found: dict[str, dict[str, Any]] = {}
    for path in result_files(paths):
        summary = json.loads(read_hdf5(path, "result")["summary"])
        kind, values = _entries(summary, path)
        if twice := sorted(values.keys() & found.setdefault(kind, {})):
            raise InputError(
                f"{path} is a second result of `{summary['command']}` for {twice[0]}. Leave one out."
            )
        found[kind] |= values
    return ManeuverResults(**found)
