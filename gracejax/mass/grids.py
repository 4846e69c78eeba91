"""Maps of water height as variables by the CF conventions, for NetCDF and xarray."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from jaxtyping import Float

from gracejax.data.constants import DAY
from gracejax.gravity.field import as_dataset

# The dimensions, values and attributes of each variable, by its name.
Variables = dict[str, tuple[tuple[str, ...], np.ndarray, dict[str, str]]]

LATITUDE_ATTRIBUTES = {"standard_name": "latitude", "units": "degrees_north"}
LONGITUDE_ATTRIBUTES = {"standard_name": "longitude", "units": "degrees_east"}
TIME_UNITS = "days since 2000-01-01 12:00:00"
_FIT_UNITS = {"trend": "m year-1", "acceleration": "m year-2", "annual_peak_day": "1"}  # the others are in m


def time_axis(
    time: Float[np.ndarray, " month"] | None, count: int, span: Float[np.ndarray, "month 2"] | None
) -> tuple[str, Variables]:
    """The name and the variables of the first axis: GPS time, or the number of each field if they have no dates."""
    if time is None:
        return "field", {
            "field": (("field",), np.arange(count, dtype=np.int32), {"long_name": "number of the field"})
        }
    units = {"units": TIME_UNITS}
    attributes = {"standard_name": "time"} | units
    if span is None:
        return "time", {"time": (("time",), time / DAY, attributes)}
    return "time", {
        "time": (("time",), time / DAY, attributes | {"bounds": "time_bounds"}),
        "time_bounds": (("time", "bound"), span / DAY, units),
    }


@dataclass(frozen=True)
class Grids:
    """Equivalent water height on a grid, month by month."""

    latitude: Float[np.ndarray, " latitude"]
    """The geodetic latitudes of the cells' centers, in degrees."""
    longitude: Float[np.ndarray, " longitude"]
    """Their longitudes, in degrees."""
    time: Float[np.ndarray, " month"] | None
    """The middle of each month in GPS seconds, or None if the fields have no dates."""
    height: Float[np.ndarray, "month latitude longitude"]
    """The water height in m. `sigma` is its standard deviation, if that is known."""
    sigma: Float[np.ndarray, "month latitude longitude"] | None = None
    fit: Mapping[str, Float[np.ndarray, "*_step latitude longitude"]] = field(default_factory=dict)
    """The trend and the seasons of each cell, under the names of `TrendFit`; empty with too few months."""
    span: Float[np.ndarray, "month 2"] | None = None
    """The GPS seconds at which each month begins and ends."""

    def variables(self) -> Variables:
        axis, variables = time_axis(self.time, len(self.height), self.span)
        variables["lat"] = ("lat",), self.latitude, LATITUDE_ATTRIBUTES
        variables["lon"] = ("lon",), self.longitude, LONGITUDE_ATTRIBUTES
        cube, attributes = (axis, "lat", "lon"), {"long_name": "equivalent water height", "units": "m"}
        variables["water_height"] = cube, np.asarray(self.height, np.float32), attributes
        if self.sigma is not None:
            attributes["ancillary_variables"] = "water_height_sigma"
            described = {"long_name": "standard deviation of the water height", "units": "m"}
            variables["water_height_sigma"] = cube, np.asarray(self.sigma, np.float32), described
        for name, values in self.fit.items():
            term = name.removesuffix("_sigma")
            meaning = "standard deviation of the " * (term != name) + term.replace("_", " ")
            described = {"long_name": meaning, "units": _FIT_UNITS.get(term, "m")}
            variables[name] = ("step", "lat", "lon")[-values.ndim :], values, described
        return variables

    def to_xarray(self) -> Any:
        """The maps as an `xarray.Dataset`, like the NetCDF file of `gracejax mass`. That package must be installed."""
        return as_dataset(self.variables())
