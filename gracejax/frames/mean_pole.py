"""Polar motion about its mean, which raises the pole tides."""

from typing import Literal

import jax.numpy as jnp
from jaxtyping import Array, Float

from gracejax.data import constants
from gracejax.data.constants import ARCSECOND
from gracejax.errors import InputError
from gracejax.frames.environment import Environment

MeanPole = Literal[2010, 2018]


def wobble(earth: Environment, mean_pole: MeanPole) -> Float[Array, "epoch 2"]:
    """m1 and m2 (rad) about the mean pole of 2010 (Table 7.7) or the secular pole of the 2018 update."""
    years = jnp.asarray(earth.gps_time)[:, None] / constants.JULIAN_YEAR

    def polynomial(*rows: tuple[float, float]) -> Array:
        return jnp.polyval(jnp.array(rows[::-1]), years) * 1e-3 * ARCSECOND

    if mean_pole == 2018:
        mean = polynomial((55.0, 320.5), (1.677, 3.460))
    elif mean_pole == 2010:
        early = polynomial((55.974, 346.346), (1.8243, 1.7896), (0.18413, -0.10729), (0.007024, -0.000908))
        mean = jnp.where(years < 10, early, polynomial((23.513, 358.891), (7.6141, -0.6287)))
    else:
        raise InputError(f"There is no mean pole {mean_pole!r}. Choose 2010 or 2018.")
    return (earth.pole - mean) * jnp.array([1.0, -1.0])
