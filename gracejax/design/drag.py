"""What the air costs a low orbit: an error of the accelerometers, and fuel or lifetime."""

import dataclasses
import functools
import math

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from gracejax.data.constants import EARTH_RADIUS, GM_EARTH, JULIAN_YEAR
from gracejax.design.budgets import Bathtub
from gracejax.dynamics.pair import Scalar
from gracejax.dynamics.repeat_orbits import HIGHEST_ALTITUDE, LOWEST_ALTITUDE
from gracejax.errors import InputError
from gracejax.forces import AnalyticAtmosphere, State
from gracejax.frames import EarthRotationAngle, Environment, environment_at, quaternion
from gracejax.runtime.tracing import is_traced, outside_tracing

_OBLIQUITY = np.radians(23.44)
_DIRECTIONS = 64  # over which the density is averaged


@functools.cache
def _new_year() -> Environment:
    with outside_tracing():
        return jax.device_get(environment_at("2020-01-01", 0.0, EarthRotationAngle()))


def dated_state(states: Float[Array, "epoch 6"], time: ArrayLike = 0.0, node: ArrayLike = 0.0) -> State:
    """Inertial states with a Sun that stands still, for a design that has no date of its own.

    It stands where it does `time` seconds after the simulator's default start, as seen from axes that have followed
    the orbit's node east by the angle `node`.
    """
    environment, ecliptic_pole = _new_year(), np.array([0.0, -np.sin(_OBLIQUITY), np.cos(_OBLIQUITY)])
    sun = environment.bodies["sun"]
    for turn in (2 * np.pi * time / JULIAN_YEAR * ecliptic_pole, node * np.array([0.0, 0.0, -1.0])):
        sun = quaternion.to_inertial(quaternion.from_rotation_vector(turn), sun)
    environment = dataclasses.replace(environment, bodies={"sun": sun})
    return State(
        states[:, :3], states[:, 3:], jax.tree.map(lambda one: jnp.repeat(one, len(states), 0), environment)
    )


class DragBudget(eqx.Module):
    """Drag on every satellite of a mission, in the analytic atmosphere. The defaults are illustrative."""

    area_to_mass: Scalar = 0.0055
    """The drag coefficient times the frontal area over the mass, in m^2/kg."""
    solar_flux: Scalar = 120.0
    """The index F10.7, as a mean over the mission."""
    compensation: Scalar = 0.0
    """The share of the drag that thrusters cancel, so that the accelerometer does not feel it."""
    scale_noise: Bathtub = Bathtub(1e-5, 1e-3)
    """The instability of the accelerometer's scale, in 1/sqrt(Hz). It multiplies the drag that is left."""
    delta_v: Scalar = 0.0
    """The fuel for holding the orbit, as the speed (m/s) that it can add in all."""
    least_lifetime: Scalar = 5.0 * JULIAN_YEAR
    """In seconds. A design whose `lifetime` is shorter is not feasible."""

    def __check_init__(self) -> None:
        positive, others = (self.area_to_mass, self.solar_flux), (self.delta_v, self.least_lifetime)
        if not is_traced(positive, others, self.compensation) and not (
            min(positive) > 0 and min(others) >= 0 and 0 <= self.compensation <= 1
        ):
            raise InputError(
                "DragBudget needs a positive area_to_mass and solar_flux, a compensation from 0 to 1, and no negative "
                "delta_v or least_lifetime."
            )

    def acceleration(self, altitude: ArrayLike) -> Float[Array, ""]:
        """The drag in m/s^2 on a circular orbit of that altitude (m), as a mean over the globe."""
        radius, point = jnp.add(EARTH_RADIUS, altitude), np.arange(_DIRECTIONS) + 0.5
        sine, longitude = 1 - 2 * point / _DIRECTIONS, np.pi * (1 + np.sqrt(5)) * point
        up = np.c_[np.sqrt(1 - sine**2) * np.cos(longitude), np.sqrt(1 - sine**2) * np.sin(longitude), sine]
        air = AnalyticAtmosphere(self.solar_flux)(dated_state(radius * np.c_[up, 0 * up]))
        return jnp.sum(air.density, axis=1).mean() * self.area_to_mass * GM_EARTH / (2 * radius)

    def lifetime(self, altitude: ArrayLike) -> Float[Array, ""]:
        """Seconds for which the fuel holds that altitude (m), plus those that the orbit then takes to decay.

        The orbit sinks by twice the drag over the mean motion, into air whose scale height is taken as constant.
        """
        drag, slope = jax.jvp(self.acceleration, (jnp.asarray(altitude, float),), (jnp.ones(()),))
        mean_motion = jnp.sqrt(GM_EARTH / jnp.add(EARTH_RADIUS, altitude) ** 3)
        return self.delta_v / drag - mean_motion / (2 * slope)

    def lowest_altitude(self) -> float:
        """The lowest altitude (m) that gives the least lifetime, rounded up to 10 m, within the range of designs."""
        altitude = np.linspace(LOWEST_ALTITUDE, HIGHEST_ALTITUDE, 1851)
        spare = np.log(
            _lifetimes(jax.tree.map(np.asarray, self), altitude) / np.maximum(self.least_lifetime, 1)
        )
        return 10 * math.ceil(np.interp(0, spare, altitude) / 10 + 0.1)

    def error_asd(
        self, altitude: ArrayLike, frequency: Float[ArrayLike, " frequency"]
    ) -> Float[Array, " frequency"]:
        """The error that drag causes in an accelerometer's readings, in m/s^2/sqrt(Hz)."""
        return (1 - self.compensation) * self.acceleration(altitude) * self.scale_noise(frequency)


_lifetimes = jax.jit(jax.vmap(DragBudget.lifetime, (None, 0)))
