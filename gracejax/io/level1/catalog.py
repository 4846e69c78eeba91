"""Which files hold which days, in any mix of folders, files and archives."""

import re
from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from pathlib import Path

import numpy as np

from gracejax.data.constants import DAY
from gracejax.errors import InputError
from gracejax.frames.time import end_of, gps_seconds, iso_time, midnight_before
from gracejax.io.choice import leave_out
from gracejax.io.level1.archive import (
    JPL_NAME,
    archive_members,
    is_archive,
    other_orbit_parser,
    read_products,
)
from gracejax.io.level1.table import Level1
from gracejax.io.text import PathLike

_MONTHLY = re.compile(r"_1B_(\d{4}-(?:0[1-9]|1[0-2]))_")
_RL03 = re.compile(r"grace_1B_\d{4}-\d\d_03\.")


class Catalog:
    """Files are sorted by the dates in their names, and read only when their day is asked for.

    A folder gives the files under it that have JPL's names, the archives with a date or month in their name, and
    SP3 and GROOPS instrument files.
    A file that is named itself may have any name.
    """

    def __init__(self, paths: Sequence[PathLike], products: Collection[str]) -> None:
        self.products = products
        self._files: dict[int, list[Path]] = defaultdict(list)
        self._undated: dict[Path, list[Level1]] = {}
        self._monthly: dict[Path, str] = {}
        for path in map(Path, paths):
            if path.is_dir():
                for file in sorted(path.rglob("[!.]*")):
                    if file.is_file():
                        self._add(file, named=False)
            elif path.exists():
                self._add(path, named=True)
            else:
                raise InputError(f"{path}: no such file or folder. Check the path.")
        known = list(self._files)
        for path, month in self._monthly.items():
            # Listing an archive means unpacking it. RL03 has no orbits, and serves only the days of other files.
            if known and _RL03.match(path.name):
                self._note(path, [day for day in known if gps_seconds(month) <= day < end_of(month)])
            else:
                self._note(path, self._days_in(path))
        if not self._files:
            raise InputError(
                f"{', '.join(map(str, paths))}: none of {', '.join(products)} is there. Give files or daily "
                "archives under JPL's names, such as GNV1B_2016-02-14_A_02.dat, or name each file itself."
            )

    @classmethod
    def if_any(cls, paths: Sequence[PathLike], products: Collection[str]) -> "Catalog | None":
        """None if the paths hold none of the products. What else is wrong with them must be found elsewhere."""
        try:
            return cls(paths, products)
        except InputError:
            return None

    def _add(self, path: Path, named: bool) -> None:
        date = re.search(r"\d{4}-\d\d-\d\d", path.name)
        if match := JPL_NAME.fullmatch(path.name):
            days = [gps_seconds(match[2])] if match[1].upper() in self.products else []
        elif is_archive(path) and date:
            level = re.search(r"_(1[AB])_", path.name)
            other_level = level is not None and all(name[3:] != level[1] for name in self.products)
            other_kind = level is None and path.suffix == ".h5" and not named  # such as saved normals
            days = [] if other_level or other_kind else [gps_seconds(date[0])]
        elif is_archive(path) and (month := _MONTHLY.search(path.name)):
            self._monthly[path], days = month[1], []
        elif named or _is_other_format(path):
            self._undated[path] = self._read(path)
            times = [table.gps_time for table in self._undated[path]]
            days = sorted(
                {
                    midnight_before(int(t))
                    for each in times
                    for t in np.unique(each // (DAY // 2)) * (DAY // 2)
                }
            )
        else:
            days = []
        self._note(path, days)

    def _note(self, path: Path, days: Iterable[int]) -> None:
        for day in days:
            if not any(path.samefile(known) for known in self._files[day]):
                self._files[day].append(path)

    def _days_in(self, archive: Path) -> set[int]:
        days = set()

        def note(name: str) -> bool:
            if (match := JPL_NAME.fullmatch(name)) and match[1].upper() in self.products:
                days.add(gps_seconds(match[2]))
            return False

        list(archive_members(archive, note))
        return days

    def _read(self, path: Path, date: str | None = None) -> list[Level1]:
        tables = read_products(path, lambda product, _: product in self.products, date)
        return [table for table in tables if table.product in self.products]

    @property
    def days(self) -> list[int]:
        """The GPS second at which each day begins."""
        return sorted(self._files)

    def files(self, day: int) -> list[Path]:
        return self._files[day]

    def read(self, day: int) -> list[Level1]:
        """The products of a day that hold any records, each in its newest release."""
        tables = []
        for path in self._files[day]:
            tables += (
                [_near(table, day) for table in self._undated[path]]
                if path in self._undated
                else self._read(path, iso_time(day)[:10] if path in self._monthly else None)
            )
        return _newest([table for table in tables if len(table)])


def _newest(tables: list[Level1]) -> list[Level1]:
    """Less those whose file has the name of another, but for a lower release."""
    names = [JPL_NAME.search(table.source.upper()[-40:]) for table in tables]
    kept = []
    for table, own in zip(tables, names, strict=True):
        releases = [name[4] for name in names if name and own and name.group(1, 2, 3) == own.group(1, 2, 3)]
        if own and own[4] < max(releases):
            leave_out([f"{own[1]} of RL{own[4]}"], f"RL{max(releases)} has the same days")
        else:
            kept.append(table)
    return kept


def _is_other_format(path: Path) -> bool:
    with path.open("rb") as file:
        return other_orbit_parser(file.read(200)) is not None or path.name.lower().endswith(".sp3.gz")


def _near(table: Level1, day: int) -> Level1:
    """The records of a day, and of the ten minutes on either side."""
    kept = np.flatnonzero(np.abs(table.gps_time - day - DAY / 2) <= DAY / 2 + 600)
    return Level1(table.product, {name: column[kept] for name, column in table.columns.items()}, table.source)
