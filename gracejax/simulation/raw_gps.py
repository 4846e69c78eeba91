"""The GPS satellites of a simulated day, and what a receiver in orbit has of them."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, PRNGKeyArray

from gracejax.data.constants import DAY, SPEED_OF_LIGHT
from gracejax.frames import environment_at, quaternion
from gracejax.sensors.gps import GpsReceiver, constellation
from gracejax.signal import TimeSeries
from gracejax.simulation.mission import Simulation

GPS_ANTENNA = np.array([0.26, -0.0013, -0.436])  # in the SRF, m
_PHASE = np.arange(30.0)
_TABLE = np.arange(-1500.0, DAY + 1501, 300)


def _clocks(time: Float[Array | np.ndarray, " epoch"]) -> Float[Array | np.ndarray, "epoch 30"]:
    return 1e-4 * np.sin(_PHASE) + 1e-11 * np.cos(3 * _PHASE) * time[:, None]


def gps_orbits(simulation: Simulation, start: int) -> dict[int, TimeSeries]:
    """By PRN: Earth-fixed positions and clock errors, over the day and 25 minutes on either side."""
    environment, time = (
        environment_at(start, _TABLE, simulation.rotation),
        _TABLE + (start - simulation.start),
    )
    inertial = np.asarray(jax.jit(constellation)(time))[..., :3]
    values = np.dstack([inertial @ np.asarray(environment.rotation).mT, _clocks(time)])
    return {index + 1: TimeSeries(start, _TABLE, values[:, index]) for index in range(values.shape[1])}


@jax.jit
def read_gps(
    position: Float[ArrayLike, "epoch 3"],
    attitude: Float[ArrayLike, "epoch 4"],
    time: Float[Array, " epoch"],
    clock: Float[Array, " epoch"],
    noisy: Float[Array, ""],
    key: PRNGKeyArray,
) -> tuple[Float[Array, "epoch 30 6"], Bool[Array, "epoch 30"]]:
    """Code and phase of C/A, L1 and L2, and where they are tracked.

    `time` counts from the simulation's start, and `clock` is GPS time less receiver time.
    """
    keys, typical = jax.random.split(key), GpsReceiver()
    receiver = GpsReceiver(noisy * typical.code_sigma, 0.0, noisy * typical.multipath)
    code, phase, visible = receiver.measure(
        position + quaternion.to_inertial(attitude, GPS_ANTENNA),
        constellation(time),
        -SPEED_OF_LIGHT * (clock[:, None] + _clocks(time)),
        keys[0],
    )
    # C/A and P1 are tracked on one carrier, each with its own noise.
    phase = phase[..., np.array([0, 0, 1])] + noisy * typical.phase_sigma * jax.random.normal(
        keys[1], code.shape
    )
    return jnp.concatenate([code, phase], axis=-1), visible
