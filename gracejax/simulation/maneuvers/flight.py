"""The true motion of a satellite under its rods, its thrusters and every disturbing torque."""

import dataclasses
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from gracejax.dynamics import attitude as body
from gracejax.dynamics.attitude.rigid_body import GRACE_INERTIA
from gracejax.dynamics.attitude.torques import GRACE_PLATE_CENTERS
from gracejax.forces import Plates
from gracejax.frames import quaternion
from gracejax.frames.satellite import unit
from gracejax.sensors.magnetometer import Magnetometer
from gracejax.sensors.maneuver_records import DRIVE_RATE, RATE, Drive, upsampled
from gracejax.simulation.maneuvers.errors import ErrorSources, signs, turned
from gracejax.simulation.maneuvers.scene import MASS, Surroundings

# Bounds about each axis: the principal moments (relative; assumed), the rods' misalignment (rad), the residual
# dipole (A m^2), the field model's error (T), and the magnetometer's bias (T) and misalignment (3.5 deg in all).
_BOUNDS = np.array([0.01, np.radians(0.06), 1.5, 150e-9, 100e-9, np.radians(3.5) / np.sqrt(3)])
# Waves in the density, by period (s) and relative amplitude. Wang (2003) has seven, and does not list them.
_WAVES = np.array([[1600, 800, 400, 200, 100, 50, 25], [0.05, 0.03, 0.02, 0.01, 0.005, 0.0025, 0.001]])
STRIDE = RATE // DRIVE_RATE


class DipoleCommand(NamedTuple):
    """At `RATE`: the dipole is `strength * (direction + commanded_dipole(field, axis))`."""

    strength: Float[Array, " sample"]
    direction: Float[Array, "sample 3"]
    axis: Float[Array, "sample 3"]
    duty: Float[Array, "sample 3"]
    """Of the thrusters."""


class ManeuverFlight(NamedTuple):
    """At `RATE`, in the SRF."""

    attitude: Float[Array, "... sample 4"]
    rate: Float[Array, "... sample 3"]
    angular_acceleration: Float[Array, "... sample 3"]
    surface_acceleration: Float[Array, "... sample 3"]
    position: Float[Array, "... sample 3"]
    dipole: Float[Array, "... sample 3"]
    """As commanded."""
    magnetometer: Float[Array, "... sample 3"]


def fly(
    surroundings: Surroundings,
    attitude: Float[Array, "4"],
    rate: Float[Array, "3"],
    command: DipoleCommand,
    errors: ErrorSources,
    satellite_key: PRNGKeyArray,
    key: PRNGKeyArray,
) -> ManeuverFlight:
    """One maneuver. `satellite_key` draws the errors that last from one maneuver to the next."""
    drawn = signs(satellite_key, len(_BOUNDS), 3) * _BOUNDS[:, None]
    inertia = GRACE_INERTIA * (1 + errors.inertia * jnp.diag(drawn[0]))
    askew, residual_dipole, field_error, bias, misalignment = errors.magnetic * drawn[1:]
    plates, keys = Plates.grace(), jax.random.split(key)

    fine = jax.tree.map(lambda values: upsampled(values, STRIDE), surroundings)
    cycles = fine.time[:, None] / _WAVES[0] + jax.random.uniform(keys[0], _WAVES[0].shape)
    fine = dataclasses.replace(fine, density=fine.density * (1 + jnp.cos(2 * np.pi * cycles) @ _WAVES[1]))

    def loads(q: Array, inputs: tuple[Surroundings, DipoleCommand]) -> tuple[Array, ...]:
        now, order = inputs
        position, model, flow, sun, error = quaternion.to_body(
            q, jnp.stack([now.position, now.field, now.air_velocity, now.sun, field_error])
        )
        dipole = order.strength * (order.direction + body.commanded_dipole(model, order.axis))
        air = body.aerodynamic_load(plates, GRACE_PLATE_CENTERS, flow, errors.surface_forces * now.density)
        light = body.solar_load(plates, GRACE_PLATE_CENTERS, sun, errors.surface_forces * now.light_pressure)
        torque = (
            turned(askew, body.magnetic_torque(dipole + residual_dipole, model + error))
            + body.gravity_gradient_torque(inertia, position)
            + body.thruster_torque(order.duty)
            + air[1]
            + light[1]
        )
        return torque, (air[0] + light[0]) / MASS, position, dipole, model + error

    q, w = body.propagate_attitude(
        inertia, attitude, rate, lambda *now: loads(*now)[0], (fine, command), 1 / RATE
    )
    torque, surface, position, dipole, field = jax.vmap(loads)(unit(q), (fine, command))
    magnetometer = Magnetometer(bias, misalignment, 3e-9 * errors.magnetic, 25e-9 * errors.magnetic)
    acceleration = body.angular_acceleration(inertia, w, torque)
    return ManeuverFlight(
        unit(q), w, acceleration, surface, position, dipole, magnetometer.measure(field, keys[1])
    )


def drive_of(flight: ManeuverFlight, surroundings: Surroundings, magnetometer: bool | Array) -> Drive:
    """What the ground knows of the torques, with the field from the magnetometer or else from the model."""
    return Drive(
        flight.dipole[..., ::STRIDE, :],
        surroundings.position,
        jnp.where(magnetometer, 0, surroundings.field),
        jnp.where(magnetometer, flight.magnetometer[..., ::STRIDE, :], 0),
    )
