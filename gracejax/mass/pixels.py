"""The ellipsoid, and the half-degree pixels of the land mask, on which regions and mascons are drawn."""

import functools
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from gracejax.data.constants import EARTH_RADIUS
from gracejax.data.tables import bundled

ROWS = 360
COLUMNS = 720
_FLATTENING = 1 / 298.257222101  # GRS80
_ECCENTRICITY = np.sqrt(_FLATTENING * (2 - _FLATTENING))


class Pixels(NamedTuple):
    """Pixels are counted row by row, from the north and from 180 degrees west."""

    latitude: Float[np.ndarray, " row"]  # geodetic, rad
    longitude: Float[np.ndarray, " column"]  # rad
    direction: Float[np.ndarray, "pixel 3"]  # Earth-fixed normals
    area: Float[np.ndarray, " pixel"]  # m^2
    land: Bool[np.ndarray, " pixel"]


def unit_vectors(latitude: np.ndarray, longitude: np.ndarray) -> Float[np.ndarray, "... 3"]:
    """Earth-fixed, from angles in radians."""
    cosine = np.cos(latitude)
    return np.stack([cosine * np.cos(longitude), cosine * np.sin(longitude), np.sin(latitude)], axis=-1)


def geocentric(
    latitude: Float[np.ndarray, " point"],
) -> tuple[Float[np.ndarray, " point"], Float[np.ndarray, " point"]]:
    """The geocentric latitude (rad) and the radius, in Earth radii, of the ellipsoid at geodetic latitudes (rad)."""
    normal_radius = 1 / np.sqrt(1 - (_ECCENTRICITY * np.sin(latitude)) ** 2)
    from_axis = normal_radius * np.cos(latitude)
    from_equator = normal_radius * (1 - _ECCENTRICITY**2) * np.sin(latitude)
    return np.arctan2(from_equator, from_axis), np.hypot(from_axis, from_equator)


def area_north_of_row() -> Float[np.ndarray, " border"]:
    """The area of the ellipsoid to the north of each border between rows of pixels, poles included, in m^2."""
    sine = _ECCENTRICITY * np.cos(np.linspace(0, np.pi, ROWS + 1))
    from_equator = (sine / (1 - sine**2) + np.arctanh(sine)) * (1 - _ECCENTRICITY**2) / _ECCENTRICITY
    return np.pi * EARTH_RADIUS**2 * (from_equator[0] - from_equator)


@functools.cache
def pixels() -> Pixels:
    mask = bundled("land_mask")
    latitude, longitude = (np.radians(mask[axis].astype(float)) for axis in ("latitude", "longitude"))
    rows, columns = (each.ravel() for each in np.meshgrid(latitude, longitude, indexing="ij"))
    area = np.repeat(np.diff(area_north_of_row()) / COLUMNS, COLUMNS)
    return Pixels(latitude, longitude, unit_vectors(rows, columns), area, mask["land"].ravel())
