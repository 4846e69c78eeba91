"""What the calibrations by maneuvers share: their files, their simulations' files, and their windows."""

import warnings
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np
from jaxtyping import Float

from gracejax.commands.results import Results
from gracejax.errors import DataWarning
from gracejax.frames import iso_time
from gracejax.io.atomic import write_text
from gracejax.io.configuration import to_toml
from gracejax.io.level1.products import write_day
from gracejax.io.level1.soe import SequenceOfEvents, read_sequence_of_events, write_sequence_of_events
from gracejax.io.level1.table import Level1
from gracejax.io.maneuvers.archive import ManeuverArchive
from gracejax.settings.calibrate_maneuvers import InertiaOptions, ManeuverCommand

_NOT_FOR_FILES = {"data", "window", "events", "simulate", "seed", "write_files", "out", "overwrite"}


def further_files(settings: ManeuverCommand) -> list[str]:
    return ["data", "calibrate.toml"] if settings.write_files else []


def open_archive(
    settings: ManeuverCommand, products: Sequence[str], key: str, results: Results
) -> ManeuverArchive:
    results.progress("reading", 0, 1)
    events = read_sequence_of_events(settings.events) if settings.events else None
    results.record_inputs([settings.events])
    return ManeuverArchive(settings.data, products, settings.window, events, key)


def inertia_of(settings: InertiaOptions, satellite: str | None = None) -> Float[np.ndarray, "3 3"]:
    """The tensor, with a warning if it is the default and the result for this `satellite` rests on it."""
    if satellite in ("C", "D") and settings.inertia == InertiaOptions().inertia:
        message = f"The inertia is GRACE's, and {satellite} is heavier: the result is biased. Give --inertia."
        warnings.warn(message, DataWarning, stacklevel=2)
    return np.array(settings.inertia, float)[[[0, 3, 4], [3, 1, 5], [4, 5, 2]]]


def of_satellite(records: Any, index: int) -> Any:
    """One satellite's part of what has axes for the maneuver and for the pair."""
    return jax.tree.map(lambda values: np.asarray(values)[:, index], records)


def write_simulation(
    settings: ManeuverCommand, tables: Sequence[Level1], events: SequenceOfEvents, results: Results
) -> None:
    """The files, and the settings that calibrate from them in the same way."""
    write_day(results.path("data"), tables, int(events.events[0].gps_time), "l1b", "simulated")
    write_sequence_of_events(results.path("data/SOE.txt"), events)
    kept = settings.model_dump(
        mode="json", exclude_none=True, exclude={*_NOT_FOR_FILES, *settings.simulation_only}
    )
    write_text(
        results.path("calibrate.toml"),
        to_toml(settings.command, {"data": ["data"], "events": "data/SOE.txt", **kept}),
    )


def window_names(windows: Sequence[tuple[int, int]]) -> list[list[str]]:
    return [[iso_time(start), iso_time(start + duration)] for start, duration in windows]
