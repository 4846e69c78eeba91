"""Where a satellite is, over the Earth and towards the Sun."""

from typing import NamedTuple

import erfa
import numpy as np
from jaxtyping import Float

from gracejax.frames import Environment


def direction(vector: Float[np.ndarray, "epoch 3"]) -> Float[np.ndarray, "epoch 3"]:
    return vector / np.linalg.norm(vector, axis=-1, keepdims=True)


def orbit_axes(orbit: Float[np.ndarray, "epoch 6"]) -> Float[np.ndarray, "3 epoch 3"]:
    """Along track, orbit normal and radially up."""
    up, normal = direction(orbit[:, :3]), direction(np.cross(orbit[:, :3], orbit[:, 3:]))
    return np.stack([np.cross(normal, up), normal, up])


def sun_angles(
    orbit: Float[np.ndarray, "epoch 6"], sun: Float[np.ndarray, "epoch 3"]
) -> tuple[Float[np.ndarray, " epoch"], Float[np.ndarray, " epoch"]]:
    """The angle flown since the orbit's noon, and beta prime: the Sun's angle above the orbit's plane (rad)."""
    ahead, normal, up = np.vecdot(orbit_axes(orbit), direction(sun))
    return np.arctan2(-ahead, up), np.arcsin(normal)


class Place(NamedTuple):
    """A geodetic place on GRS80, in metres and degrees, with the apparent solar time in hours."""

    altitude: Float[np.ndarray, " epoch"]
    longitude: Float[np.ndarray, " epoch"]
    latitude: Float[np.ndarray, " epoch"]
    local_solar_time: Float[np.ndarray, " epoch"]
    argument_of_latitude: Float[np.ndarray, " epoch"]


def place_of(orbit: Float[np.ndarray, "epoch 6"], environment: Environment) -> Place:
    """The place of a satellite at each epoch, from its inertial states."""
    fixed, sun, (ahead, _, up) = (
        np.einsum("eij,...ej->...ei", environment.rotation, vector)
        for vector in (orbit[:, :3], environment.bodies["sun"], orbit_axes(orbit))
    )
    longitude, latitude, altitude = erfa.gc2gd(erfa.GRS80, fixed)
    solar_time = (12 + np.degrees(longitude - np.arctan2(sun[:, 1], sun[:, 0])) / 15) % 24
    argument = np.degrees(np.arctan2(up[:, 2], ahead[:, 2])) % 360
    return Place(altitude, np.degrees(longitude), np.degrees(latitude), solar_time, argument)
