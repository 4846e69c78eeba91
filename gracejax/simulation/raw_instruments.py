"""What the instruments of a simulated day put out at Level 1A."""

import dataclasses
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, PRNGKeyArray
from scipy.interpolate import make_interp_spline

from gracejax.data.constants import DAY
from gracejax.dynamics.transition import state_of
from gracejax.forces.force import total_acceleration
from gracejax.frames import Environment, environment_at, quaternion
from gracejax.frames.satellite import unit
from gracejax.sensors import AngularAccelerometer, disturbances
from gracejax.sensors.angular_accelerometer import body_rates, sensed_angular_acceleration
from gracejax.sensors.light_time import shapiro_delay, signal_paths
from gracejax.sensors.microwave import RATE, MicrowaveLink
from gracejax.sensors.ranging import PHASE_CENTERS, antenna_offset
from gracejax.sensors.servo import (
    FILTER_DELAY,
    FROM_SRF,
    RawAccelerometer,
    Servo,
    offset_acceleration,
    tag_delay,
)
from gracejax.sensors.star_heads import StarHeads
from gracejax.signal import colored_noise
from gracejax.signal.grid import DAILY
from gracejax.simulation.mission import SimulatedDay, Simulation
from gracejax.simulation.raw_gps import read_gps
from gracejax.simulation.thrusters import Thrust, firings_of

TICKS = np.arange(DAY * RATE) / RATE
STAR_STRIDE, CLOCK_STRIDE, GPS_STRIDE = 5, 100, 100  # in ticks
_CENTER_OF_MASS = np.array([40e-6, -30e-6, 50e-6])


class RawSatellite(NamedTuple):
    """One satellite's Level-1A data at `TICKS` of its own clock, which serves its receiver and its computer alike."""

    phases: Float[np.ndarray, "tick 2"]
    """The K and Ka phases, in cycles."""
    clock: Float[np.ndarray, " tick"]
    """GPS time less receiver time, in s."""
    accelerations: Float[np.ndarray, "tick 6"]
    """The linear (m/s^2) and angular (rad/s^2) readings, in the accelerometer's own axes."""
    firings: Float[np.ndarray, " second"]
    heads: Float[np.ndarray, "frame head 4"]
    seeing: Bool[np.ndarray, "frame head"]
    mountings: Float[np.ndarray, "head 4"]
    gps: Float[np.ndarray, "epoch satellite 6"]
    """The code and phase (m) of C/A, L1 and L2, at every `GPS_STRIDE` ticks."""
    tracked: Bool[np.ndarray, "epoch satellite"]


def _at(values: np.ndarray, time: np.ndarray) -> np.ndarray:
    """A series of the 5 s grid at other times."""
    return make_interp_spline(DAILY.time, values, 7)(time)


def angular_accelerations(simulation: Simulation, day: SimulatedDay) -> list[Float[np.ndarray, "epoch 3"]]:
    """Each satellite's angular accelerations at Level 1B, in rad/s^2 in the SRF, every 5 s of the day."""
    measure = eqx.filter_jit(AngularAccelerometer.measure)
    return [
        np.asarray(
            measure(AngularAccelerometer(), attitude, simulation.key(day.start, 10 + index), DAILY.step)
        )
        for index, attitude in enumerate(day.attitudes)
    ]


@jax.jit
def _link_geometry(orbits: Array, attitudes: Array) -> tuple[Array, Array, Array]:
    """The paths between the antennas, the electrons on them, and each antenna's angle off the line of sight."""
    positions = orbits[..., :3]
    paths = signal_paths(orbits) + shapiro_delay(orbits) - antenna_offset(positions, attitudes, PHASE_CENTERS)
    pointing = quaternion.to_inertial(attitudes, unit(PHASE_CENTERS)[:, None])
    off_axis = jnp.linalg.norm(jnp.cross(pointing, unit(positions[::-1] - positions)), axis=-1)
    up = unit(positions[0])
    return paths, paths[0] * 2e11 * (1 + 0.7 * up[:, 0]) * (1.2 - up[:, 2] ** 2), off_axis


