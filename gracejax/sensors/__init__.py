"""Instruments at Levels 1A and 1B: what each measures, and its noise."""

from gracejax.sensors.accelerometer import Accelerometer
from gracejax.sensors.accelerometer_response import AccelerometerResponse
from gracejax.sensors.angular_accelerometer import AngularAccelerometer
from gracejax.sensors.gps import GpsReceiver
from gracejax.sensors.gradiometer import GradiometerSensor
from gracejax.sensors.microwave import MicrowaveLink
from gracejax.sensors.normal_points import NormalPoints, Stations
from gracejax.sensors.observations import Observations, SatelliteData
from gracejax.sensors.positions import Positions
from gracejax.sensors.ranging import KBand, Laser, range_rate, separation
from gracejax.sensors.sensor import SatelliteState, Sensor
from gracejax.sensors.servo import RawAccelerometer
from gracejax.sensors.star_camera import StarCamera
from gracejax.sensors.star_heads import StarHeads
from gracejax.sensors.station_range import StationRangeSensor
from gracejax.sensors.tracking import PositionSensor, RangeRateSensor

__all__ = [
    "Accelerometer",
    "AccelerometerResponse",
    "AngularAccelerometer",
    "GpsReceiver",
    "GradiometerSensor",
    "KBand",
    "Laser",
    "MicrowaveLink",
    "NormalPoints",
    "Observations",
    "PositionSensor",
    "Positions",
    "RangeRateSensor",
    "RawAccelerometer",
    "SatelliteData",
    "SatelliteState",
    "Sensor",
    "StarCamera",
    "StarHeads",
    "StationRangeSensor",
    "Stations",
    "range_rate",
    "separation",
]
