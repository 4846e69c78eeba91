"""The periodic K-band maneuver: one satellite swings about a lean, while the other keeps pointing at it."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int, PRNGKeyArray

from gracejax.dynamics.pair import Pair
from gracejax.frames import quaternion
from gracejax.sensors.angular_accelerometer import body_rates, sensed_angular_acceleration
from gracejax.sensors.maneuver_records import RANGING_STEP, AlignmentRecords, PhaseCenterRecords
from gracejax.simulation.maneuvers.errors import CAMERA_MISALIGNMENT, ErrorSources, read_angular, signs, watch
from gracejax.simulation.maneuvers.ranging import range_pair, turn_axes
from gracejax.simulation.maneuvers.scene import facing, grace_pair, schedule, states_at


class PeriodicCampaign(eqx.Module):
    """Simulated periodic maneuvers for the phase centers: yaw and pitch of each satellite, a revolution apart.

    The attitude is prescribed. Make one with `plan`.
    """

    start: Int[np.ndarray, " maneuver"]
    pair: Pair
    turns: Float[np.ndarray, "maneuver 2 second 3"]
    """Away from the line of sight (rad), from one second before the start to one after the end."""

    @classmethod
    def plan(
        cls,
        mirrors: bool = True,
        lean: float = float(np.radians(2)),
        amplitude: float = float(np.radians(1)),
        period: float = 250.0,
        duration: int = 1000,
    ) -> "PeriodicCampaign":
        """The angle is `lean + amplitude * sin(2 pi t / period)`, and its mirror image the negative of that."""
        axes, time = turn_axes(mirrors), np.arange(-1, duration + 2)
        angle = lean + amplitude * np.sin(2 * np.pi * time / period)
        return cls(
            schedule(range(1, 1 + len(axes)), duration), grace_pair(), axes[:, :, None] * angle[:, None]
        )

    @jax.jit
    def fly(
        self,
        key: PRNGKeyArray,
        phase_centers: Float[ArrayLike, "2 3"],
        errors: ErrorSources,
        misalignments: Float[ArrayLike, "2 head 3"] | None = None,
    ) -> tuple[PhaseCenterRecords, AlignmentRecords]:
        """The ranging, and what aligns each satellite (in the second axis).

        `misalignments` (rad) turn each satellite's heads about their own axes; if not given, they are drawn.
        """
        keys, count = jax.random.split(key, 4), len(self.start)
        states = states_at(self.pair, self.start[:, None] + jnp.arange(self.turns.shape[2]) - 1.0)
        attitude = quaternion.multiply(facing(states), quaternion.from_rotation_vector(self.turns))
        rate, acceleration = jax.vmap(jax.vmap(lambda q: body_rates(q, 1.0)))(attitude)
        states, attitude = states[:, :, 1:-1], attitude[:, :, 1:-1]
        if misalignments is None:
            misalignments = errors.camera_alignment * CAMERA_MISALIGNMENT * signs(keys[0], 2, 2, 3)
        cameras = watch(attitude, misalignments, errors, keys[1])

        def angular(values: Array, key: PRNGKeyArray) -> Array:
            return read_angular(values, 1.0, errors, key)

        sensed = sensed_angular_acceleration(rate, acceleration)
        readings = jax.vmap(jax.vmap(angular))(sensed, jax.random.split(keys[2], (count, 2)))
        states, attitude, rate = (values[:, :, ::RANGING_STEP] for values in (states, attitude, rate))
        return (
            range_pair(states, attitude, rate, cameras, phase_centers, errors, False, keys[3]),
            AlignmentRecords(cameras, readings, jnp.ones(readings.shape[:-1], bool)),
        )
