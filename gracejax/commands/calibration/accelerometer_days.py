"""The days that `calibrate accelerometer` and `transplant` read, and the files that both write."""

from collections.abc import Iterator, Sequence
from pathlib import Path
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
from gracejax.io.level1.catalog import Catalog
from gracejax.io.level1.files import level1_name
from gracejax.sensors import Observations
from gracejax.settings.surface import SurfaceOptions

FOLDER = "calibrated"
FURTHER_FILES = (FOLDER, "recover.toml")
PRODUCTS = (
    products.ORBIT_PRODUCTS
    + products.ACCELEROMETER_PRODUCTS
    + products.ATTITUDE_PRODUCTS
    + housekeeping.MASS_PRODUCTS
    + housekeeping.THRUSTER_PRODUCTS
)


class Day(NamedTuple):
    """A day's observations and, by satellite, what belongs to them."""

    observations: Observations
    models: dict[str, SurfaceModel]
    housekeeping: dict[str, Housekeeping]
    readings: dict[str, list[Level1]]


def read_days(
    results: Results,
    catalog: Catalog,
    starts: Sequence[int],
    settings: SurfaceOptions,
    ranging: Literal["kbr", "lri", "none"] = "none",
) -> Iterator[Day]:
    model = load_surface_model(settings)
    results.record_inputs(
        [*surface_inputs(settings), *(path for start in starts for path in catalog.files(start))]
    )
    for index, start in enumerate(starts):
        results.progress("days", index, len(starts))
        tables = catalog.read(start)
        for observations in products.constellation_of(tables, start, ranging):
            names = [satellite.name for satellite in observations.satellites]
            yield Day(
                observations,
                {name: with_measured_mass(model, tables, name) for name in names},
                {
                    name: Housekeeping(
                        housekeeping.firings_of(tables, name, start),
                        housekeeping.temperature_of(tables, name, start),
                    )
                    for name in names
                },
                {name: products.preferred(tables, products.ACCELEROMETER_PRODUCTS, name) for name in names},
            )


def write_product(results: Results, table: Level1, origin: str) -> None:
    write_level1(results.path(f"{FOLDER}/{level1_name(table)}"), table, f"{origin} by gracejax")


def write_step_two(results: Results, data: Sequence[Path], further: dict[str, Any]) -> None:
    """A configuration of `recover` that takes the new files, and all other products from the old data."""
    paths = [FOLDER, *map(str, data)]
    write_text(
        results.path("recover.toml"), to_toml("recover", {"data": paths, "calibrated": True, **further})
    )
