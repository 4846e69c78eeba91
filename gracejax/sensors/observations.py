"""A day's Level-1B measurements of one satellite or a pair, free of any file format."""

from dataclasses import dataclass
from typing import Literal

from gracejax.signal import TimeSeries


@dataclass(frozen=True)
class SatelliteData:
    """What one satellite measured. Each series has its own sampling and gaps."""

    name: str
    orbit: TimeSeries
    """Position (m) and velocity (m/s) in six columns, or position alone in three."""
    orbit_frame: Literal["earth_fixed", "inertial"] = "earth_fixed"
    acceleration: TimeSeries | None = None
    """Uncalibrated, in the SRF (m/s^2)."""
    attitude: TimeSeries | None = None
    """Quaternions from inertial to SRF, of either sign."""
    orbit_covariance: TimeSeries | None = None
    """xx, yy, zz, xy, xz, yz of each position, in the orbit's frame (m^2)."""


@dataclass(frozen=True)
class Observations:
    """One day of a pair, or of a single satellite. Every series counts from `start`, the GPS second of midnight."""

    start: int
    satellites: tuple[SatelliteData, ...]
    range_rate: TimeSeries | None = None
    """Between the centers of mass, with light time and antenna offset applied (m/s)."""
    ranging: Literal["kbr", "lri"] = "kbr"
