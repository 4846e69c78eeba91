"""Small cases for the adjustment: arcs of three hours about a field of degree 3."""

from types import SimpleNamespace

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import gracejax as gj
from gracejax.estimation import WhiteNoise

START, DURATION = gj.frames.gps_seconds("2020-01-01"), 10800
ROTATION = gj.frames.EarthRotationAngle()


class Thrust(gj.forces.Force):
    """Along the velocity. It cannot broadcast a size for each epoch, as a user's force may not."""

    size: jax.Array

    def acceleration(self, state):
        return self.size * state.velocity / jnp.linalg.norm(state.velocity, axis=-1, keepdims=True)


class Altimeter(gj.Sensor):
    """The distance from the geocenter, with a bias and a second that cannot be told from it."""

    bias: jax.Array = 0.0
    twin: jax.Array = 0.0
    unused: jax.Array = 0.0

    def measure(self, satellite):
        return jnp.linalg.norm(satellite.position, axis=-1) + self.bias + self.twin


@pytest.fixture(scope="session")
def small():
    field = gj.gravity.bundled_field(3)
    gravity, state = gj.forces.StaticGravity(field), np.array([6.85e6, 0, 0, 0, 2500, 7200])

    def flown(index, forces=(), initial=state):
        """The orbit in the arc of that number."""
        return gj.propagate(
            [gravity, *forces], initial, START + DURATION * index, DURATION, rotation=ROTATION
        ).state

    def arc(index=0, forces=(), own=(), seed=0):
        """With positions of 2 cm every minute, along the orbit under the further `forces`."""
        bare = gj.Arc(
            START + DURATION * index, [gj.Satellite("A", flown(index, forces), own)], rotation=ROTATION
        )
        receiver = gj.sensors.PositionSensor("A", WhiteNoise(0.02))
        return gj.arcs.simulate(bare, receiver, bare.time[::12], jax.random.key(10 * seed + index))

    return SimpleNamespace(
        field=field, gravity=gravity, state=state, flown=flown, arc=arc, Thrust=Thrust, Altimeter=Altimeter
    )
