"""What both K-band maneuvers share: their order, the ranging, and the error of the orbits."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, PRNGKeyArray

from gracejax.frames import orbit_frame
from gracejax.sensors import KBand
from gracejax.sensors.antennas import MULTIPATH, antenna_ranging
from gracejax.sensors.maneuver_records import RANGING_STEP, Cameras, PhaseCenterRecords
from gracejax.simulation.maneuvers.errors import ErrorSources
from gracejax.simulation.maneuvers.scene import MEAN_MOTION

PHASE_CENTERS = np.array([[1.4, 0.01, -0.01], [1.4, 0.01, 0.01]])
ORBIT_ERROR = 1e-3  # m RMS between the two along each axis, once a revolution; assumed
_RANGE_BIAS = -150e3
# The axis about which each satellite turns: yaw and pitch of the first, then of the second.
_TURNS = np.array([np.outer(satellite, axis) for satellite in np.eye(2) for axis in np.eye(3)[[2, 1]]])


def turn_axes(mirrors: bool) -> Float[np.ndarray, "maneuver 2 3"]:
    """Of the four sub-maneuvers, and of their mirror images, which lean the other way."""
    return np.concatenate([_TURNS, -_TURNS]) if mirrors else _TURNS


def range_pair(
    states: Float[Array, "maneuver 2 epoch 6"],
    attitudes: Float[Array, "maneuver 2 epoch 4"],
    rates: Float[Array, "maneuver 2 epoch 3"],
    cameras: Cameras,
    phase_centers: Float[ArrayLike, "2 3"],
    errors: ErrorSources,
    repeated: bool | Array,
    key: PRNGKeyArray,
) -> PhaseCenterRecords:
    """The records of a true motion. If `repeated`, a mirror has the same orbit error as its original."""
    count, epochs = len(states), states.shape[2]
    keys, multipath = jax.random.split(key, 1 + count), jnp.full(2, MULTIPATH * errors.multipath)
    ranging = jax.vmap(antenna_ranging, (0, 0, 0, None, None))(
        states, attitudes, rates, phase_centers, multipath
    )
    noise = jax.vmap(lambda k: KBand().noise(k, epochs, RANGING_STEP)[:, :2])(keys[1:])

    drawn = errors.orbit * ORBIT_ERROR * jax.random.normal(keys[0], (count, 2, 1, 3))
    cosine, sine = jnp.where(repeated, drawn[np.arange(count) % len(_TURNS)], drawn).swapaxes(0, 1)
    angle = MEAN_MOTION * RANGING_STEP * np.arange(epochs)[:, None]
    along = cosine * np.cos(angle) + sine * np.sin(angle)
    change = MEAN_MOTION * (sine * np.cos(angle) - cosine * np.sin(angle))
    change += MEAN_MOTION * jnp.cross(np.array([0.0, 1.0, 0.0]), along)  # the frame turns about its normal
    axes = orbit_frame(states[:, 0, :, :3], states[:, 0, :, 3:])
    error = jnp.concatenate([jnp.sum(part[..., None] * axes, axis=-2) for part in (along, change)], axis=-1)
    return PhaseCenterRecords(
        cameras,
        states + error[:, None] * np.array([0.5, -0.5])[:, None, None],
        ranging + errors.ranging_noise * noise + np.array([_RANGE_BIAS, 0]),
        jnp.ones((count, epochs), bool),
    )
