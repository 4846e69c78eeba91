"""Which files hold which days, in any mix of folders, files and archives."""

import functools
import re
import threading
import warnings
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gracejax.data.constants import DAY
from gracejax.errors import DataWarning, InputError
from gracejax.frames.time import end_of, gps_seconds, iso_time, midnight_before
from gracejax.io.choice import files_in
from gracejax.io.density.delft import read_delft_orbit
from gracejax.io.ledger import Verdict, note
from gracejax.io.level1.archive import (
    archive_members,
    is_archive,
    other_orbit_parser,
    read_level1,
    read_products,
)
from gracejax.io.level1.files import parse_level1
from gracejax.io.level1.names import COARSE_ORBIT, ONE_AXIS, ORBIT_PRODUCTS, delft_satellite, parse_name
from gracejax.io.level1.plausibility import plausible
from gracejax.io.level1.precedence import Offer, Orbits, chosen
from gracejax.io.level1.quality import note_flags
from gracejax.io.level1.table import Level1, OtherTypeError
from gracejax.io.text import PathLike, first_bytes

_MONTHLY = re.compile(r"_1B_(\d{4}-(?:0[1-9]|1[0-2]))_")
_RL03 = {r"grace_1B_\d{4}-\d\d_03\.": {"KBR1B", "SCA1B"}, "grace_ACC1B_transplant_": {"ACC1B"}}
_Members = list[tuple[str, bytes]]


class NothingFoundError(InputError):
    """The paths hold none of the products."""


class Taken(NamedTuple):
    """A product that counts, and the bytes of its file if it has one to itself."""

    table: Level1
    original: Callable[[], bytes] | None


