"""A synthetic mass signal of the size that GRACE sees."""

import numpy as np
from jaxtyping import Float

from gracejax.data.tables import bundled
from gracejax.gravity.surface import analyze_grid, surface_grid, water_height_factors

# Latitude and longitude (degrees), Gaussian radius (km) and peak (m of water).
_PATCHES = (
    (-4, -60, 850, 0.55),  # Amazon
    (-12, 24, 700, 0.25),  # Zambezi
    (10, 5, 700, -0.2),  # Sahel
    (25, 86, 600, -0.35),  # Ganges
    (60, 65, 1100, 0.15),  # Ob
    (52, -85, 900, 0.12),  # Hudson Bay
    (-15, 133, 500, 0.2),  # northern Australia
    (68, -44, 600, -0.8),  # Greenland
    (61, -143, 350, -0.7),  # Alaska
    (-76, -108, 400, -0.9),  # Amundsen Sea glaciers
    (-73, 30, 700, 0.15),  # Dronning Maud Land
    (-49, -73, 200, -0.8),  # Patagonia
)
_RANDOM_RMS = 0.05


def water_and_ice(max_degree: int, seed: int = 0) -> Float[np.ndarray, "2 degree order"]:
    """Stacked C and S from degree 2 on: river basins, melting ice and a seeded random field, on land."""
    mask = bundled("land_mask")
    latitude, longitude = np.radians(mask["latitude"]), np.radians(mask["longitude"])
    degree = np.arange(max_degree + 1)[:, None]
    random = (
        np.tril(np.random.default_rng(seed).normal(size=(2, max_degree + 1, max_degree + 1)))
        / (degree + 5) ** 1.5
    )
    height = np.array(surface_grid(random, latitude, longitude))
    height *= _RANDOM_RMS / height.std()
    for center_latitude, center_longitude, radius, peak in _PATCHES:
        phi, turn = np.radians(center_latitude), longitude - np.radians(center_longitude)
        cosine = np.sin(phi) * np.sin(latitude)[:, None] + np.cos(phi) * np.outer(
            np.cos(latitude), np.cos(turn)
        )
        height += peak * np.exp((cosine - 1) * (6371 / radius) ** 2)
    load = np.asarray(analyze_grid(height * mask["land"], latitude, longitude, max_degree))
    return load / water_height_factors(max_degree)[:, None] * (degree >= 2)
