"""Sunlight on the plates, and the shadows of the Earth and the Moon."""

from typing import Literal

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float

from gracejax.data.constants import EARTH_RADIUS, SPEED_OF_LIGHT
from gracejax.errors import InputError
from gracejax.forces.force import Perturbation, State
from gracejax.forces.spacecraft import Scalar, Spacecraft
from gracejax.frames import quaternion
from gracejax.frames.environment import Series
from gracejax.frames.satellite import unit

ASTRONOMICAL_UNIT = 149597870700.0
SOLAR_IRRADIANCE = 1367.0  # W/m^2, as in Klinger (2018)
SUN_RADIUS, _MOON_RADIUS = 6.957e8, 1.7374e6


def solar_pressure(sun: Float[Series, "epoch 3"], irradiance: Scalar) -> Float[Array, "epoch 1"]:
    """The pressure (Pa) of sunlight where the Sun is at `sun`; `irradiance` is in W/m^2 at 1 au."""
    return ASTRONOMICAL_UNIT**2 / jnp.sum(jnp.square(sun), -1, keepdims=True) * irradiance / SPEED_OF_LIGHT


def _uncovered(sun: Series, body: Series, radius: float) -> Float[Array, " epoch"]:
    """The share of the Sun's disk that a sphere leaves free (Montenbruck and Gill 2000, section 3.4.2)."""
    a = jnp.arcsin(SUN_RADIUS / jnp.linalg.norm(sun, axis=-1))
    b = jnp.arcsin(jnp.minimum(radius / jnp.linalg.norm(body, axis=-1), 1))
    sine = jnp.sqrt(jnp.sum(jnp.cross(unit(sun), unit(body)) ** 2, axis=-1) + 1e-30)
    apart = jnp.arctan2(sine, jnp.sum(unit(sun) * unit(body), axis=-1))
    partial = (jnp.abs(a - b) < apart) & (apart < a + b)
    c = jnp.where(partial, apart, jnp.maximum(a, b))  # keeps the unused branch, and its gradient, finite
    x = ((c - b) * (c + b) + a**2) / (2 * c)
    y = jnp.sqrt(jnp.maximum(a**2 - x**2, 1e-30))
    lens = a**2 * jnp.arctan2(y, x) + b**2 * jnp.arctan2(y, c - x) - c * y
    return 1 - jnp.where(partial, lens / (jnp.pi * a**2), (apart < a + b) * jnp.minimum(b / a, 1) ** 2)


def conical_light(state: State) -> Float[Array, " epoch"]:
    """The share of the Sun's disk that the Earth and the Moon leave free."""
    sun, moon = (jnp.subtract(state.environment.bodies[name], state.position) for name in ("sun", "moon"))
    return _uncovered(sun, -state.position, EARTH_RADIUS) * _uncovered(sun, moon, _MOON_RADIUS)


class SolarPressure(Perturbation):
    """The pressure of sunlight on a spacecraft's plates. `irradiance` is in W/m^2 at 1 au.

    The conical `shadow` has a penumbra and includes the Moon's. The cylindrical one is the Earth's alone.
    """

    spacecraft: Spacecraft
    shadow: Literal["conical", "cylindrical"] = eqx.field(default="conical", static=True)
    irradiance: Scalar = SOLAR_IRRADIANCE

    def __check_init__(self) -> None:
        if self.shadow not in ("conical", "cylindrical"):
            raise InputError(f"There is no shadow {self.shadow!r}. Choose conical or cylindrical.")

    def sunlit(self, state: State) -> Float[Array, " epoch"]:
        """The share of the Sun's disk that the satellite sees: one in full sunlight, and zero in the umbra."""
        bodies, position = state.environment.bodies, jnp.asarray(state.position)
        if self.shadow == "cylindrical":
            towards = jnp.sum(position * unit(bodies["sun"]), axis=-1)
            return jnp.where(
                (towards < 0) & (jnp.sum(position**2, -1) - towards**2 <= EARTH_RADIUS**2), 0.0, 1.0
            )
        return conical_light(state)

    def acceleration(self, state: State) -> Float[Array, "epoch 3"]:
        craft, sun = self.spacecraft, state.environment.bodies["sun"] - state.position
        attitude = craft.attitude(state)
        force = craft.plates.radiation_force(quaternion.to_body(attitude, unit(sun)), craft.plates.visible)
        pressure = self.sunlit(state)[:, None] * solar_pressure(sun, self.irradiance)
        return quaternion.to_inertial(attitude, pressure * force / craft.mass)

    def check_span(self, first: float, last: float) -> None:
        self.spacecraft.attitude.check_span(first, last)
