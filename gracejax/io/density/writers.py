"""Densities along a track as CSV, and as NetCDF trajectories by the CF conventions."""

from collections.abc import Mapping, Sequence

import numpy as np

from gracejax.frames.time import gps_minus_utc
from gracejax.io.tables import Variable, write_netcdf
from gracejax.io.text import PathLike
from gracejax.thermosphere import Density

Columns = dict[str, np.ndarray]
_COORDINATES = {
    "altitude": {"standard_name": "height_above_reference_ellipsoid", "units": "m", "positive": "up"},
    "longitude": {"standard_name": "longitude", "units": "degrees_east"},
    "latitude": {"standard_name": "latitude", "units": "degrees_north"},
}
_DATA = {
    "gps_time": ("GPS seconds after 2000-01-01 12:00:00", "s"),
    "local_solar_time": ("apparent local solar time", "hour"),
    "argument_of_latitude": ("argument of latitude", "degree"),
    "density": ("neutral mass density", "kg m-3"),
    "density_sigma": ("standard error of the density from the measurement", "kg m-3"),
    "density_total_sigma": ("standard error with those of drag area, wind and radiation pressure", "kg m-3"),
    "model_density": ("density of the atmosphere model", "kg m-3"),
    "interpolated": ("one across a spike, a thruster firing, a penumbra or a short gap", "1"),
}


def density_columns(day: Density) -> Columns:
    """TU Delft's quantities in their order, then the errors."""
    return {
        "gps_time": day.gps_time,
        **day.place._asdict(),
        "density": day.density,
        "density_sigma": day.sigma,
        "density_total_sigma": day.total_sigma,
        "model_density": day.model_density,
        "interpolated": day.interpolated.astype(np.int8),
    }


def joined(days: Sequence[Mapping[str, np.ndarray]]) -> Columns:
    return {name: np.concatenate([day[name] for day in days]) for name in days[0]}


def by_satellite(tables: Mapping[str, Mapping[str, np.ndarray]]) -> Columns:
    """One satellite's rows after the other's, with its name in a last column."""
    return joined(
        [{**t, "satellite": np.full(len(next(iter(t.values()))), name)} for name, t in tables.items()]
    )


def write_density_netcdf(path: PathLike, tracks: Mapping[str, Columns]) -> None:
    """A contiguous ragged array: `row_size` records for each satellite in turn. `time` is UTC."""
    columns = joined(list(tracks.values()))
    names = np.array([name.encode() for name in tracks])
    time = {"standard_name": "time", "units": "seconds since 2000-01-01 12:00:00", "calendar": "standard"}
    variables = {
        "satellite": Variable(
            ("trajectory", "letter"),
            names.view("S1").reshape(len(names), -1),
            {"cf_role": "trajectory_id", "long_name": "satellite"},
        ),
        "row_size": Variable(
            ("trajectory",),
            np.array([len(track["density"]) for track in tracks.values()], np.int32),
            {"sample_dimension": "record", "long_name": "records of the satellite"},
        ),
        "time": Variable(("record",), columns["gps_time"] - gps_minus_utc(columns["gps_time"]), time),
    }
    variables |= {name: Variable(("record",), columns[name], about) for name, about in _COORDINATES.items()}
    for name, (meaning, units) in _DATA.items():
        about = {"long_name": meaning, "units": units, "coordinates": " ".join(["time", *_COORDINATES])}
        if name == "density":
            about |= {
                "standard_name": "air_density",
                "ancillary_variables": "density_sigma density_total_sigma",
            }
        variables[name] = Variable(("record",), columns[name], about)
    write_netcdf(path, "Neutral density along the track", variables, featureType="trajectory")
