"""The Earth's main magnetic field."""

import numpy as np
from jaxtyping import Array, ArrayLike, Float

from gracejax.data.constants import JULIAN_YEAR
from gracejax.data.interpolation import piecewise_linear
from gracejax.data.tables import bundled
from gracejax.errors import InputError
from gracejax.frames.time import EpochLike, gps_seconds
from gracejax.gravity import GravityField

_RADIUS = 6371200.0


def igrf(epoch: EpochLike, position: Float[ArrayLike, "*point 3"]) -> Float[Array, "*point 3"]:
    """The flux density (T) of IGRF-14 at Earth-fixed positions (m), in Earth-fixed axes."""
    table, year = bundled("igrf14"), 2000 + gps_seconds(epoch) / JULIAN_YEAR
    years, gauss = table["year"], table["gauss"]
    if not years[0] <= year <= years[-1]:
        raise InputError(
            f"IGRF-14 runs from {years[0]:.0f} to {years[-1]:.0f}, and is needed in {year:.1f}. "
            "Give a date in between."
        )
    now = piecewise_linear(np.array([year]), years, gauss.reshape(len(years), -1)).reshape(gauss.shape[1:])
    # The potential is a gravity field's, with the opposite sign and in Schmidt's normalization.
    c, s = -1e-9 * now / np.sqrt(2 * np.arange(len(now[0])) + 1)[:, None]
    return GravityField(c, s, _RADIUS**2, _RADIUS).acceleration(position)
