"""Fundamental arguments of the tides (Petit and Luzum 2010, sections 5.7 and 6.2)."""

import erfa
import numpy as np
from jaxtyping import Float

from gracejax.frames.time import J2000_JULIAN_DATE, TT_MINUS_GPS, julian_date


def tidal_arguments(
    start: int, offset: Float[np.ndarray, " epoch"], ut1_minus_gps: Float[np.ndarray, " epoch"] | float
) -> Float[np.ndarray, "epoch 6"]:
    """GMST + pi and the Delaunay arguments l, l', F, D, Omega, in radians."""
    tt = julian_date(start, offset + TT_MINUS_GPS)
    centuries = (tt[0] - J2000_JULIAN_DATE + tt[1]) / 36525
    sidereal = erfa.gmst06(*julian_date(start, offset + ut1_minus_gps), *tt) + np.pi
    series = (erfa.fal03, erfa.falp03, erfa.faf03, erfa.fad03, erfa.faom03)
    return np.stack([sidereal, *(argument(centuries) for argument in series)], axis=-1)


def doodson_arguments(tidal: Float[np.ndarray, "epoch 6"]) -> Float[np.ndarray, "epoch 6"]:
    """Doodson's tau, s, h, p, N', ps from the result of `tidal_arguments`."""
    sidereal, moon_anomaly, sun_anomaly, latitude, elongation, node = tidal.T
    s = latitude + node
    h = s - elongation
    return np.stack([sidereal - s, s, h, s - moon_anomaly, -node, h - sun_anomaly], axis=-1)
