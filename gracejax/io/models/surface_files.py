"""The tables behind surface forces: plates, density, space weather, and the Earth's albedo and emissivity."""

import numpy as np

from gracejax.data.constants import DAY
from gracejax.errors import InputError
from gracejax.forces import GriddedOptics, Plates, SampledAtmosphere
from gracejax.forces.msis import SpaceWeather
from gracejax.io.named_columns import NamedColumns
from gracejax.io.text import PathLike

_PLATE_COLUMNS = ("area_m2", "nx", "ny", "nz", "spec_vis", "diff_vis", "spec_ir", "diff_ir")
_WEATHER_COLUMNS = ("f10.7_obs", "f10.7_obs_center81", *(f"ap{i}" for i in range(1, 9)))


def read_plates(path: PathLike) -> Plates:
    """A CSV file of area_m2, nx, ny, nz, spec_vis, diff_vis, spec_ir and diff_ir; the rest is absorbed."""
    table = NamedColumns.read(path, _PLATE_COLUMNS)
    rows = table.numbers(*_PLATE_COLUMNS)
    table.require(rows[:, 0] > 0, "the area is not positive")
    table.require(np.abs(np.linalg.norm(rows[:, 1:4], axis=1) - 1) < 0.05, "the normal is no unit vector")
    shares = rows[:, 4:].reshape(-1, 2, 2)
    table.require(
        (shares.min(axis=(1, 2)) >= 0) & (shares.sum(axis=2).max(axis=1) <= 1 + 1e-9),
        "reflectivities must not be negative, nor add up to more than one",
    )
    return Plates.from_rows(rows)


def read_density(path: PathLike) -> SampledAtmosphere:
    """A CSV file of gps_time (or time, as dates) and density; temperature, wind_east, wind_north may follow."""
    table = NamedColumns.read(
        path, ["density"], ["gps_time", "time", "temperature", "wind_east", "wind_north"]
    )
    if "gps_time" not in table and "time" not in table:
        raise InputError(f"{path}: there is no column gps_time or time. Add one.")
    time = table.numbers("gps_time")[:, 0] if "gps_time" in table else table.times("time")
    density, temperature, east, north = (
        table.numbers(name)[:, 0] if name in table else np.full(len(time), default)
        for name, default in (
            ("density", 0.0),
            ("temperature", 1000.0),
            ("wind_east", 0.0),
            ("wind_north", 0.0),
        )
    )
    table.require(
        np.r_[len(time) > 1, np.diff(time) > 0], "there must be two or more rows, at increasing times"
    )
    table.require((density >= 0) & (density < 1e-6), "the density is not from 0 to 1e-6 kg/m^3")
    table.require((temperature > 100) & (temperature < 5000), "the temperature is not from 100 to 5000 K")
    return SampledAtmosphere.from_density(time, density, temperature, np.c_[east, north])


def read_space_weather(path: PathLike) -> SpaceWeather:
    """CelesTrak's CSV file. Days with a blank index, such as those of its monthly forecasts, are left out."""
    table = NamedColumns.read(path, ["date", *_WEATHER_COLUMNS])
    table = table.where([all(day) for day in zip(*map(table.words, _WEATHER_COLUMNS), strict=True)])
    if not table.rows:
        raise InputError(f"{path}: no day has both F10.7 and ap indices. Give CelesTrak's SW-All.csv.")
    values = table.numbers(*_WEATHER_COLUMNS)
    table.require(values.min(axis=1) >= 0, "an index is negative")
    day, first = np.unique(((table.times("date") + DAY / 2) // DAY).astype(int), return_index=True)
    flux, mean = values[first, 0], values[first, 1]
    kinds = table.words("f10.7_data_type") if "f10.7_data_type" in table else [""] * len(values)
    forecast = np.array([kind.upper().startswith("PR") for kind in kinds])[first]  # PRD by day, PRM by month
    # A radio burst during the measurement says nothing of the day's heating.
    return SpaceWeather(
        day, np.where((flux > 400) | (flux == 0), mean, flux), mean, values[first, 2:], forecast
    )


def read_earth_optics(path: PathLike) -> GriddedOptics:
    """A CSV file of latitude, longitude (cell centers, degrees), albedo, emissivity and, if it varies, month."""
    names = ("latitude", "longitude", "albedo", "emissivity")
    table = NamedColumns.read(path, names, ["month"])
    values = table.numbers(*names)
    table.require(
        (values[:, 2:].min(axis=1) >= 0) & (values[:, 2:].max(axis=1) <= 1.5), "a value is not a fraction"
    )
    month = table.numbers("month")[:, 0] if "month" in table else np.ones(len(values))
    (months, k), (latitudes, i), (longitudes, j) = (
        np.unique(column, return_inverse=True) for column in (month, values[:, 0], values[:, 1])
    )
    shape = len(months), len(latitudes), len(longitudes)
    regular = (
        (len(months) == 1 or np.array_equal(months, np.arange(1, 13)))
        and np.allclose(latitudes, (np.arange(shape[1]) + 0.5) * 180 / shape[1] - 90, atol=0.01)
        and np.allclose(longitudes - longitudes[0], np.arange(shape[2]) * 360 / shape[2], atol=0.01)
    )
    if not regular or not len(values) == np.prod(shape) == len(np.unique(np.c_[k, i, j], axis=0)):
        raise InputError(
            f"{path}: the rows are not a regular global grid. Give each cell's center once, for one month or all 12."
        )
    grids = np.empty((2, *shape))
    grids[:, k, i, j] = values[:, 2:].T
    return GriddedOptics(grids[0], grids[1], np.radians(longitudes[0]))
