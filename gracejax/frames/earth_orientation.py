"""Daily Earth orientation parameters: EOP 20 C04, continued by the IERS rapid series and predictions."""

import functools
from pathlib import Path

import astropy_iers_data
import numpy as np
from jaxtyping import Float

from gracejax.data.constants import ARCSECOND, DAY
from gracejax.data.interpolation import lagrange
from gracejax.errors import InputError
from gracejax.frames.time import J2000_MJD, iso_time, leap_seconds

_FIRST_MJD = 44244  # GPS time begins


@functools.cache
def _table() -> tuple[Float[np.ndarray, " day"], Float[np.ndarray, "day 5"]]:
    final = np.loadtxt(astropy_iers_data.IERS_B_FILE, usecols=range(4, 10))
    final = final[final[:, 0] >= _FIRST_MJD]
    rapid = [
        [float(line[a:b]) for a, b in ((7, 15), (18, 27), (37, 46), (58, 68))]
        + [float(line[a:b].strip() or 0) / 1000 for a, b in ((97, 106), (116, 125))]
        for line in Path(astropy_iers_data.IERS_A_FILE).read_text().splitlines()
        if line[58:68].strip() and float(line[7:15]) > final[-1, 0]
    ]
    rows = np.vstack([final, np.reshape(rapid, (-1, 6))])
    leap_mjd, leap = leap_seconds()
    gps_minus_utc = leap[np.searchsorted(leap_mjd, rows[:, 0], side="right") - 1]
    values = rows[:, 1:] * [ARCSECOND, ARCSECOND, 1, ARCSECOND, ARCSECOND]
    values[:, 2] -= gps_minus_utc  # UT1 - GPS has no leaps to interpolate across
    return (rows[:, 0] - J2000_MJD) * DAY + gps_minus_utc, values


def daily_orientation(seconds: Float[np.ndarray, " epoch"]) -> Float[np.ndarray, "epoch 5"]:
    """xp, yp (rad), UT1 - GPS (s), dX, dY (rad) at the given GPS seconds, without sub-daily terms."""
    time, values = _table()
    outside = (seconds < time[0]) | (seconds > time[-1])
    if outside.any():
        raise InputError(
            f"{iso_time(seconds[outside][0])} is outside the Earth-orientation table, which is valid from "
            f"{iso_time(time[0])[:10]} to {iso_time(time[-1])[:10]}. Choose a date in that range, or upgrade "
            "the package astropy-iers-data."
        )
    return lagrange(time, values, seconds, 4)