@eqx.filter_jit
def _motion(
    forces: list, orbit: Array, attitude: Array, environment: Environment, offset: np.ndarray
) -> Array:
    """What the proof mass senses, linear and angular, in the SRF."""
    rate, turning = (jnp.pad(part, ((1, 1), (0, 0)), "edge") for part in body_rates(attitude, DAILY.step))
    force, position = quaternion.to_body(
        attitude, jnp.stack([total_acceleration(forces, state_of(orbit, environment)), orbit[:, :3]])
    )
    linear = force + offset_acceleration(offset, position, rate, turning)
    return jnp.concatenate([linear, sensed_angular_acceleration(rate, turning)], axis=1)


@eqx.filter_jit
def _read_accelerometer(
    linear: RawAccelerometer, motion: np.ndarray, firings: np.ndarray, noisy: np.ndarray, key: PRNGKeyArray
) -> Array:
    keys, count, angular = jax.random.split(key, 5), len(motion), AngularAccelerometer()
    readings = linear.measure(motion[:, :3] + disturbances.thrust(firings), keys[1], 1 / RATE)
    readings += noisy * (disturbances.twangs(keys[2], count) + disturbances.heater_peaks(keys[3], count))
    errors = angular.bias + colored_noise(keys[4], angular.asd, count, 1 / RATE)
    turning = linear.filtered(motion[:, 3:] + noisy * errors, 1 / RATE)
    return jnp.concatenate([readings[:, FROM_SRF], turning[:, FROM_SRF]], axis=1)


def read_raw_instruments(simulation: Simulation, day: SimulatedDay) -> list[RawSatellite]:
    """The Level-1A data of both satellites on a simulated day.

    The accelerometers show thruster firings, which move the satellites in a `ThrustingSimulation` only.
    """
    noisy = float(simulation.options.noise != "none")
    link = MicrowaveLink() if noisy else MicrowaveLink(0.0, 0.0, 0.0, 0.0)
    paths, electrons, off_axis = (
        _at(np.asarray(part).T, TICKS).T for part in _link_geometry(day.orbits, day.attitudes)
    )
    phases, clocks = jax.device_get(
        eqx.filter_jit(MicrowaveLink.measure)(link, paths, electrons, off_axis, simulation.key(day.start, 12))
    )
    environment = environment_at(day.start, DAILY.time, simulation.rotation)
    forces = simulation.surface_forces_of(day.orbits[:, 0], environment)
    camera = StarHeads.nominal(2 if day.names == ("A", "B") else 3, 30e-6 * noisy)
    satellites = []
    for index, (orbit, attitude, clock) in enumerate(zip(day.orbits, day.attitudes, clocks, strict=True)):
        time, calibration = TICKS + clock, day.accelerometers[index]
        smooth = [force for force in forces[index] if not isinstance(force, Thrust)]
        sensed = np.asarray(_motion(smooth, orbit, attitude, environment, noisy * _CENTER_OF_MASS))
        motion = _at(sensed, time + FILTER_DELAY - tag_delay(day.names[index]))
        calibration = dataclasses.replace(calibration, bias=_at(np.asarray(calibration.bias), time))
        linear = RawAccelerometer(calibration, Servo(position_noise=1e-13 * noisy), 10 * noisy)
        firings = firings_of(simulation, day.start, index)
        readings = _read_accelerometer(
            linear, motion, firings, np.array(noisy), simulation.key(day.start, 13 + index)
        )
        frames = time[::STAR_STRIDE]
        bodies = np.stack([environment.bodies[body] - orbit[:, :3] for body in ("sun", "moon")], axis=1)
        heads = eqx.filter_jit(StarHeads.measure)(
            camera, _at(attitude, frames), _at(bodies, frames), simulation.key(day.start, 15 + index)
        )
        epochs = time[::GPS_STRIDE]
        gps = read_gps(
            _at(orbit[:, :3], epochs),
            _at(attitude, epochs),
            epochs + (day.start - simulation.start),
            clock[::GPS_STRIDE],
            np.array(noisy),
            simulation.key(day.start, 19 + index),
        )
        parts = jax.device_get((readings, firings, *heads, camera.mountings, *gps))
        satellites.append(RawSatellite(phases[index], clock, *parts))
    return satellites
