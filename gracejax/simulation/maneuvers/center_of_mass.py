"""The center-of-mass maneuver: thrusters off, and the rods swing the leading satellite."""

from collections.abc import Sequence

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, PRNGKeyArray

from gracejax.dynamics.attitude import balanced_dipole, strongest_dipole
from gracejax.dynamics.attitude.magnetorquers import ROD_LIMIT, waveform
from gracejax.errors import InputError
from gracejax.frames import quaternion
from gracejax.sensors.angular_accelerometer import sensed_angular_acceleration
from gracejax.sensors.maneuver_records import DRIVE_RATE, RATE, CenterOfMassRecords
from gracejax.sensors.servo import offset_acceleration
from gracejax.simulation.maneuvers.errors import (
    CAMERA_MISALIGNMENT,
    ErrorSources,
    read_angular,
    read_linear,
    signs,
    watch,
)
from gracejax.simulation.maneuvers.flight import DipoleCommand, ManeuverFlight, drive_of, fly
from gracejax.simulation.maneuvers.scene import Scene, facing, grace_pair, schedule, turning_rate

LAWS = ("roll", "pitch", "yaw", "balanced", "strongest")
PLACES = {"equator": 0.0, "pole": 0.25}  # revolutions after the ascending node
STANDARD_FOUR = (("roll", "pole"), ("pitch", "pole"), ("yaw", "equator"), ("pitch", "equator"))
_GYRO_SIGMA = 1e-6  # rad/s in a sample; assumed


class CenterOfMassCampaign(eqx.Module):
    """Maneuvers on successive revolutions of one day. Make one with `plan`."""

    scene: Scene
    law: Float[np.ndarray, "maneuver 5"]
    """One for the maneuver's own among `LAWS`, and else zero."""
    period: float
    amplitude: float
    square: bool

    @classmethod
    def plan(
        cls,
        maneuvers: Sequence[tuple[str, str]] = STANDARD_FOUR,
        period: float = 12.0,
        duration: int = 180,
        amplitude: float = ROD_LIMIT,
        square: bool = True,
        node: float = 0.0,
    ) -> "CenterOfMassCampaign":
        """Each maneuver is a law and a place. `node` (rad) turns the orbit, and with it the longitudes."""
        if not maneuvers or any(law not in LAWS or place not in PLACES for law, place in maneuvers):
            raise InputError(
                f"Give maneuvers as pairs of a law, one of {LAWS}, and a place, equator or pole."
            )
        if not (0 < amplitude <= ROD_LIMIT and 0 < 2 * period <= duration):
            raise InputError(
                f"{amplitude} A m^2 with a period of {period} s cannot be flown for {duration} s. Keep to the "
                f"rods' {ROD_LIMIT} A m^2, and give time for two periods."
            )
        start = schedule([1 + i + PLACES[place] for i, (_, place) in enumerate(maneuvers)], duration)
        law = np.eye(len(LAWS))[[LAWS.index(law) for law, _ in maneuvers]]
        return cls(Scene.at(start, duration, grace_pair(node)), law, float(period), float(amplitude), square)

    @jax.jit
    def fly(
        self,
        key: PRNGKeyArray,
        offset: Float[ArrayLike, "3"],
        errors: ErrorSources,
        magnetometer: bool = False,
    ) -> tuple[CenterOfMassRecords, ManeuverFlight]:
        """The records and the truth, with the proof mass at `offset` (m) from the center of mass."""
        keys, count = jax.random.split(key, 7), len(self.law)
        surroundings = jax.tree.map(lambda values: values[:, 0], self.scene.surroundings)
        attitude = facing(self.scene.states[:, :, :1])[:, 0, 0]
        rate = turning_rate(self.scene.states[:, 0, 0], attitude)

        field = quaternion.to_body(attitude, surroundings.field[:, 0])
        direction = self.law[:, 3:4] * balanced_dipole(field) + self.law[:, 4:] * strongest_dipole(field)
        time = jnp.arange((surroundings.time.shape[1] - 1) * RATE // DRIVE_RATE + 1) / RATE
        strength = self.amplitude * waveform(time, self.period, self.square)
        held = jnp.ones((count, len(time), 1))
        command = DipoleCommand(
            strength * held[..., 0],
            direction[:, None] * held,
            self.law[:, None, :3] * held,
            jnp.zeros(3) * held,
        )
        flight = jax.vmap(fly, (0, 0, 0, 0, None, None, 0))(
            surroundings, attitude, rate, command, errors, keys[0], jax.random.split(keys[1], count)
        )

        sensed = flight.surface_acceleration + offset_acceleration(
            offset, flight.position, flight.rate, flight.angular_acceleration
        )

        def angular(values: Array, key: PRNGKeyArray) -> Array:
            return read_angular(values, 1 / RATE, errors, key)

        turning = sensed_angular_acceleration(flight.rate, flight.angular_acceleration)
        misalignment = errors.camera_alignment * CAMERA_MISALIGNMENT * signs(keys[2], 2, 3)
        records = CenterOfMassRecords(
            watch(flight.attitude[:, ::RATE], misalignment, errors, keys[3]),
            drive_of(flight, surroundings, magnetometer),
            read_linear(sensed, errors, keys[4]),
            jnp.ones(sensed.shape, bool),
            jax.vmap(angular)(turning, jax.random.split(keys[5], count)),
            flight.rate + errors.angular_noise * _GYRO_SIGMA * jax.random.normal(keys[6], sensed.shape),
        )
        return records, flight
