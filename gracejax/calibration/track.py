"""A satellite's day on the grid: orbit, attitude, modeled forces, and the readings between thruster firings."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import jax
import numpy as np
from jaxtyping import Bool, Float

from gracejax.arcs import grid, gridding
from gracejax.forces import SurfaceModel
from gracejax.frames import EarthRotation, environment_at, quaternion
from gracejax.recovery.surface_forces import modeled_forces
from gracejax.sensors import Observations
from gracejax.signal import TimeSeries

Models = SurfaceModel | Mapping[str, SurfaceModel]
to_body = jax.jit(quaternion.to_body)


@dataclass(frozen=True)
class Housekeeping:
    """A satellite's thruster firings and sensor temperature on one day, with times in seconds from midnight."""

    firings: Float[np.ndarray, "firing 2"] = field(default_factory=lambda: np.zeros((0, 2)))
    """When each thruster firing begins and ends."""
    temperature: TimeSeries | None = None
    """The temperature of the accelerometer's sensor unit, in degrees Celsius."""

    def quiet(self, margin: float) -> Bool[np.ndarray, " epoch"]:
        """Whether each epoch of the day's 5 s grid lies more than `margin` seconds from every firing."""
        begun = np.searchsorted(np.sort(self.firings[:, 0]), grid.TIME + margin, side="right")
        return begun == np.searchsorted(np.sort(self.firings[:, 1]), grid.TIME - margin)


@dataclass(frozen=True)
class Track:
    orbit: Float[np.ndarray, "epoch 6"]
    attitude: Float[np.ndarray, "epoch 4"]
    modeled: Float[np.ndarray, "epoch 3"]
    """The sum of the modeled surface forces, in m/s^2 in the SRF."""
    valid: Bool[np.ndarray, " epoch"]
    mass: float


def tracks_of(day: Observations, model: Models, rotation: EarthRotation | None) -> dict[str, Track]:
    """Each satellite's track by its name. The result is empty if an orbit is missing."""
    environment = environment_at(day.start, grid.EXTENDED_TIME, rotation)
    observed = [gridding.observed_orbit(satellite, environment) for satellite in day.satellites]
    valid = np.logical_and.reduce([seen for _, seen in observed])
    if not valid.any():
        return {}
    # A gap takes the next observed state, only to keep the forces finite.
    known = np.flatnonzero(valid)
    stand_in = known[np.minimum(np.searchsorted(known, np.arange(len(valid))), len(known) - 1)]
    orbits, tracks = [orbit[stand_in] for orbit, _ in observed], {}
    for data, orbit, other in zip(day.satellites, orbits, gridding.partners(orbits), strict=True):
        own = model if isinstance(model, SurfaceModel) else model[data.name]
        found = modeled_forces(own, data, orbit, other, environment[grid.INSIDE])
        total = np.asarray(to_body(found.attitude, found.accelerations.sum(axis=0)))
        tracks[data.name] = Track(
            orbit, found.attitude, total, valid & found.oriented, own.mass_of(data.published_name)
        )
    return tracks
