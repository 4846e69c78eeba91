"""A day that needs no integration: two satellites on one circle about a point mass."""

import numpy as np
import pytest

from gracejax.data.constants import GM_EARTH
from gracejax.frames import gps_seconds
from gracejax.sensors import Observations, SatelliteData
from gracejax.signal import TimeSeries

TIME = np.arange(17281) * 5.0


@pytest.fixture(scope="session")
def circling():
    """A function from the readings of C and D to their observations. C flies 30 s ahead."""
    start, radius = gps_seconds("2020-02-10"), 6.85e6
    rate, plane = np.sqrt(GM_EARTH / radius**3), np.array([[1, 0, 0], [0, np.cos(1.55), np.sin(1.55)]])

    def satellite(name, lead, readings):
        angle = rate * (TIME + lead)
        cos, sin = np.cos(angle), np.sin(angle)
        orbit = radius * np.c_[np.c_[cos, sin] @ plane, rate * np.c_[-sin, cos] @ plane]
        measured = None if readings is None else TimeSeries(start, TIME, readings)
        return SatelliteData(name, TimeSeries(start, TIME, orbit), "inertial", measured)

    def day(first, second):
        pair = satellite("C", 30, first), satellite("D", 0, second)
        return Observations(start, pair, TimeSeries(start, TIME, np.zeros(len(TIME))))

    return day
