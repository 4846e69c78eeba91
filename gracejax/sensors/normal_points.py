"""Laser ranges from the ground as their files have them, and the stations that took them."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import erfa
import numpy as np
from jaxtyping import Bool, Float, Int

from gracejax.data.constants import JULIAN_YEAR
from gracejax.errors import InputError
from gracejax.frames import iso_time
from gracejax.frames.time import EpochLike, split_epoch
from gracejax.sensors import troposphere

_APART = 1e-9  # seconds, in which a satellite moves by micrometres
_Series = Float[np.ndarray, " point"]


class Marker(NamedTuple):
    """The coordinates of a station's marker, which hold from the GPS second `start` until the next ones do."""

    start: float
    epoch: float
    position: Float[np.ndarray, "3"]
    velocity: Float[np.ndarray, "3"]
    """In m a year."""


class Eccentricity(NamedTuple):
    """The way (m) from a marker to its telescope, between two GPS seconds."""

    start: float
    end: float
    offset: Float[np.ndarray, "3"]
    is_local: bool
    """Whether its axes are up, north and east. Otherwise they are Earth-fixed."""


@dataclass(frozen=True)
class Stations:
    """The markers and eccentricities of laser stations, by their four-digit codes. `io.read_stations` reads them."""

    markers: dict[int, list[Marker]]
    eccentricities: dict[int, list[Eccentricity]]

    def lacks(self, code: int, time: float) -> str | None:
        """What is not known of a station at that GPS second, if anything."""
        if code not in self.markers:
            return "coordinates"
        return None if self._eccentricities(code, time) else "eccentricity"

    def _eccentricities(self, code: int, time: float) -> list[Eccentricity]:
        return [each for each in self.eccentricities.get(code, ()) if each.start <= time < each.end + 1]

    def place(self, code: int, time: float) -> Float[np.ndarray, "3"]:
        """The Earth-fixed position (m) of a station's telescope at that GPS second, without tides."""
        if lacking := self.lacks(code, time):
            raise InputError(
                f"Station {code} has no {lacking} on {iso_time(time)[:10]}. Add a SINEX file that gives that."
            )
        markers = sorted(self.markers[code], key=lambda marker: marker.start)
        marker = next((each for each in reversed(markers) if each.start <= time), markers[0])
        position = marker.position + marker.velocity * (time - marker.epoch) / JULIAN_YEAR
        eccentricity = self._eccentricities(code, time)[-1]
        return position + eccentricity.offset @ (local_axes(position) if eccentricity.is_local else np.eye(3))


def local_axes(place: Float[np.ndarray, "*point 3"]) -> Float[np.ndarray, "*point 3 3"]:
    """Up, north and east on the ellipsoid, as the rows of a matrix."""
    longitude, latitude, _ = erfa.gc2gd(erfa.GRS80, place)
    up, east = erfa.s2c(longitude, latitude), erfa.s2c(longitude + np.pi / 2, 0)
    return np.stack([up, np.cross(up, east), east], axis=-2)


@dataclass(frozen=True)
class NormalPoints:
    """The laser ranges to one satellite, in the order of time. `io.read_normal_points` reads them.

    Index it like an array to take some of them.
    """

    satellite: str
    """Its name, as the ILRS writes it."""
    start: int
    """The whole GPS second from which `offset` counts."""
    offset: _Series
    """The seconds at which each pulse left its station."""
    range: _Series
    """Half the time of flight times the speed of light, in m."""
    station: Int[np.ndarray, " point"]
    """The four-digit code of each point's station."""
    wavelength: _Series
    """That of the laser, in m."""
    weather: Float[np.ndarray, "point 3"]
    """Pressure (Pa), temperature (K) and relative humidity (0 to 1). No pressure means that the range is corrected."""
    is_to_reflectors: Bool[np.ndarray, " point"]
    """Whether the range has yet to be taken to the center of mass."""

    def __len__(self) -> int:
        return len(self.offset)

    def __getitem__(self, index: Any) -> "NormalPoints":
        arrays = {name: value[index] for name, value in vars(self).items() if isinstance(value, np.ndarray)}
        return dataclasses.replace(self, **arrays)

    @property
    def stations(self) -> Sequence[int]:
        """The codes of all stations, in increasing order."""
        return np.unique(self.station).tolist()

    def seconds_after(self, start: EpochLike) -> _Series:
        """The times for an arc with that start. Points that share one are moved a nanosecond apart."""
        whole, fraction = split_epoch(start)
        nudges = _APART * np.arange(len(self))
        seconds = self.offset + (self.start - whole - fraction)
        return np.maximum.accumulate(seconds - nudges) + nudges

    def given(self, stations: Stations) -> dict[str, np.ndarray]:
        """What a `StationRangeSensor` is to be `given` with these ranges."""
        times = zip(self.station.tolist(), self.start + self.offset, strict=True)
        place = np.reshape([stations.place(code, time) for code, time in times], (-1, 3))
        _, latitude, height = erfa.gc2gd(erfa.GRS80, place)
        pressure, temperature, humidity = self.weather.T
        vapor = troposphere.vapor_pressure(temperature, humidity)
        return {
            "place": place,
            "zenith": local_axes(place)[:, 0],
            "zenith_delay": troposphere.zenith_delay(latitude, height, pressure, vapor, self.wavelength),
            "mapping": troposphere.mapping_terms(latitude, height, temperature),
            "station": np.searchsorted(self.stations, self.station),
            "is_to_reflectors": self.is_to_reflectors,
        }
