"""Geocentric, geometric positions of the Sun, the Moon and the planets from DE421."""

import atexit
import functools
import threading
from importlib import resources

import erfa
import numpy as np
from jaxtyping import Float
from jplephem.spk import SPK

from gracejax.data.constants import DAY
from gracejax.errors import InputError
from gracejax.frames.slow_series import sample_slowly
from gracejax.frames.time import TT_MINUS_GPS, gps_seconds, julian_date

_BARYCENTERS = {"sun": 10, "mercury": 1, "venus": 2, "mars": 4, "jupiter": 5, "saturn": 6}
_VALID = ("1900-01-01", "2053-10-01")
_READING = threading.Lock()  # jplephem maps its segments through one file handle


@functools.cache
def _kernel() -> SPK:
    kernel = SPK.open(str(resources.files("skyfield_data") / "data" / "de421.bsp"))
    atexit.register(kernel.close)
    return kernel


def ephemeris(
    start: int, offset: Float[np.ndarray, " epoch"]
) -> tuple[dict[str, Float[np.ndarray, "epoch 3"]], Float[np.ndarray, "epoch 3"]]:
    """Inertial positions of the bodies by name (m), and the Sun's velocity (m/s)."""
    if start + offset.min() < gps_seconds(_VALID[0]) or start + offset.max() > gps_seconds(_VALID[1]):
        raise InputError(f"DE421 is valid from {_VALID[0]} to {_VALID[1]}. Choose a date in that range.")

    def table(nodes: Float[np.ndarray, " node"]) -> Float[np.ndarray, "node body 3"]:
        day, fraction = julian_date(start, nodes + TT_MINUS_GPS)
        tdb = np.full_like(fraction, day), fraction + erfa.dtdb(day, fraction, 0, 0, 0, 0) / DAY
        with _READING:
            kernel = _kernel()
            system, earth, sun = (
                np.array(kernel[pair].compute_and_differentiate(*tdb)) for pair in ((0, 3), (3, 399), (0, 10))
            )
            rows = [kernel[0, code].compute(*tdb) - system[0] - earth[0] for code in _BARYCENTERS.values()]
            rows += [kernel[3, 301].compute(*tdb) - earth[0], (sun - system - earth)[1] / DAY]
        return 1e3 * np.moveaxis(np.array(rows), -1, 0)

    *positions, sun_velocity = np.moveaxis(sample_slowly(table, offset), 1, 0)
    return dict(zip([*_BARYCENTERS, "moon"], positions, strict=True)), sun_velocity
