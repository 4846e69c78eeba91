"""The reference field and background forces that a command's settings name."""

import dataclasses
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gracejax.errors import DataWarning, InputError
from gracejax.forces import Force, iers2010_forces
from gracejax.forces.time_variable_gravity import mean_and_variation
from gracejax.frames import IERS2010, EarthRotation, EarthRotationAngle
from gracejax.gravity import GravityField, bundled_field
from gracejax.io import (
    read_aod1b,
    read_aod1b_tides,
    read_earth_orientation,
    read_gravity_field,
    read_ocean_pole_tide,
    read_ocean_tides,
)
from gracejax.io.choice import air_tide_files, aod1b_files
from gracejax.io.fields.any_format import read_varying_model
from gracejax.io.models.aod1b import release_of
from gracejax.io.models.tide_atlas import atlas_files, is_atlas, read_tide_atlas
from gracejax.settings.background import BackgroundOptions

REFERENCE_VARIATION = "reference_variation"


class Background(NamedTuple):
    reference: GravityField
    forces: dict[str, Force]
    """The background forces by name, without the reference field."""
    rotation: EarthRotation
    files: list[Path]


def load_background(settings: BackgroundOptions, epoch: float, duration: float = 0.0) -> Background:
    """Load the reference field and the background forces for a period of `duration` seconds about a GPS second.

    A time-variable reference gives its mean over that period, and its changes within it become a force.
    """
    reference, variation = _reference(settings, epoch, duration)
    dealiasing = aod1b_files(settings.dealiasing)
    air = _air_tide_files(settings.atmospheric_tides)
    tides = (settings.ocean_tides, settings.admittance, settings.ocean_pole_tide)
    models = [file for path in tides if path for file in (atlas_files(path) if path.is_dir() else [path])]
    models += air + dealiasing
    files = [*filter(None, (settings.reference, settings.earth_orientation)), *models]
    rotation = load_rotation(settings.background, settings.earth_orientation)
    if settings.background == "static":
        if models:
            raise InputError(
                f"--background static has no use for {models[0]}. Leave it out, or choose iers2010."
            )
        return Background(reference, variation, rotation, files)
    forces = iers2010_forces(reference.tide_system, settings.mean_pole)
    if settings.ocean_tides and _has_atlas(settings):
        if settings.admittance:
            raise InputError(
                f"The atlas {settings.ocean_tides} has its own minor waves. Leave out --admittance."
            )
        forces["ocean_tide"] = read_tide_atlas(settings.ocean_tides, settings.tide_degree)
    elif settings.ocean_tides:
        forces["ocean_tide"] = read_ocean_tides(
            settings.ocean_tides, settings.tide_degree, settings.admittance
        )
    elif settings.admittance:
        raise InputError("--admittance adds minor waves to a tide model. Give --ocean-tides as well.")
    if settings.atmospheric_tides and is_atlas(settings.atmospheric_tides):
        forces["atmospheric_tide"] = read_tide_atlas(settings.atmospheric_tides, settings.tide_degree)
    elif air:
        if any(release_of(file.name) >= 7 for file in dealiasing):
            warnings.warn(
                "AOD1B RL07 leaves out the air tides of TiME22, and RL06's tides lack six of its waves. Give the atlas "
                "TiME22 to --atmospheric-tides, as `download --dealiasing --atmospheric-tides` does.",
                DataWarning,
                stacklevel=2,
            )
        forces["atmospheric_tide"] = read_aod1b_tides(air, settings.tide_degree)
    if settings.ocean_pole_tide:
        forces["ocean_pole_tide"] = read_ocean_pole_tide(
            settings.ocean_pole_tide, settings.tide_degree, settings.mean_pole
        )
    if settings.dealiasing:
        forces["dealiasing"] = read_aod1b(dealiasing, settings.tide_degree)
    return Background(reference, forces | variation, rotation, files)


def load_rotation(background: str, earth_orientation: Path | None) -> EarthRotation:
    """The Earth's rotation that goes with the settings of these names."""
    if background != "static":
        return read_earth_orientation(earth_orientation) if earth_orientation else IERS2010()
    if earth_orientation:
        raise InputError(
            "--background static has no use for --earth-orientation. Leave it out, or choose iers2010."
        )
    return EarthRotationAngle()


def _air_tide_files(path: Path | None) -> list[Path]:
    if path is None or not path.is_dir():
        return [path] if path else []
    if not is_atlas(path):
        if files := air_tide_files(path):
            return files
        raise InputError(
            f"{path} holds neither an atlas's *001fileList.txt nor files such as AOD1B_ATM_S2_06.asc. Give another "
            "folder to --atmospheric-tides."
        )
    if rival := next(path.glob("AOD1B_ATM_*"), None):
        raise InputError(
            f"{rival} and the atlas in {path} both give the air's tides. Keep them in two folders."
        )
    return atlas_files(path)


def _has_atlas(settings: BackgroundOptions) -> bool:
    return settings.ocean_tides is not None and settings.ocean_tides.is_dir()


def warn_of_missing_models(settings: BackgroundOptions) -> None:
    """Warn of each model that a real solution needs and the settings lack. It would alias into the field as stripes."""
    if settings.background == "static":
        return
    models = {
        "ocean tides (--ocean-tides)": settings.ocean_tides,
        "minor ocean tides (--admittance)": settings.admittance or _has_atlas(settings),
        "atmospheric tides (--atmospheric-tides)": settings.atmospheric_tides,
        "atmosphere and ocean de-aliasing by AOD1B (--dealiasing)": settings.dealiasing,
        "ocean pole tide beyond degree 2 (--ocean-pole-tide)": settings.ocean_pole_tide,
    }
    for name in (name for name, given in models.items() if not given):
        warnings.warn(
            f"No {name}: real data need that model, or its signal aliases into the field.",
            DataWarning,
            stacklevel=2,
        )


def _reference(
    settings: BackgroundOptions, epoch: float, duration: float
) -> tuple[GravityField, dict[str, Force]]:
    if settings.reference is None:
        return bundled_field(min(settings.reference_degree, 180)), {}
    variation: dict[str, Force] = {}
    if duration and (model := read_varying_model(settings.reference, settings.reference_degree)):
        try:
            field, force = mean_and_variation(
                model, epoch - duration / 2, epoch + duration / 2, settings.tide_degree
            )
        except InputError as error:
            raise InputError(f"{settings.reference}: {error}") from None
        variation = {REFERENCE_VARIATION: force} if len(force.mean_weights) else {}
    else:
        field = read_gravity_field(settings.reference, epoch, settings.reference_degree)
    central = float(np.asarray(field.c)[0, 0])
    if central == 0:  # some monthly solutions leave the central term to the user
        warnings.warn(f"{settings.reference} has C00 = 0, which is taken as 1.", DataWarning, stacklevel=2)
        field = field.plus(np.array([[[1.0]], [[0.0]]]))
    if (
        abs(float(field.gm) * (central or 1) / 3.986e14 - 1) > 1e-3
        or abs(float(field.radius) / 6.378e6 - 1) > 1e-2
    ):
        raise InputError(
            f"{settings.reference}: GM or the radius is not the Earth's in SI units. Give a field of the Earth."
        )
    return dataclasses.replace(field, c_sigma=None, s_sigma=None), variation
