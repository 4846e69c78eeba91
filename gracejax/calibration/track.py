"""A satellite's modeled surface forces through a day, and the epochs between its thruster firings."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
from jaxtyping import Bool, Float, Int

from gracejax.arcs.gridded_day import GriddedSatellite, gridded_day
from gracejax.forces import StaticGravity, SurfaceModel
from gracejax.frames import EarthRotation, environment_at
from gracejax.gravity import bundled_field
from gracejax.recovery.surface_forces import modeled_forces, warn_of_nominal_attitudes
from gracejax.sensors import Observations, SatelliteData
from gracejax.signal import TimeSeries
from gracejax.signal.grid import DAILY

Models = SurfaceModel | Mapping[str, SurfaceModel]
THRUSTERS = 6  # pairs that control the attitude


@dataclass(frozen=True)
class Housekeeping:
    """A satellite's thruster firings and sensor temperature on one day, with times in seconds from midnight."""

    firings: Float[np.ndarray, "firing 2"] = field(default_factory=lambda: np.zeros((0, 2)))
    """When each thruster firing begins and ends."""
    temperature: TimeSeries | None = None
    """The temperature of the accelerometer's sensor unit, in degrees Celsius."""
    thrusters: Int[np.ndarray, " firing"] | None = None
    """Which thruster each firing is of: 0 to 5 for the attitude, in the order of THR1B, and 6 for the orbit.

    Without these, all are of the first.
    """

    @property
    def _thrusters(self) -> Int[np.ndarray, " firing"]:
        return np.zeros(len(self.firings), int) if self.thrusters is None else np.asarray(self.thrusters)

    @property
    def attitude_firings(self) -> tuple[Float[np.ndarray, "_own 2"], Int[np.ndarray, " _own"]]:
        """The firings of the attitude thrusters, and which thruster each is of."""
        own = self._thrusters < THRUSTERS
        return self.firings[own], self._thrusters[own]

    @property
    def burns(self) -> "Housekeeping":
        """The firings of the orbit thrusters alone."""
        return Housekeeping(self.firings[self._thrusters >= THRUSTERS])

    def quiet(self, margin: float) -> Bool[np.ndarray, " epoch"]:
        """Whether each epoch of the day's 5 s grid lies more than `margin` seconds from every firing."""
        begun = np.searchsorted(np.sort(self.firings[:, 0]), DAILY.time + margin, side="right")
        return begun == np.searchsorted(np.sort(self.firings[:, 1]), DAILY.time - margin)


@dataclass(frozen=True)
class Track:
    """A satellite on the grid of its day, with the forces of a model."""

    satellite: GriddedSatellite
    forces: Float[np.ndarray, "force epoch 3"]
    """The modeled drag, solar pressure and Earth radiation, in m/s^2 in the SRF."""
    valid: Bool[np.ndarray, " epoch"]
    """The epochs within the span of all orbits of the day at which any star camera of this satellite has a reading."""
    mass: float

    @property
    def modeled(self) -> Float[np.ndarray, "epoch 3"]:
        """The sum of the forces."""
        return self.forces.sum(axis=0)


def model_of(model: Models | None, name: str) -> SurfaceModel:
    """The model of the satellite with this name."""
    return model[name] if isinstance(model, Mapping) else model or SurfaceModel()


def modeled_in_srf(
    model: SurfaceModel, data: SatelliteData, own: GriddedSatellite
) -> Float[np.ndarray, "force epoch 3"]:
    """Drag, solar pressure and Earth radiation along a satellite's day, in m/s^2 in the SRF."""
    forces = modeled_forces(model, data, own.orbit, own.attitude, own.environment[DAILY.inside])
    return np.einsum("eai,fei->fea", own.axes, forces)


def tracks_of(day: Observations, model: Models | None, rotation: EarthRotation | None) -> dict[str, Track]:
    """Each satellite's track by its name. The result is empty if an orbit is missing."""
    environment = environment_at(day.start, DAILY.extended_time, rotation)
    rough_gravity = [StaticGravity(bundled_field(2))]  # surface forces need the place only roughly
    gridded = [own for own in gridded_day(day.satellites, rough_gravity, environment) if own is not None]
    spanned = np.logical_and.reduce([own.spanned for own in gridded])
    if len(gridded) < len(day.satellites) or not spanned.any():
        return {}
    warn_of_nominal_attitudes(day)
    tracks = {}
    for data, own in zip(day.satellites, gridded, strict=True):
        surface = model_of(model, data.name)
        forces = modeled_in_srf(surface, data, own)
        valid = spanned if data.attitude is None else spanned & own.oriented
        tracks[data.name] = Track(own, forces, valid, surface.mass_of(data.published_name))
    return tracks
