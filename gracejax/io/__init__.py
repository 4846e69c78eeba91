"""Readers and writers, one file format a module."""

from gracejax.io.aod1b import read_aod1b
from gracejax.io.archive import read_level1
from gracejax.io.fields import read_dated_field, read_gravity_field
from gracejax.io.geojson import read_basins
from gracejax.io.hdf5 import read_hdf5
from gracejax.io.icgem import read_time_variable_field, write_gravity_field
from gracejax.io.level1 import write_level1
from gracejax.io.level1_table import Level1
from gracejax.io.sinex import read_sinex
from gracejax.io.technical_notes import read_geocenter, read_zonals
from gracejax.io.tide_files import read_ocean_pole_tide, read_ocean_tides

__all__ = [
    "Level1",
    "read_aod1b",
    "read_basins",
    "read_dated_field",
    "read_geocenter",
    "read_gravity_field",
    "read_hdf5",
    "read_level1",
    "read_ocean_pole_tide",
    "read_ocean_tides",
    "read_sinex",
    "read_time_variable_field",
    "read_zonals",
    "write_gravity_field",
    "write_level1",
]
