"""Where and how to fly center-of-mass maneuvers, from the estimator's own normal matrix.

The prediction is for accelerometer noise alone, on a northbound pass of GRACE's orbit.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import lax
from jaxtyping import Array, ArrayLike, Float

from gracejax.calibration.maneuvers.angular_motion import Motion
from gracejax.calibration.maneuvers.center_of_mass import LINE, modeled, whitened
from gracejax.calibration.maneuvers.fitting import fit
from gracejax.data.constants import EARTH_ROTATION_RATE
from gracejax.dynamics import attitude as body
from gracejax.dynamics.attitude.magnetorquers import ROD_LIMIT, waveform
from gracejax.dynamics.attitude.rigid_body import GRACE_INERTIA
from gracejax.dynamics.pair import Pair
from gracejax.errors import InputError
from gracejax.frames import quaternion
from gracejax.frames.time import EpochLike
from gracejax.sensors.maneuver_records import RATE, upsampled
from gracejax.simulation.maneuvers.scene import facing, grace_pair, turning_rate

CAMERA_RATE_LIMIT = float(np.radians(0.1))
SHORTEST_PERIOD = 2.0  # s: its frequency is half the bandwidth of the estimator's filter
_STARTS, _STEPS = 3, 30


class Sites(NamedTuple):
    """Position, magnetic field and angular velocity at each second of a pass, in the SRF of the nominal attitude."""

    position: Float[Array, "... second 3"]
    field: Float[Array, "... second 3"]
    rate: Float[Array, "... second 3"]


def standard_four(longitude: float) -> list[tuple[int, float, float]]:
    """Roll and pitch at the pole, and yaw and pitch at the equator, on passes that cross it at `longitude`."""
    pole = np.pi / 2, longitude + np.pi / 2
    return [(0, *pole), (1, *pole), (2, 0.0, longitude), (1, 0.0, longitude)]


def sites_at(
    epoch: EpochLike, latitude: Float[ArrayLike, " site"], longitude: Float[ArrayLike, " site"], duration: int
) -> Sites:
    """Passes whose middles lie over these places (rad), or as near as the orbit comes."""
    fixed, attitude, position, rate = _passes(latitude, longitude, np.arange(duration + 1) - duration / 2)
    return Sites(position, jax.jit(quaternion.to_body)(attitude, body.igrf(epoch, fixed)), rate)


@jax.jit
def _passes(latitude: ArrayLike, longitude: ArrayLike, time: ArrayLike) -> tuple[Array, ...]:
    """Earth-fixed position and attitude, and position and rate in the SRF."""
    nominal = grace_pair()
    phase = jnp.arcsin(jnp.clip(jnp.sin(latitude) / jnp.sin(nominal.inclination), -1, 1))
    node = longitude - jnp.arctan2(jnp.cos(nominal.inclination) * jnp.sin(phase), jnp.cos(phase))

    def one(node: Any, phase: Array) -> tuple[Array, ...]:
        pair = Pair(nominal.altitude, nominal.inclination, nominal.separation, node=node, phase=phase)
        states = pair.states(time)
        attitude, earth = (
            facing(states)[0],
            quaternion.from_rotation_vector(jnp.outer(time, jnp.array([0, 0, EARTH_ROTATION_RATE]))),
        )
        return (
            quaternion.to_body(earth, states[0, :, :3]),
            quaternion.multiply(quaternion.conjugate(earth), attitude),
            quaternion.to_body(attitude, states[0, :, :3]),
            turning_rate(states[0], attitude),
        )

    return jax.vmap(one)(node, phase)


def _prediction(
    sites: Sites, axes: Array, period: ArrayLike, amplitude: ArrayLike, inertia: ArrayLike
) -> tuple[Float[Array, "3"], Float[Array, ""]]:
    """The sigmas (m) from these maneuvers together, and the fastest turn (rad/s) in them."""

    def swing(site: Sites, axis: Array) -> tuple[Motion, Array]:
        position, field, rate = (upsampled(values, RATE) for values in site)
        strength = amplitude * waveform(jnp.arange(len(field)) / RATE, period)
        torque = body.magnetic_torque(strength[:, None] * body.commanded_dipole(field, axis), field)
        acceleration = body.angular_acceleration(inertia, jnp.zeros(3), torque)
        rate += jnp.cumsum(acceleration, axis=0) / RATE
        return Motion(jnp.array([1.0, 0, 0, 0]), rate, acceleration, jnp.zeros(3)), position

    def residual(offset: Array, line: Array, datum: Any) -> list[Array]:
        return whitened(-modeled(offset, line, *datum), True, period)

    motion, position = jax.vmap(swing)(sites, axes)
    sigma = fit(residual, jnp.zeros(3), jnp.zeros((len(axes), LINE)), (motion, position)).last_step.sigma
    return jnp.asarray(sigma), jnp.linalg.norm(motion.rate, axis=-1).max()


@jax.jit
def predicted_sigmas(
    sites: Sites,
    axes: Float[ArrayLike, "set maneuver 3"],
    period: ArrayLike,
    amplitude: ArrayLike,
    inertia: ArrayLike,
) -> Float[Array, "set 3"]:
    """The offset's sigmas (m) from each set of maneuvers. The sites have the same two leading axes as `axes`."""
    return lax.map(lambda each: _prediction(each[0], each[1], period, amplitude, inertia)[0], (sites, axes))


