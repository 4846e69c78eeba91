"""Time scales, Earth rotation, ephemerides, quaternions and the satellite frames."""

from gracejax.frames import quaternion
from gracejax.frames.environment import Environment, environment_at
from gracejax.frames.rotation import IERS2010, EarthRotation, EarthRotationAngle
from gracejax.frames.satellite import line_of_sight_frame, orbit_frame
from gracejax.frames.time import gps_seconds, iso_time

__all__ = [
    "EarthRotation",
    "EarthRotationAngle",
    "Environment",
    "IERS2010",
    "environment_at",
    "gps_seconds",
    "iso_time",
    "line_of_sight_frame",
    "orbit_frame",
    "quaternion",
]
