"""The three sources of the angular motion that a center-of-mass estimate needs (Wang 2003)."""

from typing import Literal, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float

from gracejax.calibration.maneuvers.attitude_fit import Trajectory, fit_attitude, known_torque
from gracejax.calibration.maneuvers.fitting import fit
from gracejax.dynamics.attitude import magnetic_torque
from gracejax.dynamics.attitude.rigid_body import angular_acceleration
from gracejax.frames import quaternion
from gracejax.frames.satellite import unit
from gracejax.sensors.maneuver_records import (
    RATE,
    Cameras,
    CenterOfMassRecords,
    Drive,
    angular_channels,
    upsampled,
)
from gracejax.signal.crn import crn_taps, with_quadratic_fit

Source = Literal["rde", "fde", "direct"]
_TAPS = with_quadratic_fit(crn_taps(0.15, 21.0, 1.0, 3), 1.0)
_PRIOR = np.array([0.1, 0.1, 0.1, 1.0, 1.0])[
    :, None
]  # of the inverse inertia and of a line: loose, in SI units


class Motion(NamedTuple):
    """A satellite's attitude, angular velocity and angular acceleration in the SRF, at the accelerometer's epochs."""

    attitude: Float[Array, "... sample 4"]
    rate: Float[Array, "... sample 3"]
    acceleration: Float[Array, "... sample 3"]
    noise: Float[Array, "... 3"]
    """The noise of the acceleration at the maneuver's frequency, in rad/s^2/sqrt(Hz); zero if it is modeled."""


def finely(drive: Drive, count: int) -> Drive:
    """The drive, interpolated to `count` epochs over the same time."""
    return jax.tree.map(lambda values: upsampled(values, (count - 1) // (len(values) - 1)), drive)


def dynamic_motion(path: Trajectory, drive: Drive, inertia: Float[ArrayLike, "3 3"], count: int) -> Motion:
    """Euler's equations at `count` epochs along a fitted trajectory."""
    attitude, rate = (upsampled(values, (count - 1) // (len(values) - 1)) for values in path)
    torque = known_torque(inertia, unit(attitude), finely(drive, count))
    return Motion(unit(attitude), rate, angular_acceleration(inertia, rate, torque), jnp.zeros(3))


def windows(values: Array, length: int) -> Array:
    """Each stretch of `length` samples, along a new second axis."""
    return values[np.arange(len(values) - length + 1)[:, None] + np.arange(length)]


def _kinematics(cameras: Cameras) -> tuple[Array, Array]:
    """Attitude and rate at `RATE`."""
    attitude, length = quaternion.continuous(cameras.attitude), _TAPS.shape[1]
    value, first = jnp.einsum("etq,ft->feq", windows(attitude, length), _TAPS[:2])
    valid = windows(jnp.any(cameras.seen, axis=1), length).all(axis=1)
    rate = quaternion.angular_velocity(value, first)
    rate = jnp.where(valid[:, None], rate, valid @ rate / jnp.maximum(valid.sum(), 1))
    rate = upsampled(jnp.pad(rate, ((length // 2,) * 2, (0, 0)), "edge"), RATE)
    return unit(upsampled(attitude, RATE)), rate


def _in_step_with(
    torque: Float[Array, "sample 3"],
    measured: Float[Array, "sample 3"],
    valid: Bool[Array, " sample"],
    sigma: Float[ArrayLike, "3"],
) -> Float[Array, "sample 3"]:
    """The part of a measured acceleration that follows the rods' torque, whatever the inertia.

    The measurements are noisier than the motion. As regressors they would draw the offset towards zero, so the
    torque serves as an instrumental variable.
    """
    line = np.vander(np.linspace(-1, 1, len(measured)), 2)
    columns = jnp.concatenate([torque, line], axis=1)

    def residual(gains: Array, _own: Array, _data: None) -> list[Array]:
        misfit = valid[:, None] * (measured - columns @ gains.reshape(5, 3)) / sigma
        return [misfit.ravel(), (gains.reshape(5, 3) / _PRIOR).ravel()]

    return torque @ fit(residual, jnp.zeros(15), jnp.zeros((1, 0)), None).shared.reshape(5, 3)[:3]


def _rods(records: CenterOfMassRecords, attitude: Array) -> Array:
    drive = finely(records.drive, len(attitude))
    return magnetic_torque(drive.dipole, drive.field(attitude))


@jax.jit
@jax.vmap
def _direct(records: CenterOfMassRecords, frequency: Array) -> Motion:
    attitude, rate = _kinematics(records.cameras)
    noise = angular_channels().asd(frequency[None])[:, 0]
    acceleration = _in_step_with(
        _rods(records, attitude),
        jnp.asarray(records.angular_acceleration),
        jnp.all(records.usable, axis=1),
        noise * np.sqrt(RATE / 2),
    )
    return Motion(attitude, rate if records.gyro is None else jnp.asarray(records.gyro), acceleration, noise)


@jax.jit
def _dynamic(paths: Trajectory, records: CenterOfMassRecords, inertia: ArrayLike) -> Motion:
    return jax.vmap(dynamic_motion, (0, 0, None, None))(
        paths, records.drive, inertia, records.usable.shape[1]
    )


def angular_motion(
    records: CenterOfMassRecords, source: Source, inertia: Float[ArrayLike, "3 3"], period: ArrayLike
) -> Motion:
    """The angular motion in each maneuver, from the given `source`.

    `rde` and `fde` fit the dynamics to the cameras. `direct` takes the accelerometer's angular channels, and the
    gyroscope if there is one.
    """
    if source == "direct":
        return _direct(records, jnp.full(len(records.usable), 1 / period))
    path = fit_attitude(
        records.cameras, records.drive, inertia, form="full" if source == "fde" else "residual"
    )
    return _dynamic(path, records, inertia)
