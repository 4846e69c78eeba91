"""Readers and writers, one file format a module."""

from gracejax.io.aod1b import read_aod1b
from gracejax.io.archive import read_level1
from gracejax.io.hdf5 import read_hdf5
from gracejax.io.icgem import read_gravity_field, read_time_variable_field, write_gravity_field
from gracejax.io.level1 import write_level1
from gracejax.io.level1_table import Level1
from gracejax.io.tide_files import read_ocean_pole_tide, read_ocean_tides

__all__ = [
    "Level1",
    "read_aod1b",
    "read_gravity_field",
    "read_hdf5",
    "read_level1",
    "read_ocean_pole_tide",
    "read_ocean_tides",
    "read_time_variable_field",
    "write_gravity_field",
    "write_level1",
]
