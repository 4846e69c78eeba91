"""Circular mean orbits under J2, and those whose ground track repeats. Altitude is semi-major axis less radius."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike

from gracejax.data.constants import EARTH_RADIUS, EARTH_ROTATION_RATE, GM_EARTH
from gracejax.errors import InputError
from gracejax.runtime import loops

J2 = 1.0826267e-3
LOWEST_ALTITUDE, HIGHEST_ALTITUDE = 150e3, 2000e3
_NEWTON_STEPS = 4


class Rates(NamedTuple):
    """The secular rates of a circular orbit, in rad/s."""

    mean_motion: Array
    """The mean motion by Kepler's law alone."""
    argument_of_latitude: Array
    """The rate at which the satellite moves on from its ascending node."""
    node: Array
    """The rate at which that node moves east."""

    @property
    def days_per_revolution(self) -> Array:
        """The turns that the Earth makes under the orbit's plane during one revolution."""
        return (EARTH_ROTATION_RATE - self.node) / self.argument_of_latitude


def secular_rates(altitude: ArrayLike, inclination: ArrayLike, j2: ArrayLike = J2) -> Rates:
    """The rates of a circular orbit of that altitude (m) and inclination (rad), to first order in J2."""
    radius, cosine = jnp.add(EARTH_RADIUS, altitude), jnp.cos(inclination)
    n, q = jnp.sqrt(GM_EARTH / radius**3), j2 * (EARTH_RADIUS / radius) ** 2
    return Rates(n, n * (1 + 1.5 * q * (4 * cosine**2 - 1)), -1.5 * n * q * cosine)


@jax.jit
def _solve(days_per_revolution: ArrayLike, inclination: ArrayLike, j2: ArrayLike) -> Array:
    def newton(altitude: Array) -> Array:
        value, slope = jax.jvp(
            lambda h: secular_rates(h, inclination, j2).days_per_revolution,
            (altitude,),
            (jnp.ones_like(altitude),),
        )
        return altitude - (value - days_per_revolution) / slope

    kepler = jnp.cbrt(GM_EARTH * (days_per_revolution / EARTH_ROTATION_RATE) ** 2) - EARTH_RADIUS
    first = kepler + jnp.zeros(jnp.shape(inclination))
    # The derivative of one step from the root is that of the implicit function.
    return newton(lax.stop_gradient(loops.fori_loop(0, _NEWTON_STEPS, lambda _, h: newton(h), first)))


def repeat_altitude(revolutions: int, days: int, inclination: ArrayLike, j2: float = J2) -> Array:
    """The altitude (m) at which the track closes after `revolutions` in `days` nodal days."""
    if min(revolutions, days) < 1:
        raise InputError(f"There is no repeat orbit {revolutions}/{days}. Give two positive whole numbers.")
    if (common := math.gcd(revolutions, days)) > 1:
        raise InputError(
            f"There is no repeat orbit {revolutions}/{days}: its track closes earlier. "
            f"Give {revolutions // common}/{days // common}, or numbers without a common factor."
        )
    altitude = _solve(days / revolutions, inclination, j2)
    found = lax.stop_gradient(altitude)
    if not isinstance(found, jax.core.Tracer) and not np.all(
        (found >= LOWEST_ALTITUDE) & (found <= HIGHEST_ALTITUDE)
    ):
        raise InputError(
            f"There is no repeat orbit {revolutions}/{days} between {LOWEST_ALTITUDE / 1e3:.0f} and "
            f"{HIGHEST_ALTITUDE / 1e3:.0f} km altitude. Give between 11.5 and 16 revolutions for each day."
        )
    return altitude


class RepeatOrbit(NamedTuple):
    """An orbit whose ground track closes after `revolutions` in `days` nodal days, at `altitude` metres."""

    revolutions: int
    days: int
    altitude: float


def repeat_orbits(lowest: float, highest: float, inclination: float, max_days: int) -> list[RepeatOrbit]:
    """All repeat orbits between two altitudes (m) that close within `max_days` nodal days, lowest first."""
    most, fewest = 1 / np.asarray(secular_rates(np.array([lowest, highest]), inclination).days_per_revolution)
    cycles = [
        (revolutions, days)
        for days in range(1, max_days + 1)
        for revolutions in range(math.ceil(fewest * days), math.floor(most * days) + 1)
        if math.gcd(revolutions, days) == 1
    ]
    altitudes = np.asarray(_solve(np.array([days / count for count, days in cycles]), inclination, J2))
    found = (RepeatOrbit(*cycle, float(h)) for cycle, h in zip(cycles, altitudes, strict=True))
    return sorted(found, key=lambda orbit: orbit.altitude)
