"""Where the maneuvers are flown: two satellites 200 km apart on a polar circle at 500 km."""

from collections.abc import Sequence

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int

from gracejax.dynamics.attitude import igrf
from gracejax.dynamics.pair import Pair
from gracejax.forces import AnalyticAtmosphere, Plates, SolarPressure, Spacecraft, State
from gracejax.forces.solar_pressure import SOLAR_IRRADIANCE, solar_pressure
from gracejax.frames import environment_at, gps_seconds, line_of_sight_frame, quaternion
from gracejax.frames.environment import Series
from gracejax.sensors.maneuver_records import DRIVE_RATE, RANGING_STEP

DAY_OF_FLIGHT = gps_seconds("2002-04-03")
MASS = 420.0
MEAN_MOTION = 1.1052e-3  # rad/s of the argument of latitude, for the schedule
_ATMOSPHERE = AnalyticAtmosphere(solar_flux=184.0, ap=12.0)


def grace_pair(node: float = 0.0) -> Pair:
    """It crosses the equator northward as the day begins."""
    return Pair(500e3, np.radians(89), 200e3, node=node)


def schedule(revolutions: Sequence[float], duration: float) -> Int[np.ndarray, " maneuver"]:
    """The GPS seconds at which maneuvers start whose middles lie that many revolutions into the day."""
    start = 2 * np.pi * np.asarray(revolutions) / MEAN_MOTION - duration / 2
    return DAY_OF_FLIGHT + RANGING_STEP * np.round(start / RANGING_STEP).astype(int)


@jax.jit
def states_at(pair: Pair, gps_time: Float[ArrayLike, "maneuver epoch"]) -> Float[Array, "maneuver 2 epoch 6"]:
    return pair.states(jnp.subtract(gps_time, DAY_OF_FLIGHT)).swapaxes(0, 1)


def facing(states: Float[Series, "*flight 2 epoch 6"]) -> Float[Array, "*flight 2 epoch 4"]:
    """The attitudes in which the two point at each other."""
    position = states[..., :3]
    return quaternion.from_matrix(line_of_sight_frame(position, position[..., ::-1, :, :]))


def turning_rate(states: Float[Series, "... 6"], attitude: Float[Series, "... 4"]) -> Float[Array, "... 3"]:
    """The body rate of a satellite that turns with its orbit."""
    position, velocity = states[..., :3], states[..., 3:]
    return quaternion.to_body(
        attitude, jnp.cross(position, velocity) / jnp.sum(position**2, -1, keepdims=True)
    )


class Surroundings(eqx.Module):
    """What a satellite meets, at `DRIVE_RATE`, in inertial axes."""

    time: Float[Series, "... tick"]
    """Since the start (s)."""
    position: Float[Series, "... tick 3"]
    field: Float[Series, "... tick 3"]
    air_velocity: Float[Series, "... tick 3"]
    """The satellite's, through air that turns with the Earth."""
    density: Float[Series, "... tick"]
    sun: Float[Series, "... tick 3"]
    light_pressure: Float[Series, "... tick"]


class Scene(eqx.Module):
    """Each maneuver of each satellite, as far as it is known before the flight."""

    start: Int[np.ndarray, " maneuver"]
    """GPS seconds."""
    pair: Pair
    states: Float[Series, "maneuver 2 tick 6"]
    surroundings: Surroundings

    @classmethod
    def at(cls, start: Int[np.ndarray, " maneuver"], duration: int, pair: Pair) -> "Scene":
        time = np.arange(duration * DRIVE_RATE + 1) / DRIVE_RATE
        states = np.asarray(states_at(pair, start[:, None] + time))
        shape, flat = states.shape[:-1], states.reshape(-1, 6)
        seconds = np.broadcast_to((start - DAY_OF_FLIGHT)[:, None, None] + time, shape)
        unique, index = np.unique(seconds.ravel(), return_inverse=True)
        environment = environment_at(DAY_OF_FLIGHT, unique)[index]
        rotation = np.asarray(environment.rotation)
        field = np.asarray(igrf(DAY_OF_FLIGHT, np.einsum("eij,ej->ei", rotation, flat[:, :3])))
        met = (
            np.einsum("eij,ei->ej", rotation, field),
            *_air_and_light(State(flat[:, :3], flat[:, 3:], environment)),
        )
        parts = (np.asarray(part).reshape(*shape, *part.shape[1:]) for part in met)
        return cls(start, pair, states, Surroundings(np.broadcast_to(time, shape), states[..., :3], *parts))


@jax.jit
def _air_and_light(state: State) -> tuple[Array, Array, Array, Array]:
    sun = jnp.subtract(state.environment.bodies["sun"], state.position)
    sunlit = SolarPressure(Spacecraft(Plates.grace(), MASS)).sunlit(state)
    return (
        jnp.subtract(state.velocity, jnp.cross(state.environment.angular_velocity, state.position)),
        jnp.sum(_ATMOSPHERE(state).density, axis=1),
        sun,
        sunlit * solar_pressure(sun, SOLAR_IRRADIANCE)[:, 0],
    )
