"""The days of Level-1B data that a recovery reads: of one satellite, a pair or a constellation."""

import dataclasses
import itertools
from collections.abc import Callable, Collection, Sequence
from pathlib import Path
from typing import Any

from gracejax.arcs import Arc
from gracejax.data.constants import DAY
from gracejax.errors import InputError
from gracejax.forces import Force
from gracejax.frames import EarthRotation, iso_time
from gracejax.io.instruments import observations
from gracejax.io.instruments.housekeeping import TEMPERATURE_PRODUCTS, THRUSTER_PRODUCTS, with_housekeeping
from gracejax.io.ledger import recording
from gracejax.io.level1.catalog import Catalog
from gracejax.io.level1.table import Level1
from gracejax.io.text import PathLike, listed
from gracejax.recovery.preparation import daily_arc, period
from gracejax.sensors import Observations, Sensor
from gracejax.settings import RecoveryOptions


def recovery_products(options: RecoveryOptions) -> tuple[str, ...]:
    """The Level-1B products that a recovery with these options reads."""
    wanted = (
        observations.ORBIT_PRODUCTS
        + observations.COVARIANCE_PRODUCTS
        + observations.RANGING_PRODUCTS[options.ranging]
    )
    if options.non_gravitational in ("auto", "accelerometer"):
        wanted += TEMPERATURE_PRODUCTS * options.needs_temperature + THRUSTER_PRODUCTS
        return wanted + observations.ACCELEROMETER_PRODUCTS + observations.ATTITUDE_PRODUCTS
    return wanted + observations.ATTITUDE_PRODUCTS * (
        options.non_gravitational == "model" or options.antenna_centers
    )


def _are_namesakes(first: Catalog, second: Catalog) -> bool:
    """Whether they give different satellites one name, judged by a day in the middle of those that both have."""
    if not (common := sorted(set(first.days) & set(second.days))):
        return False
    day = common[len(common) // 2]
    return any(
        observations.orbits_differ(*pair, day)
        for pair in itertools.product(first.read(day), second.read(day))
    )


def missions_in(paths: Sequence[Path]) -> list[list[Path]]:
    """The paths in one list, unless folders hold different satellites under one name, as two simulations do.

    Each folder is then a mission of its own.
    """
    if sum(path.is_dir() for path in paths) < 2:
        return [list(paths)]
    catalogs = [
        Catalog.if_any([path], observations.ORBIT_PRODUCTS) if path.is_dir() else None for path in paths
    ]
    found = [catalog for catalog in catalogs if catalog]
    if not any(_are_namesakes(a, b) for i, a in enumerate(found) for b in found[:i]):
        return [list(paths)]
    if len(found) < len(paths):
        raise InputError(
            f"Different satellites have one name, so it is not clear to which {paths[catalogs.index(None)]} "
            "belongs. Give one folder for each pair, with all its files."
        )
    return [[path] for path in paths]


class ObservedDays(Sequence[list[Observations]]):
    """The days in the period. Each is read when it is asked for, and `observe` turns its tables into observations.

    The satellites of the second of several `missions` are named as in `C#2`, and so on. `ordered` is that of
    `Catalog`.
    """

    def __init__(
        self,
        paths: Sequence[PathLike],
        options: RecoveryOptions,
        further_products: Collection[str] = (),
        observe: Callable[[list[Level1], int], list[Observations]] | None = None,
        ordered: Collection[str] = (),
    ) -> None:
        with recording():  # this looks into files that the run may not use
            self.missions = missions_in(list(map(Path, paths)))
        products = (*recovery_products(options), *further_products)
        self._catalogs = [Catalog(own, products, options.orbits, ordered) for own in self.missions]
        self._seen = set[int]()
        self._observe = observe or (
            lambda tables, day: observations.constellation_of(tables, day, options.ranging)
        )
        (first, end), days = (
            period(options),
            sorted({day for catalog in self._catalogs for day in catalog.days}),
        )
        self.starts = [day for day in days if first < day + DAY and day < end]
        if not self.starts:
            raise InputError(
                f"The data run from {iso_time(days[0])[:10]} to {iso_time(days[-1])[:10]}, outside the period. "
                "Change --start or --end."
            )

    @property
    def files(self) -> list[Path]:
        return self.files_of(self.starts)

    def files_of(self, days: Sequence[int]) -> list[Path]:
        return [path for day in days for c in self._catalogs if day in c.days for path in c.files(day)]

    def read_rest(self) -> None:
        """Read the days that a resumed run, or one of several processes, has not: the ledger must know them too."""
        for index in sorted(set(range(len(self))) - self._seen):
            self[index]

    def __len__(self) -> int:
        return len(self.starts)

    def __getitem__(self, index: Any) -> Any:
        start, found = self.starts[index], []
        self._seen.add(index)
        for number, catalog in enumerate(self._catalogs, 1):
            tables = catalog.read(start) if start in catalog.days else None
            for observed in [] if tables is None else self._observe(tables, start):
                day = with_housekeeping(observed, tables or [])
                suffix = f"#{number}" * (number > 1)
                named = tuple(dataclasses.replace(data, name=data.name + suffix) for data in day.satellites)
                found.append(dataclasses.replace(day, satellites=named))
        return found


def read_arcs(
    data: PathLike | Sequence[PathLike],
    forces: Sequence[Force],
    options: RecoveryOptions | None = None,
    *,
    rotation: EarthRotation | None = None,
    ranging: Sensor | None = None,
) -> list[Arc]:
    """Read Level-1B data from folders, files and archives, and make the daily arcs that `recover` would fit.

    The other arguments are those of `recovery.daily_arc`.
    """
    options = options or RecoveryOptions()
    if options.non_gravitational == "model":
        raise InputError(
            "Modeled surface forces need a model. Use `recovery.daily_arc` and `with_surface_forces`."
        )
    days = ObservedDays(listed(data), options)
    arcs = (
        daily_arc(day, forces, options, rotation=rotation, ranging=ranging)
        for listed in days
        for day in listed
    )
    return [arc for arc in arcs if arc is not None]
