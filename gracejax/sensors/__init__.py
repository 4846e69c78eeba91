"""Instruments at Level 1B: what each measures, and its noise."""

from gracejax.sensors.accelerometer import Accelerometer, scale_matrix
from gracejax.sensors.angular_accelerometer import AngularAccelerometer
from gracejax.sensors.observations import Observations, SatelliteData
from gracejax.sensors.positions import Positions
from gracejax.sensors.ranging import KBand, Laser, antenna_offset, range_rate, separation
from gracejax.sensors.star_camera import StarCamera

__all__ = [
    "Accelerometer",
    "AngularAccelerometer",
    "KBand",
    "Laser",
    "Observations",
    "Positions",
    "SatelliteData",
    "StarCamera",
    "antenna_offset",
    "range_rate",
    "scale_matrix",
    "separation",
]
