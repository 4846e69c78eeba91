"""The half-degree pixels of the land mask, on which basins and mascons are drawn."""

import functools
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from gracejax.data.constants import EARTH_RADIUS
from gracejax.data.tables import bundled


class Pixels(NamedTuple):
    """Pixels are counted row by row, from the north and from 180 degrees west."""

    latitude: Float[np.ndarray, " row"]  # rad
    longitude: Float[np.ndarray, " column"]  # rad
    direction: Float[np.ndarray, "pixel 3"]  # Earth-fixed unit vectors
    area: Float[np.ndarray, " pixel"]  # m^2
    land: Bool[np.ndarray, " pixel"]


def unit_vectors(latitude: np.ndarray, longitude: np.ndarray) -> Float[np.ndarray, "... 3"]:
    """Earth-fixed, from angles in radians."""
    cosine = np.cos(latitude)
    return np.stack([cosine * np.cos(longitude), cosine * np.sin(longitude), np.sin(latitude)], axis=-1)


@functools.cache
def pixels() -> Pixels:
    mask = bundled("land_mask")
    latitude, longitude = (np.radians(mask[axis].astype(float)) for axis in ("latitude", "longitude"))
    rows, columns = (each.ravel() for each in np.meshgrid(latitude, longitude, indexing="ij"))
    area = 4 * np.pi * EARTH_RADIUS**2 * np.cos(rows) / np.cos(rows).sum()
    return Pixels(latitude, longitude, unit_vectors(rows, columns), area, mask["land"].ravel())
