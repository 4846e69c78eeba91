"""The records of calibration maneuvers, from Level-1 files and time windows."""

import functools
import itertools
import math
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import jax
import numpy as np
from jaxtyping import Float

from gracejax.data.constants import DAY
from gracejax.errors import DataWarning, InputError
from gracejax.frames import gps_seconds, iso_time
from gracejax.frames.time import midnight_before
from gracejax.io.instruments.observations import ORBIT_PRODUCTS
from gracejax.io.instruments.preprocessed import phase_centers_of
from gracejax.io.level1.catalog import Catalog
from gracejax.io.level1.soe import SequenceOfEvents
from gracejax.io.maneuvers.window import Window
from gracejax.io.text import PathLike
from gracejax.sensors.maneuver_records import (
    DRIVE_RATE,
    RANGING_STEP,
    RATE,
    AlignmentRecords,
    Cameras,
    CenterOfMassRecords,
    PhaseCenterRecords,
)

_ATTITUDE = ("SCA1A", "SCA1B", "QSA1B", "CLK1B", "TIM1B")
CENTER_OF_MASS_PRODUCTS = ("ACC1A", "ACT1A", "MAG1B", "THR1B", *ORBIT_PRODUCTS, *_ATTITUDE)
PHASE_CENTER_PRODUCTS = ("KBR1B", "VKB1B", "MAG1B", "THR1B", *ORBIT_PRODUCTS, *_ATTITUDE)
ALIGNMENT_PRODUCTS = ("ACC1B", "ACC1A", *_ATTITUDE)
_LONGEST = 4 * 3600  # s of a window
_LONGEST_QUARTIC = 1000  # s over which a quartic follows the orbits' error
_LEAST_GPS_SECONDS = 3e7  # smaller numbers are dates, such as 20020403


def _instant(text: str) -> int:
    try:
        number = float(text)
    except ValueError:
        return gps_seconds(text)
    return int(number) if _LEAST_GPS_SECONDS < number < 1e10 else gps_seconds(text)


def _stacked(parts: Sequence[Any]) -> Any:
    """The parts along a new first axis, padded to the longest: masks with false, and values with their last."""

    def stack(*leaves: np.ndarray) -> np.ndarray:
        shape = np.max([leaf.shape for leaf in leaves], axis=0)
        mode: Any = "constant" if leaves[0].dtype == bool else "edge"
        return np.stack([np.pad(leaf, [(0, more) for more in shape - leaf.shape], mode) for leaf in leaves])

    return jax.tree.map(stack, *parts)


