"""A day's Level-1B measurements of one satellite or a pair, free of any file format."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from gracejax.data.constants import EARTH_ROTATION_RATE
from gracejax.signal import TimeSeries

_NUMBERS = {"A": "L09", "B": "L10", "C": "L64", "D": "L65"}  # of GRACE and GRACE-FO, in SP3
_INCLINATIONS = 88.3, 91.7  # degrees; both missions fly at 89.0, and Swarm at 87.4 and 87.8


def published_name(letter: str, inclination: float, number: str | None = None) -> str:
    """The letter of a satellite of GRACE or GRACE-FO, under which its scales, mass and shape are published.

    It is empty for any other satellite, whatever letter its files have: Swarm's are A, B and C too. The
    `inclination` is in degrees, and the `number` is that of SP3.
    """
    letter = letter.partition("#")[0]
    is_known = letter in _NUMBERS and number in (None, _NUMBERS[letter])
    return letter if is_known and _INCLINATIONS[0] < inclination < _INCLINATIONS[1] else ""


@dataclass(frozen=True)
class SatelliteData:
    """What one satellite measured. Each series has its own sampling and gaps."""

    name: str
    """The satellite's name in the results, such as C."""
    orbit: TimeSeries
    """The position (m) and velocity (m/s) in six columns, or the position alone in three."""
    orbit_frame: Literal["earth_fixed", "inertial"] = "earth_fixed"
    """The frame of `orbit` and of `orbit_covariance`."""
    acceleration: TimeSeries | None = None
    """The uncalibrated readings of the accelerometer, in m/s^2 in the SRF."""
    attitude: TimeSeries | None = None
    """The quaternions from inertial axes to the SRF. Each may have either sign."""
    orbit_covariance: TimeSeries | None = None
    """The elements xx, yy, zz, xy, xz and yz of each position's covariance, in m^2."""
    number: str | None = None
    """The satellite's number in SP3, such as L47, if its orbit came with one."""

    @property
    def published_name(self) -> str:
        """Its letter if it belongs to GRACE or GRACE-FO, whose published constants then apply; otherwise empty."""
        position = self.orbit.values[:, :3]
        span = np.diff(self.orbit.offset)
        if not (near := np.flatnonzero((span > 0) & (span <= 900))).size:
            return ""
        before, after = position[near], position[near + 1]
        if self.orbit_frame == "earth_fixed":
            turned = (after[:, 0] + 1j * after[:, 1]) * np.exp(1j * EARTH_ROTATION_RATE * span[near])
            after = np.c_[turned.real, turned.imag, after[:, 2]]
        x, y, z = np.cross(before, after).T
        return published_name(self.name, np.degrees(np.median(np.arctan2(np.hypot(x, y), z))), self.number)


@dataclass(frozen=True)
class Observations:
    """The measurements of a pair, or of a single satellite, on one day."""

    start: int
    """The GPS second of the day's midnight, from which every series counts."""
    satellites: tuple[SatelliteData, ...]
    """What each of the one or two satellites measured."""
    range_rate: TimeSeries | None = None
    """The range rate between the centers of mass in m/s, corrected for light time and antenna offset."""
    ranging: Literal["kbr", "lri"] = "kbr"
    """The instrument that measured `range_rate`: K-band or laser."""
