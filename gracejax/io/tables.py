"""Results for other programs: CSV, and NetCDF by the CF conventions."""

import csv
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

import gracejax
from gracejax.io.atomic import whole_file
from gracejax.io.hdf5 import FORMAT_VERSION
from gracejax.io.text import PathLike


def _cell(value: Any) -> Any:
    """A value as a cell of a CSV file. Text that a spreadsheet would run as a formula gets an apostrophe."""
    return f"'{value}" if isinstance(value, str) and value.lstrip()[:1] in tuple("=+-@") else value


def write_csv(path: PathLike, columns: Mapping[str, Sequence[Any] | np.ndarray]) -> None:
    rows = zip(*(np.asarray(column).tolist() for column in columns.values()), strict=True)
    with whole_file(path) as partial, partial.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows(map(_cell, row) for row in (columns, *rows))


def write_numbers(path: PathLike, columns: Mapping[str, Any], digits: int) -> None:
    """A CSV file of numbers alone, under names of our own."""
    table = np.transpose(list(columns.values()))
    with whole_file(path) as partial:
        np.savetxt(partial, table, f"%.{digits}g", ",", header=",".join(columns), comments="")


class Variable(NamedTuple):
    dimensions: tuple[str, ...]
    values: np.ndarray
    attributes: Mapping[str, str]


def write_netcdf(path: PathLike, title: str, variables: Mapping[str, Variable], **further: str) -> None:
    """Write the variables as compressed NetCDF-4 by the CF conventions. `further` are global attributes."""
    import h5netcdf  # slow to import

    with whole_file(path) as partial, h5netcdf.File(partial, "w") as file:
        file.attrs.update(further)
        file.attrs.update(
            Conventions="CF-1.8",
            title=title,
            source=f"gracejax {gracejax.__version__}",
            format_version=FORMAT_VERSION,
        )
        for name, (dimensions, values, attributes) in variables.items():
            for dimension, size in zip(dimensions, values.shape, strict=True):
                if dimension not in file.dimensions:
                    file.dimensions[dimension] = size
            packing = (
                {"compression": "gzip", "compression_opts": 1, "shuffle": True} if values.size > 1 else {}
            )
            if values.ndim == 3:
                packing["chunks"] = (1, *values.shape[1:])  # a map
            file.create_variable(name, dimensions, data=values, **packing).attrs.update(attributes)