class Catalog:
    """Files are sorted by the dates in their names, and read only when their day is asked for.

    A folder gives the files under it that have the names of JPL, TU Graz or ESA, the archives with dates or a month in
    their name, and SP3 and GROOPS instrument files. A file that is named itself may have any name. TU Delft's densities
    of Swarm give a GNV1B only if `COARSE_ORBIT` is among the products, and its accelerations need `ONE_AXIS` there.
    `orbits` and `ordered` are those of `precedence.chosen`.
    """

    def __init__(
        self,
        paths: Sequence[PathLike],
        products: Collection[str] | None,
        orbits: Orbits = "smooth",
        ordered: Collection[str] = (),
    ) -> None:
        """Find the files of `products`. None stands for all of them except AOD1B, which has another format."""
        self.products, self._orbits, self._ordered = products, orbits, ordered
        self._files: dict[int, list[Path]] = defaultdict(list)
        self._undated: dict[Path, list[Level1]] = {}
        self._spans: dict[Path, tuple[int, int]] = {}  # of the archives that hold many days
        self._unpacked: dict[Path, dict[int, _Members]] = {}
        self._densities: dict[Path, str] = {}  # TU Delft's files, with their satellites
        self._kinematic = set[str]()  # the satellites that have such orbits on any day
        self._lock = threading.Lock()
        for path in map(Path, paths):
            if path.is_dir():
                for file in files_in(path, "Level-1 product, archive or orbit"):
                    self._add(file, named=False)
            elif path.exists():
                self._add(path, named=True)
            else:
                raise InputError(f"{path}: no such file or folder. Check the path.")
        known = list(self._files)
        for path, satellite in self._densities.items():
            # A month of densities serves only the days of the other files, if there are any.
            self._undated[path] = [plausible(read_delft_orbit(path, satellite))]
            days = _days_of(self._undated[path])
            self._note(path, [day for day in days if day in known or not known])
        for path, (first, end) in self._spans.items():
            # Listing an archive means unpacking it. RL03 has no orbits, and serves only the days of other files.
            products = next((own for name, own in _RL03.items() if re.match(name, path.name)), None)
            if products and not any(map(self._wants, products)):
                self._note(path, [])
            elif products and known:
                self._note(path, [day for day in known if first <= day < end])
            else:
                months = {gps_seconds(_month_of(day)) for day in range(first, end, DAY)}
                self._note(
                    path,
                    [
                        day
                        for month in sorted(months)
                        for day, own in self._unpack(path, month).items()
                        if own
                    ],
                )
        if not self._files:
            raise NothingFoundError(
                f"{', '.join(map(str, paths))}: none of {', '.join(products or ['the Level-1 products'])} is there. "
                "Give files or daily archives under JPL's names, such as GNV1B_2016-02-14_A_02.dat, or name each "
                "file itself."
            )

    @classmethod
    def if_any(cls, paths: Sequence[PathLike], products: Collection[str]) -> "Catalog | None":
        """The catalog, or None if the paths hold none of the products. It does not report other faults of the paths."""
        try:
            return cls(paths, products)
        except InputError:
            return None

    def _wants(self, product: str) -> bool:
        return product != "AOD1B" if self.products is None else product in self.products

    def _add(self, path: Path, named: bool) -> None:
        dates = re.findall(r"\d{4}-\d\d-\d\d", path.name)
        name = parse_name(path.name)
        if name and (name.product, name.origin) == ("ACC1B", "reduced-dynamic") and not named:
            note([path], Verdict.NOT_NEEDED, "non-conservative forces are no readings of an accelerometer")
        elif name and name.origin == "other" and not self._wants(ONE_AXIS):
            note([path], Verdict.NOT_NEEDED, "it has one axis, and `calibrate accelerometer` adds the others")
        elif name:
            self._kinematic |= {name.satellite} if name.origin == "kinematic" else set()
            self._note(path, [gps_seconds(name.date)] if self._wants(name.product) else [])
        elif COARSE_ORBIT in (self.products or ()) and (satellite := delft_satellite(path)):
            self._densities[path] = satellite
        elif is_archive(path) and len(set(dates)) > 1 and path.suffix != ".h5":
            self._spans[path] = gps_seconds(min(dates)), end_of(max(dates))
        elif is_archive(path) and dates:
            level = re.search(r"_(1[AB])_", path.name)
            other_level = level and self.products and all(name[3:] != level[1] for name in self.products)
            other_kind = level is None and path.suffix == ".h5" and not named  # such as saved normals
            self._note(path, [] if other_level or other_kind else [gps_seconds(dates[0])])
        elif is_archive(path) and (month := _MONTHLY.search(path.name)):
            self._spans[path] = gps_seconds(month[1]), end_of(month[1])
        elif named or _is_other_format(path):
            try:
                self._undated[path] = self._tables_in(path)
            except OtherTypeError:
                if named:
                    raise
                note(
                    [path],
                    Verdict.NOT_NEEDED,
                    "it holds several satellites, or a type of GROOPS that is not read",
                )
                return
            self._note(path, _days_of(self._undated[path]))

    def _note(self, path: Path, days: Iterable[int]) -> None:
        days = list(days)
        note(
            [path],
            Verdict.NOT_NEEDED,
            "its days are not read" if days else "it holds nothing that this run reads",
        )
        for day in days:
            twin = next((known for known in self._files[day] if path.samefile(known)), None)
            if twin is None:
                self._files[day].append(path)
            elif twin != path:
                note([path], Verdict.SUPERSEDED, f"it is the same file as {twin}")

    def _tables_in(self, path: Path) -> list[Level1]:
        tables = read_products(path, lambda product, _: self._wants(product))
        return [table for table in tables if self._wants(table.product)]

    def _members(self, archive: Path, month: str = "") -> _Members:
        def wanted(member: str) -> bool:
            return (
                (name := parse_name(member)) is not None
                and name.origin == "jpl"
                and self._wants(name.product)
                and name.date.startswith(month)
            )

        return list(archive_members(archive, wanted))

    def _unpack(self, archive: Path, day: int) -> dict[int, _Members]:
        """By day, what an archive of many days has of that day's month.

        It is kept in memory until its days are read, or another month is unpacked.
        """
        month = _month_of(day)
        days: dict[int, _Members] = {day: [] for day in range(gps_seconds(month), int(end_of(month)), DAY)}
        for source, content in self._members(archive, month):
            if name := parse_name(source):
                days[gps_seconds(name.date)].append((source, content))
        self._unpacked = {path: kept for path, kept in self._unpacked.items() if kept.keys() & days.keys()}
        self._unpacked[archive] = days
        return days

    def offers(self, path: Path, day: int) -> list[Offer]:
        """What one of the day's files holds."""
        if path in self._undated or path.suffix.lower() == ".h5":
            tables = self._undated[path] if path in self._undated else self._tables_in(path)
            original = None if is_archive(path) and path not in self._densities else path.read_bytes
            return [
                Offer(table.source, functools.partial(lambda own: own, table), original) for table in tables
            ]
        if not is_archive(path):
            return [Offer(str(path), functools.partial(read_level1, path), path.read_bytes)]
        if path in self._spans:
            with self._lock:
                unpacked = self._unpacked.get(path, {})
                members = (unpacked if day in unpacked else self._unpack(path, day)).pop(day)
        else:
            members = self._members(path)
        return [
            Offer(source, functools.partial(parse_level1, content, source), functools.partial(bytes, content))
            for source, content in members
        ]

    @property
    def days(self) -> list[int]:
        """The GPS second at which each day begins."""
        return sorted(day for day, files in self._files.items() if files)

    def files(self, day: int) -> list[Path]:
        return self._files[day]

    def read(self, day: int) -> list[Level1]:
        """The products of a day that hold any records, less those that others supersede."""
        return [each.table for each in self.take(day)]

    def take(self, day: int) -> list[Taken]:
        """The products of `read`, each with its file."""
        offers = {offer: path for path in self._files[day] for offer in self.offers(path, day)}
        kept = chosen(list(offers), self._orbits, self._ordered)
        for offer in kept if self._orbits == "auto" else ():
            if (
                offer.product in ORBIT_PRODUCTS
                and offer.origin != "kinematic"
                and offer.satellite in self._kinematic
            ):
                warnings.warn(
                    f"{iso_time(day)[:10]}: {offer.satellite} has no kinematic orbit, so {offer.product} stands in.",
                    DataWarning,
                    stacklevel=2,
                )
        taken = [
            Taken(_near(offer.table, day) if offers[offer] in self._undated else offer.table, offer.original)
            for offer in kept
        ]
        taken = [each for each in taken if len(each.table) and self._wants(each.table.product)]
        for table, _ in taken:
            note([table.source], Verdict.READ, f"it gives {table.product}")
            note_flags(table, day)
        return taken


def _days_of(tables: Sequence[Level1]) -> list[int]:
    halves = {int(half) for table in tables for half in np.unique(table.gps_time // (DAY // 2))}
    return sorted({midnight_before(half * (DAY // 2)) for half in halves})


def _month_of(day: int) -> str:
    return iso_time(day)[:7]


def _is_other_format(path: Path) -> bool:
    return other_orbit_parser(first_bytes(path, 200)) is not None or path.name.lower().endswith(".sp3.gz")


def _near(table: Level1, day: int) -> Level1:
    """The records of a day, and of the ten minutes on either side."""
    return table.where(np.abs(table.gps_time - day - DAY / 2) <= DAY / 2 + 600)