class ManeuverArchive:
    """The Level-1 files of some maneuvers, and the windows of time in which those were flown.

    The windows are those given, as dates or GPS seconds, or else those of `key` in the sequence of events. A given
    window that cannot be used is an error, and one from the events is left out with a warning.
    """

    def __init__(
        self,
        paths: Sequence[PathLike],
        products: Sequence[str],
        given: Sequence[tuple[str, str]],
        events: SequenceOfEvents | None,
        key: str,
    ) -> None:
        self._catalog, self._events, self._key = Catalog(paths, products), events, key
        self._read = functools.cache(self._catalog.read)
        self._given = sorted((_instant(begin), _instant(end)) for begin, end in given)
        for (begin, end), (after, _) in itertools.pairwise([*self._given, (math.inf, 0)]):
            if not 0 < end - begin <= _LONGEST or after < end:
                raise InputError(
                    f"{iso_time(begin)} to {iso_time(end)} is no window. Give each its start and then its end, "
                    f"at most {_LONGEST // 3600} hours later and not after the start of the next."
                )
        self.files: list[Path] = []
        self.used: list[tuple[int, int]] = []
        """The start and the duration of each window of the last records."""
        self.head_numbers: list[int] = []

    def _spans(self, satellites: Sequence[str]) -> list[tuple[int, int]]:
        if self._given or self._events is None:
            return self._given
        spans = {span for name in satellites for span in self._events.calibrations(self._key, name)}
        return sorted(
            (math.ceil(a), int(b)) for a, b in spans if midnight_before(int(a)) in self._catalog.days
        )

    def _window(self, begin: int, end: int) -> Window:
        days = [day for day in self._catalog.days if day <= end and begin < day + DAY]
        if not days:
            raise InputError(
                f"{iso_time(begin)}: there are no files of that day; they run from "
                f"{iso_time(self._catalog.days[0])[:10]} to {iso_time(self._catalog.days[-1])[:10]}. Check the window."
            )
        self.files += [path for day in days for path in self._catalog.files(day)]
        return Window([table for day in days for table in self._read(day)], begin, end - begin, self._events)

    def satellites(self, products: Sequence[str]) -> list[str]:
        """The satellites that have a maneuver, and one of these products on its day."""
        found = {
            table.satellite
            for begin, end in self._spans("ABCD")
            for table in self._window(begin, end).tables
            if table.product in products and table.satellite and self._spans([table.satellite])
        }
        if not self._spans("ABCD"):
            raise InputError(
                f"The sequence of events has no {self._key} on the days of the data. Give --window START END."
            )
        if not found:
            raise InputError(
                f"There is no {' or '.join(products)} near the windows. Add it, or check the windows."
            )
        return sorted(found)

    def _collect(
        self, spans: Sequence[tuple[int, int]], shortest: float, read: Callable[[Window], Any]
    ) -> Any:
        parts, problem, self.used = (
            [],
            InputError(f"There is no {self._key} of that satellite. Give --window."),
            [],
        )
        for begin, end in spans:
            try:
                window = self._window(begin, end)
                if window.duration < shortest:
                    raise InputError(f"{window} is too short. Give {shortest:g} s or more.")
                parts.append(read(window))
                self.used.append((begin, window.duration))
            except InputError as error:
                if self._given:
                    raise
                problem = error
                warnings.warn(f"A maneuver is left out. {error}", DataWarning, stacklevel=2)
        if not parts:
            raise problem
        return _stacked(parts)

    def _cameras(self, heads: np.ndarray, seen: np.ndarray, mountings: np.ndarray) -> Cameras:
        active = seen.reshape(-1, 3).any(axis=0)
        self.head_numbers = (np.flatnonzero(active) + 1).tolist()
        return Cameras.merged(heads[..., active, :], seen[..., active], mountings[..., active, :])

    def center_of_mass(
        self,
        satellite: str,
        magnetometer: bool,
        dipole_per_current: float,
        shift: float,
        period: float,
    ) -> CenterOfMassRecords:
        """The records of a satellite's center-of-mass maneuvers.

        `shift` (s) is added to the accelerometer's tags.
        """

        def read(window: Window) -> tuple[Any, ...]:
            readings, valid = window.accelerations(satellite, shift)
            drive, known = window.drive(satellite, magnetometer, dipole_per_current)
            fine = window.grid(RATE)
            valid &= (np.interp(fine, window.grid(DRIVE_RATE), known) == 1) & ~window.firing(satellite, fine)
            usable = np.repeat(valid[:, None], 3, axis=1)
            return window.heads(satellite), drive, readings[:, :3], usable, readings[:, 3:]

        heads, *rest = self._collect(self._spans([satellite]), 2 * period, read)
        return CenterOfMassRecords(self._cameras(*heads), *rest)

    def _ranging_spans(self, pair: Sequence[str], shortest: int) -> list[tuple[int, int]]:
        """The windows on the epochs of the ranging, cut at phase breaks and into lengths that a quartic can follow."""
        spans = []
        for begin, end in self._spans(pair):
            pieces = []
            for first, after in itertools.pairwise(
                [begin, *self._window(begin, end).phase_breaks(), end + 1]
            ):
                epochs = np.arange(-(-first // RANGING_STEP) * RANGING_STEP, after, RANGING_STEP)
                count = math.ceil(len(epochs) / (_LONGEST_QUARTIC / RANGING_STEP + 1))
                pieces += [(int(p[0]), int(p[-1])) for p in np.array_split(epochs, count)] if count else []
            spans += [(a, b) for a, b in pieces if b - a >= shortest] or [
                (begin, min(end, begin + shortest - 1))
            ]
        return spans

    def phase_center(
        self, pair: Sequence[str], drift: bool, magnetometer: bool, dipole_per_current: float
    ) -> PhaseCenterRecords:
        def read(window: Window) -> tuple[Any, ...]:
            ranging, usable = window.ranging()
            states, tracked = _stacked([window.states(name, window.grid(1)[::RANGING_STEP]) for name in pair])
            heads, drive = _stacked([window.heads(name) for name in pair]), None
            usable &= tracked.all(axis=0)
            if drift:
                drive, known = _stacked(
                    [window.drive(name, magnetometer, dipole_per_current) for name in pair]
                )
                if not known.all() or any(window.firing(name, window.grid(1)).any() for name in pair):
                    raise InputError(
                        f"{window} has a firing, or a gap in MAG1B or an orbit. Give the free drift only."
                    )
            if (usable & heads[1][:, ::RANGING_STEP].any(axis=2).all(axis=0)).sum() < shortest / RANGING_STEP:
                raise InputError(
                    f"{window} has ranging, orbits and attitudes for under {shortest} s. Give another."
                )
            return heads, states, ranging, usable, drive

        shortest = 40 if drift else 100
        heads, *rest = self._collect(self._ranging_spans(pair, shortest), shortest, read)
        return PhaseCenterRecords(self._cameras(*heads), *rest)

    def phase_centers(self, pair: Sequence[str]) -> Float[np.ndarray, "2 3"] | None:
        """The phase centers of VKB1B or of the events, in the first window of the records that were last read."""
        start = self.used[0][0]
        return phase_centers_of(self._window(start, start).tables, pair, start - DAY // 2, None, self._events)

    def alignment(self, satellite: str, pair: Sequence[str], shift: float) -> AlignmentRecords:
        """A satellite's records for an alignment.

        The partner's maneuvers count too, since its heads can be compared then.
        """

        def read(window: Window) -> tuple[Any, ...]:
            return window.heads(satellite), *window.angular_accelerations(satellite, shift)

        heads, *rest = self._collect(self._spans(pair), 250, read)
        return AlignmentRecords(self._cameras(*heads), *rest)
