"""Physical constants in SI units (Petit and Luzum 2010, unless noted)."""

import math

GM_EARTH = 3.986004415e14
EARTH_RADIUS = 6378136.3
EARTH_ROTATION_RATE = 2 * math.pi * 1.00273781191135448 / 86400
GRAVITATIONAL_CONSTANT = 6.67408e-11  # CODATA 2014
SPEED_OF_LIGHT = 299792458.0
ARCSECOND = math.pi / 648000
DAY = 86400
JULIAN_YEAR = 365.25 * DAY

# No measurement of a satellite of the Earth lies beyond these. Fill values such as -9999 and -999 do.
ORBIT_RADII = 6.4e6, 5e7  # m
LARGEST_SPEED = 1.2e4  # m/s
LARGEST_RANGE_RATE = 900.0  # m/s, between the satellites of a formation
LARGEST_ACCELERATION = 0.01  # m/s^2, of surface forces and thrust

# DE421 (Folkner et al. 2009); Mars and beyond include their moons.
GM_BODIES = {
    "sun": 1.32712440040944e20,
    "moon": 4.902800076e12,
    "mercury": 2.2032090e13,
    "venus": 3.24858592e14,
    "mars": 4.2828375214e13,
    "jupiter": 1.267127648e17,
    "saturn": 3.79405852e16,
}
