"""A day's Level-1B measurements of one satellite or a pair, free of any file format."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from jaxtyping import Float

from gracejax.data.constants import EARTH_ROTATION_RATE
from gracejax.runtime.tracing import Traceable, array_module, as_values, pytree
from gracejax.sensors.accelerometer import nominal_scale
from gracejax.signal import TimeSeries

_NUMBERS = {"A": "L09", "B": "L10", "C": "L64", "D": "L65"}  # of GRACE and GRACE-FO, in SP3
_INCLINATIONS = 88.3, 91.7  # degrees; both missions fly at 89.0, and Swarm at 87.4 and 87.8


def _letter(name: str, number: str | None) -> str:
    letter = name.partition("#")[0]
    return letter if letter in _NUMBERS and number in (None, _NUMBERS[letter]) else ""


def _flies_as_grace(inclination: Any) -> Any:
    return (inclination > _INCLINATIONS[0]) & (inclination < _INCLINATIONS[1])


def published_name(letter: str, inclination: float, number: str | None = None) -> str:
    """The letter of a satellite of GRACE or GRACE-FO, under which its scales, mass and shape are published.

    It is empty for any other satellite, whatever letter its files have: Swarm's are A, B and C too. The
    `inclination` is in degrees, and the `number` is that of SP3.
    """
    return _letter(letter, number) if _flies_as_grace(inclination) else ""


def published_scale(letter: str, inclination: Any, number: str | None = None) -> Float[Traceable, "3 3"]:
    """The `nominal_scale` for the `published_name` of the same arguments, of which the inclination may be traced."""
    scale = as_values(nominal_scale(_letter(letter, number)))
    return array_module(inclination, scale).where(_flies_as_grace(inclination), scale, np.eye(3))


@pytree("name", "orbit_frame", "number", "is_transplanted")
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
    temperature: TimeSeries | None = None
    """That of the accelerometer's sensor, in degrees Celsius."""
    firings: TimeSeries | None = None
    """The seconds for which each thruster fires, in a column for each, from the epoch of each record on."""
    is_transplanted: bool = False
    """Whether `acceleration` was made from the partner's readings, as ACH1B is."""

    @property
    def has_accelerometer(self) -> bool:
        """Whether `acceleration` holds a series of readings."""
        return self.acceleration is not None and len(self.acceleration) >= 2

    @property
    def inclination(self) -> Any:
        """The inclination of its orbit in degrees; NaN if no two positions are near enough to tell."""
        position = as_values(self.orbit.values)[:, :3]
        arrays = array_module(position)
        span = np.diff(self.orbit.offset)
        if not (near := np.flatnonzero((span > 0) & (span <= 900))).size:
            return np.nan
        before, after = position[near], position[near + 1]
        if self.orbit_frame == "earth_fixed":
            turned = (after[:, 0] + 1j * after[:, 1]) * np.exp(1j * EARTH_ROTATION_RATE * span[near])
            after = arrays.stack([turned.real, turned.imag, after[:, 2]], axis=1)
        x, y, z = arrays.cross(before, after).T
        return arrays.degrees(arrays.median(arrays.arctan2(arrays.hypot(x, y), z)))

    @property
    def published_name(self) -> str:
        """Its letter if it belongs to GRACE or GRACE-FO, whose published constants then apply; otherwise empty."""
        return published_name(self.name, self.inclination, self.number)


@pytree("start", "ranging", "is_inline")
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
    is_inline: bool | None = None
    """Whether a pair's line of sight stays along the track. It counts only where the orbits are traced."""
