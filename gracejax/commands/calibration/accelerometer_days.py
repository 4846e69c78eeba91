"""The days that `calibrate accelerometer` and `transplant` read, and the files that both write."""

from collections.abc import Iterator, Sequence
from typing import Any, Literal, NamedTuple

from gracejax.calibration import Housekeeping
from gracejax.commands.results import Results
from gracejax.commands.surface_model import load_surface_model, surface_inputs, with_measured_mass
from gracejax.forces import SurfaceModel
from gracejax.io import Level1, write_level1
from gracejax.io.atomic import write_text
from gracejax.io.configuration import to_toml
from gracejax.io.instruments import housekeeping
from gracejax.io.instruments import observations as products
from gracejax.io.instruments.accelerometer_files import with_first_readings
from gracejax.io.instruments.preprocessed import CHAIN_PRODUCTS
from gracejax.io.level1.catalog import Catalog
from gracejax.io.level1.files import level1_name
from gracejax.io.level1.passing_on import PassedOn
from gracejax.io.level1.products import write_day
from gracejax.sensors import Observations
from gracejax.settings.surface import SurfaceOptions

FOLDER = "calibrated"
FURTHER_FILES = (FOLDER, "recover.toml")
PRODUCTS = CHAIN_PRODUCTS + products.ACCELEROMETER_PRODUCTS


class Day(NamedTuple):
    """A day's observations and, by satellite, what belongs to them."""

    observations: Observations
    models: dict[str, SurfaceModel]
    housekeeping: dict[str, Housekeeping]
    readings: dict[str, list[Level1]]


def _housekeeping(tables: Sequence[Level1], name: str, start: int) -> Housekeeping:
    firings, thrusters = housekeeping.firings_of(tables, name, start)
    return Housekeeping(firings, housekeeping.temperature_of(tables, name, start), thrusters)


def read_days(
    results: Results,
    catalog: Catalog,
    starts: Sequence[int],
    settings: SurfaceOptions,
    ranging: Literal["kbr", "lri", "none"] = "none",
    calibrated: str | None = None,
) -> Iterator[Day]:
    """Each pair and each single satellite of these days. Their files pass on to the results, except the readings.

    The satellite that is named as `calibrated` has only its first accelerometer file of a day, and that passes on.
    """
    model, passed_on = load_surface_model(settings), PassedOn(results.path(FOLDER))
    results.record_inputs(
        [*surface_inputs(settings), *(path for start in starts for path in catalog.files(start))]
    )
    for index, start in enumerate(starts):
        results.progress("days", index, len(starts))
        taken = catalog.take(start)
        tables = [each.table for each in taken]
        if calibrated:
            tables = with_first_readings(tables)
        kept = {
            id(table) for table in tables if table.product in CHAIN_PRODUCTS or table.satellite == calibrated
        }
        unfiled = passed_on.copy([each for each in taken if id(each.table) in kept])
        write_day(results.path(FOLDER), unfiled, start, "hdf5", "passed")
        for observations in products.constellation_of(tables, start, ranging):
            names = [satellite.name for satellite in observations.satellites]
            yield Day(
                observations,
                {name: with_measured_mass(model, tables, name) for name in names},
                {name: _housekeeping(tables, name, start) for name in names},
                {name: products.preferred(tables, products.ACCELEROMETER_PRODUCTS, name) for name in names},
            )


def write_product(results: Results, table: Level1, origin: str) -> None:
    write_level1(results.path(f"{FOLDER}/{level1_name(table)}"), table, f"{origin} by gracejax")


def write_step_two(results: Results, further: dict[str, Any]) -> None:
    """A configuration of `recover` that takes the new folder."""
    write_text(
        results.path("recover.toml"), to_toml("recover", {"data": [FOLDER], "calibrated": True, **further})
    )
