"""Readers and writers, one file format a module."""

from gracejax.io.fields.any_format import read_dated_field, read_gravity_field
from gracejax.io.fields.icgem import read_time_variable_field, write_gravity_field
from gracejax.io.fields.mascon_centers import read_mascon_centers
from gracejax.io.fields.outlines import read_basins
from gracejax.io.fields.sinex import read_sinex
from gracejax.io.fields.technical_notes import read_geocenter, read_zonals
from gracejax.io.hdf5 import read_hdf5
from gracejax.io.instruments.days import read_arcs
from gracejax.io.instruments.measured_force import read_measured_acceleration
from gracejax.io.level1.archive import read_level1
from gracejax.io.level1.files import write_level1
from gracejax.io.level1.table import Level1
from gracejax.io.models.aod1b import read_aod1b
from gracejax.io.models.aod1b_tides import read_aod1b_tides
from gracejax.io.models.earth_orientation_files import read_earth_orientation
from gracejax.io.models.tide_atlas import read_tide_atlas
from gracejax.io.models.tide_files import read_ocean_pole_tide, read_ocean_tides
from gracejax.io.tracking.cpf import read_prediction
from gracejax.io.tracking.crd import read_normal_points
from gracejax.io.tracking.stations import read_stations

__all__ = [
    "Level1",
    "read_aod1b",
    "read_aod1b_tides",
    "read_arcs",
    "read_basins",
    "read_dated_field",
    "read_earth_orientation",
    "read_geocenter",
    "read_gravity_field",
    "read_hdf5",
    "read_level1",
    "read_mascon_centers",
    "read_measured_acceleration",
    "read_normal_points",
    "read_ocean_pole_tide",
    "read_ocean_tides",
    "read_prediction",
    "read_sinex",
    "read_stations",
    "read_tide_atlas",
    "read_time_variable_field",
    "read_zonals",
    "write_gravity_field",
    "write_level1",
]
