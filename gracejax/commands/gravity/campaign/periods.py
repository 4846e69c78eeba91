"""The periods of a campaign, each with the settings that recover it from its own files alone."""

import itertools
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from gracejax.data.constants import DAY
from gracejax.frames.time import end_of, gps_seconds, iso_time, midnight_before
from gracejax.io.choice import aod1b_files
from gracejax.io.instruments.days import ObservedDays
from gracejax.io.instruments.housekeeping import MASS_PRODUCTS
from gracejax.io.instruments.observations import ACCELEROMETER_PRODUCTS
from gracejax.io.instruments.preprocessed import AUXILIARY_PRODUCTS
from gracejax.io.level1.catalog import Catalog
from gracejax.recovery.preparation import period
from gracejax.settings.recover import RecoverSettings

_FIRST_GPS_WEEK = gps_seconds("1980-01-06")
_DAY_OR_MONTH = re.compile(r"\d{4}-(?:0[1-9]|1[0-2])(?:-\d\d)?")


@dataclass(frozen=True)
class Period:
    """One solution of a campaign."""

    name: str
    """The name of its folder: a month, a day, or the first and the last day."""
    settings: RecoverSettings
    data_files: list[Path]
    obstacle: str | None
    """Why it cannot be recovered, if that is known before any work."""

    @property
    def folder(self) -> Path:
        assert self.settings.out is not None
        return self.settings.out


def bounds_of(day: int, length: str, origin: int) -> tuple[int, int]:
    """The GPS seconds at which the period of a day begins and ends. A number of days counts from `origin`."""
    if length == "month":
        month = iso_time(day)[:7]
        return gps_seconds(month), end_of(month)
    if length == "week":
        length, origin = "7", _FIRST_GPS_WEEK
    duration = int(length) * DAY
    begin = day - (day - origin) % duration
    return begin, begin + duration


def periods_of(settings: RecoverSettings, out: Path) -> list[Period]:
    """The periods that have any data, in order of time. Their folders lie in `out`."""
    length = str(settings.period)
    further = AUXILIARY_PRODUCTS * settings.preprocess
    further += MASS_PRODUCTS * (settings.non_gravitational == "model")
    days = ObservedDays(settings.data, settings, further)
    dealiasing = aod1b_files(settings.dealiasing)
    models = None
    if settings.modeled_accelerations:
        models = Catalog(settings.modeled_accelerations, ACCELEROMETER_PRODUCTS)
    first, last = period(settings)
    origin = days.starts[0] if settings.start is None else midnight_before(int(first))

    found = []
    for (begin, end), group in itertools.groupby(days.starts, lambda day: bounds_of(day, length, origin)):
        starts = list(group)
        name = _name(begin, end, length)
        files = list(dict.fromkeys(days.files_of(starts)))
        own_dealiasing = _reaching(dealiasing, starts[0], starts[-1] + DAY)
        own = {
            **dict.fromkeys(("period", "tasks", "task")),
            "out": out / name,
            "overwrite": True,
            "start": iso_time(max(begin, first)),
            "end": iso_time(min(end, last)),
            "data": files if len(days.missions) == 1 else settings.data,  # folders tell missions apart
            "dealiasing": own_dealiasing,
        }
        if models:
            own["modeled_accelerations"] = list(dict.fromkeys(f for day in starts for f in models.files(day)))
        obstacle = None
        if settings.dealiasing and not own_dealiasing:
            obstacle = "--dealiasing holds no AOD1B of these days. Add those files."
        found.append(Period(name, settings.model_copy(update=own), files, obstacle))
    return found


def _name(begin: int, end: int, length: str) -> str:
    if length == "month":
        return iso_time(begin)[:7]
    return "_".join(dict.fromkeys(iso_time(day)[:10] for day in (begin, end - DAY)))


def _reaching(files: Sequence[Path], begin: int, end: int) -> list[Path]:
    """The files of these days and of the midnight that ends them, by their names. One without a date may hold any."""

    def reaches(file: Path) -> bool:
        dates = _DAY_OR_MONTH.findall(file.name)
        if not dates:
            return True
        first, last = min(dates), max(dates)
        return first <= iso_time(end)[: len(first)] and last >= iso_time(begin)[: len(last)]

    return list(filter(reaches, files))
