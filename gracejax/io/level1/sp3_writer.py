"""Earth-fixed orbits as SP3-c."""

import datetime
from collections.abc import Mapping

import numpy as np

from gracejax.data.constants import DAY
from gracejax.frames.time import J2000
from gracejax.io.atomic import write_text
from gracejax.io.text import PathLike
from gracejax.signal import TimeSeries

_GPS_EPOCH, _GPS_EPOCH_MJD, _WEEK = -630763200, 44244, 7 * DAY
_NO_CLOCK = 999999.999999


def write_sp3(path: PathLike, orbits: Mapping[str, TimeSeries], comment: str) -> None:
    """Write the orbits by their numbers, such as G01. All must have the same epochs, at whole seconds.

    Their values are the position (m), and then either the clock's error (s) or the velocity (m/s).
    """
    system, first = next(iter(orbits))[0], next(iter(orbits.values()))
    times, has_velocity = first.start + np.round(first.offset).astype(int), first.values.shape[1] == 6

    def calendar(time: int) -> str:
        at = J2000 + datetime.timedelta(seconds=int(time))
        return f"{at.year:4d}{at.month:3d}{at.day:3d}{at.hour:3d}{at.minute:3d}{at.second:12.8f}"

    def records(kind: str, name: str, vectors: np.ndarray, clocks: np.ndarray) -> list[str]:
        layout = kind + name + "%14.6f" * 4
        return [layout % tuple(row) for row in np.c_[vectors, clocks].tolist()]

    (week, in_week), (days, in_day) = (divmod(int(times[0]) - _GPS_EPOCH, unit) for unit in (_WEEK, DAY))
    names = "".join(orbits) + "  0" * 85
    lines = [
        f"#c{'V' if has_velocity else 'P'}{calendar(times[0])} {len(times):7d} ORBIT ITRF  FIT GJAX",
        f"## {week:4d} {in_week:15.8f} {first.step:14.8f} {_GPS_EPOCH_MJD + days:5d} {in_day / DAY:15.13f}",
        *(f"+   {'' if row else len(orbits):>2}   {names[51 * row : 51 * row + 51]}" for row in range(5)),
        *["++       " + "  0" * 17] * 5,
        f"%c {system}  cc GPS ccc cccc cccc cccc cccc ccccc ccccc ccccc ccccc",
        "%c cc cc ccc ccc cccc cccc cccc cccc ccccc ccccc ccccc ccccc",
        *["%f  0.0000000  0.000000000  0.00000000000  0.000000000000000"] * 2,
        *["%i    0    0    0    0      0      0      0      0         0"] * 2,
        f"/* {comment}",
        *["/*"] * 3,
    ]
    columns = [[f"*  {calendar(time)}" for time in times]]
    no_clock = np.full(len(times), _NO_CLOCK)
    for name, orbit in orbits.items():
        position, rest = np.split(orbit.values, [3], axis=1)
        columns.append(records("P", name, position / 1e3, no_clock if has_velocity else rest / 1e-6))
        if has_velocity:
            columns.append(records("V", name, 10 * rest, no_clock))
    lines += [line for epoch in zip(*columns, strict=True) for line in epoch]
    write_text(path, "\n".join([*lines, "EOF", ""]))
