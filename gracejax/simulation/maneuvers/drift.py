"""The linear-drift K-band maneuver: thrusters set one satellite turning, and both then swing on their rods."""

import dataclasses

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import ArrayLike, Float, Int, PRNGKeyArray

from gracejax.dynamics.attitude import strongest_dipole
from gracejax.dynamics.attitude.magnetorquers import ROD_LIMIT, waveform
from gracejax.dynamics.pair import Pair
from gracejax.frames import quaternion
from gracejax.sensors.maneuver_records import DRIVE_RATE, RANGING_STEP, RATE, PhaseCenterRecords
from gracejax.simulation.maneuvers.center_of_mass import PLACES
from gracejax.simulation.maneuvers.errors import CAMERA_MISALIGNMENT, ErrorSources, signs, watch
from gracejax.simulation.maneuvers.flight import DipoleCommand, ManeuverFlight, drive_of, fly
from gracejax.simulation.maneuvers.ranging import range_pair, turn_axes
from gracejax.simulation.maneuvers.scene import Scene, facing, grace_pair, schedule, turning_rate

_THRUST = np.array([0, 15, 18])  # s about each axis, as two firings in a row: one may last 10 s
_LEAD = 20  # s of thrust and coast before the part that is recorded
_PERIOD = 12.0


class DriftCampaign(eqx.Module):
    """Simulated drift maneuvers for the phase centers: yaw and pitch of each satellite, a revolution apart.

    Make one with `plan`.
    """

    scene: Scene
    axes: Float[np.ndarray, "maneuver 2 3"]

    @classmethod
    def plan(cls, mirrors: bool = True, place: str = "equator", duration: int = 70) -> "DriftCampaign":
        """After 70 s of drift the antenna nears 3 degrees, beyond which its phase center moves."""
        axes = turn_axes(mirrors)
        start = schedule([1 + i + PLACES[place] for i in range(len(axes))], _LEAD + duration)
        return cls(Scene.at(start, _LEAD + duration, grace_pair()), axes)

    @property
    def start(self) -> Int[np.ndarray, " maneuver"]:
        """The GPS seconds at which the records start."""
        return self.scene.start + _LEAD

    @property
    def pair(self) -> Pair:
        return self.scene.pair

    @jax.jit
    def fly(
        self,
        key: PRNGKeyArray,
        phase_centers: Float[ArrayLike, "2 3"],
        errors: ErrorSources,
        magnetometer: bool = False,
        repeated_orbit_error: bool = True,
    ) -> tuple[PhaseCenterRecords, ManeuverFlight]:
        """The records of the drift, and its truth. Wang (2003) gives a mirror the orbit error of its original."""
        keys, scene = jax.random.split(key, 5), self.scene
        attitude = facing(scene.states[:, :, :1])[:, :, 0]
        time = np.arange((scene.states.shape[2] - 1) * RATE // DRIVE_RATE + 1) / RATE
        field = quaternion.to_body(attitude, scene.surroundings.field[:, :, 0])
        held = jnp.ones((*self.axes.shape[:2], len(time), 1))
        onset = np.clip((time - _LEAD) * DRIVE_RATE, 0, 1)
        command = DipoleCommand(
            waveform(time - _LEAD, _PERIOD) * ROD_LIMIT * onset * held[..., 0],
            strongest_dipole(field)[:, :, None] * held,
            jnp.zeros(3) * held,
            jnp.clip(0.5 + RATE * (_THRUST - time[:, None]), 0, 1) * self.axes[:, :, None],
        )
        flight = jax.vmap(jax.vmap(fly, (0, 0, 0, 0, None, 0, 0)), (0, 0, 0, 0, None, None, 0))(
            scene.surroundings,
            attitude,
            turning_rate(scene.states[:, :, 0], attitude),
            command,
            errors,
            jax.random.split(keys[0]),
            jax.random.split(keys[1], self.axes.shape[:2]),
        )

        flight = jax.tree.map(lambda values: values[:, :, _LEAD * RATE :], flight)
        surroundings = jax.tree.map(lambda values: values[:, :, _LEAD * DRIVE_RATE :], scene.surroundings)
        misalignments = errors.camera_alignment * CAMERA_MISALIGNMENT * signs(keys[2], 2, 2, 3)
        records = range_pair(
            jnp.asarray(scene.states)[:, :, _LEAD * DRIVE_RATE :: RANGING_STEP * DRIVE_RATE],
            flight.attitude[:, :, :: RANGING_STEP * RATE],
            flight.rate[:, :, :: RANGING_STEP * RATE],
            watch(flight.attitude[:, :, ::RATE], misalignments, errors, keys[3]),
            phase_centers,
            errors,
            repeated_orbit_error,
            keys[4],
        )
        return dataclasses.replace(records, drive=drive_of(flight, surroundings, magnetometer)), flight
