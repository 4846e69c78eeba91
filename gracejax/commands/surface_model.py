"""The model of surface forces that a command's settings name."""

import dataclasses
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from gracejax import forces
from gracejax.io import Level1
from gracejax.io.instruments.housekeeping import mass_of
from gracejax.io.models import surface_files
from gracejax.settings.surface import SurfaceOptions


def surface_inputs(settings: SurfaceOptions) -> list[Path | None]:
    return [settings.plates, settings.space_weather, settings.density, settings.earth_optics]


def load_surface_model(settings: SurfaceOptions) -> forces.SurfaceModel:
    atmosphere: forces.Atmosphere = forces.AnalyticAtmosphere(np.array(settings.solar_flux))
    if settings.space_weather:
        atmosphere = forces.Msis(
            surface_files.read_space_weather(settings.space_weather), settings.msis_version
        )
    elif settings.density:
        atmosphere = surface_files.read_density(settings.density)
    gas_surface = {
        "schaaf-chambre": forces.SchaafChambre(*settings.accommodation),
        "hyperthermal": forces.Hyperthermal(*settings.accommodation),
        "energy-dependent": forces.EnergyDependent(),
        "quasi-specular": forces.QuasiSpecular(),
        "fixed": forces.FixedCoefficient(settings.drag_coefficient),
    }
    return forces.SurfaceModel(
        surface_files.read_plates(settings.plates) if settings.plates else forces.Plates.grace(),
        atmosphere,
        gas_surface[settings.gas_surface],
        surface_files.read_earth_optics(settings.earth_optics)
        if settings.earth_optics
        else forces.ZonalOptics(),
        settings.shadow,
        settings.mass,
    )


def with_measured_mass(
    model: forces.SurfaceModel, tables: Sequence[Level1], satellite: str
) -> forces.SurfaceModel:
    """The model with the mass from a day's MAS1B, unless it has one."""
    return dataclasses.replace(model, mass=model.mass or mass_of(tables, satellite))
