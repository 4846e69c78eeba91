"""Level-1 records against physics and against each other. Every reader's table passes through here."""

import dataclasses
import warnings
from typing import Any

import numpy as np
from jaxtyping import Bool

from gracejax.data.constants import LARGEST_ACCELERATION, LARGEST_RANGE_RATE, LARGEST_SPEED, ORBIT_RADII
from gracejax.errors import DataWarning, InputError
from gracejax.frames import iso_time
from gracejax.io.level1.layouts import LINEAR, POSITION, QUATERNION, VELOCITY
from gracejax.io.level1.names import ORBIT_PRODUCTS
from gracejax.io.level1.table import Level1

# For columns that form a vector: its least and its greatest size, and what it must be.
_SIZES: dict[tuple[str, ...], tuple[float, float, str]] = {
    POSITION: (*ORBIT_RADII, "positions of a satellite in metres"),
    VELOCITY: (0, LARGEST_SPEED, "velocities in m/s"),
    LINEAR: (0, LARGEST_ACCELERATION, "accelerations in m/s^2"),
    QUATERNION: (0, 2, "unit quaternions"),
    **{
        (name,): (0, LARGEST_RANGE_RATE, "rates in m/s")
        for name in ("range_rate", "lighttime_rate", "ant_centr_rate")
    },
}
_UNDEFINED = {"LRI1B": ("ant_centr_rate",)}
_MEAN_MOTION = 1.24e-3  # rad/s, of the lowest orbit
_MISMATCH = 0.02  # of the speed; the Earth's rotation makes twice that, where velocities are in another frame


def plausible(table: Level1) -> Level1:
    """The table without the records that hold NaN or an impossible value, such as the fill value -9999.

    It is refused if most of its records do, or if its velocities contradict its positions.
    """
    wrong = np.zeros(len(table), bool)
    columns: list[str] = []
    for names, (faulty, wanted) in _faults(table).items():
        if 2 * faulty.sum() > len(table):
            raise InputError(
                f"{table.source}: most values of {', '.join(names)} are impossible. Give {wanted}."
            )
        wrong |= faulty
        columns += names * bool(faulty.any())
    if wrong.any():
        warnings.warn(
            f"{table.source}: {wrong.sum()} of its records are left out, as they hold NaN or an impossible value of "
            f"{', '.join(dict.fromkeys(columns))}. The first is of {iso_time(table.gps_time[wrong.argmax()])}.",
            DataWarning,
            stacklevel=2,
        )
        table = dataclasses.replace(table.where(~wrong), impossible=table.gps_time[wrong])
    if table.product in ORBIT_PRODUCTS and all(name in table for name in POSITION + VELOCITY):
        _check_velocities(table)
    return table


def _faults(table: Level1) -> dict[tuple[str, ...], tuple[Bool[np.ndarray, " record"], str]]:
    """For each column or vector: the records in which it is wrong, and what it should be."""
    faults: dict[tuple[str, ...], tuple[Any, str]] = {}
    for name, column in table.columns.items():
        # A column without any number is one that its producer does not fill.
        if column.dtype.kind == "f" and (finite := np.ma.filled(np.isfinite(column), True)).any():
            faults[name,] = ~finite.reshape(len(table), -1).all(axis=1), "finite numbers"
    for names, (least, greatest, wanted) in _SIZES.items():
        if all(name in table for name in names) and names != _UNDEFINED.get(table.product):
            values = np.ma.filled(np.ma.stack([table[name] for name in names], axis=1), 0)
            size = np.linalg.norm(np.clip(values, -1e100, 1e100), axis=1)
            faults[names] = ~((size >= least) & (size <= greatest)), wanted
    return faults


def _check_velocities(table: Level1) -> None:
    orbit = table.series(*POSITION, *VELOCITY)
    orbit = orbit[orbit.values[:, 3:].any(axis=1)]  # zeros stand for velocities that are not given
    span = np.diff(orbit.offset)
    near = np.flatnonzero((span > 0.5) & (span <= 900))
    if not len(near):
        return
    before, after = orbit.values[near], orbit.values[near + 1]
    moved = (after[:, :3] - before[:, :3]) / span[near, None]
    stated = (after[:, 3:] + before[:, 3:]) / 2
    speed = np.linalg.norm(moved, axis=1)
    allowed = speed * (_MISMATCH + (_MEAN_MOTION * span[near]) ** 2 / 6)  # a chord is shorter than its arc
    if np.median(np.linalg.norm(moved - stated, axis=1) - allowed) > 0:
        raise InputError(
            f"{table.source}: the velocities contradict the positions. The positions move at {np.median(speed):.0f} "
            f"m/s, and the velocities say {np.median(np.linalg.norm(stated, axis=1)):.0f} m/s. Give both in one frame "
            "and in the units of the format, which are km and dm/s for SP3."
        )