def error_map(
    epoch: EpochLike,
    latitude: Float[np.ndarray, " latitude"],
    longitude: Float[np.ndarray, " longitude"],
    period: float = 12.0,
    amplitude: float = ROD_LIMIT,
    duration: int = 180,
    inertia: Float[ArrayLike, "3 3"] = GRACE_INERTIA,
) -> Float[np.ndarray, "3 latitude longitude 3"]:
    """The predicted sigmas (m) of the offset's x, y and z from one maneuver over each place of a grid.

    The first axis of the result runs over a roll, a pitch and a yaw maneuver. Latitudes and longitudes are in
    radians, `period` and `duration` in seconds, and `amplitude` in A m^2. `epoch` dates the geomagnetic field. Only
    the accelerometer's noise is counted.
    """
    rows = []
    for parallel in latitude:
        sites = sites_at(epoch, np.full(len(longitude), parallel), longitude, duration)
        alone = jax.tree.map(lambda values: np.asarray(values)[:, None], sites)
        axes = (np.tile(axis, (len(longitude), 1, 1)) for axis in np.eye(3))
        rows.append([predicted_sigmas(alone, each, period, amplitude, inertia) for each in axes])
    return np.array(rows).swapaxes(0, 1)


@dataclass(frozen=True)
class Tuning:
    """The best period (s) and amplitude (A m^2) that keep to the limits, with the offset's sigmas (m) for them."""

    period: float
    amplitude: float
    sigma: Float[np.ndarray, "3"]
    rate: float
    """The fastest turn, with that of the orbit (rad/s)."""
    steps: Float[np.ndarray, "step start 6"]
    """Period, amplitude, rate and the three sigmas on the way from each start."""


def tune_maneuvers(
    epoch: EpochLike,
    maneuvers: Sequence[tuple[int, float, float]],
    duration: int = 180,
    max_dipole: float = ROD_LIMIT,
    max_rate: float = CAMERA_RATE_LIMIT,
    inertia: Float[ArrayLike, "3 3"] = GRACE_INERTIA,
) -> Tuning:
    """Find the rods' period and amplitude that give the least sum of the offset's variances, by gradient descent.

    Each maneuver is its axis (0 to 2), and its latitude and longitude in radians. `max_dipole` (A m^2) bounds the
    amplitude, and `max_rate` (rad/s) is the fastest turn that the cameras can follow. The result has `period` (s),
    `amplitude` and the offset's `sigma` (m). Part cycles at the end of a maneuver ripple the objective, so the
    descent starts from several periods.
    """
    axis, latitude, longitude = np.transpose(maneuvers)
    sites = sites_at(epoch, latitude, longitude, duration)
    orbital = float(np.linalg.norm(sites.rate, axis=-1).max())
    bounds = np.log([[SHORTEST_PERIOD, 1e-3 * max_dipole], [duration / 3, max_dipole]])
    steps = np.asarray(_descend(sites, np.eye(3)[axis.astype(int)], bounds, orbital, max_rate, inertia))
    allowed = steps[steps[..., 2] <= max_rate]
    if not len(allowed):
        raise InputError(
            f"No maneuver keeps under {np.degrees(max_rate):.4g} deg/s: the orbit alone turns the satellite at "
            f"{np.degrees(orbital):.4g} deg/s. Allow more."
        )
    period, amplitude, rate, *sigma = allowed[np.argmin(np.sum(allowed[:, 3:] ** 2, axis=1))].tolist()
    return Tuning(period, min(amplitude, max_dipole), np.array(sigma), rate, steps)


@jax.jit
def _descend(
    sites: Sites, axes: Array, bounds: Array, orbital: Array, max_rate: Array, inertia: Array
) -> Array:
    optimizer = optax.adam(optax.exponential_decay(0.3, _STEPS, 0.02), b1=0.5, b2=0.9)

    def loss(logarithms: Array) -> tuple[Array, Array]:
        period, amplitude = jnp.exp(logarithms)
        sigma, rate = _prediction(sites, axes, period, amplitude, inertia)
        excess = jnp.log(jnp.maximum((rate - orbital) / jnp.abs(max_rate - orbital), 1))
        return jnp.log(sigma @ sigma) + 4 * excess, jnp.r_[period, amplitude, rate, sigma]

    def step(carry: Any, _: None) -> tuple[Any, Array]:
        gradient, figures = jax.jacfwd(loss, has_aux=True)(carry[0])
        change, state = optimizer.update(gradient, carry[1])
        return (jnp.clip(carry[0] + change, *bounds), state), figures

    def descend(fraction: Array) -> Array:
        start = jnp.array([bounds[0, 0] + fraction * (bounds[1, 0] - bounds[0, 0]), bounds[1, 1] - np.log(2)])
        return lax.scan(step, (start, optimizer.init(start)), length=_STEPS)[1]

    return lax.map(descend, jnp.linspace(0.2, 0.7, _STARTS)).swapaxes(0, 1)
