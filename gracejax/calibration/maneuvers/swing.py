"""What the swing of a center-of-mass maneuver tells by itself: the inertia, and the accelerometer's time offset.

The rods' torque is known. The angular channels see the acceleration that it gives, and the cameras see the angle.
"""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from gracejax.calibration.maneuvers.angular_motion import Motion, finely
from gracejax.calibration.maneuvers.attitude_fit import known_torque
from gracejax.calibration.maneuvers.center_of_mass import OFF_DIAGONAL, filtered_rows
from gracejax.calibration.maneuvers.fitting import NO_BETTER_THAN_STATED, fit
from gracejax.calibration.response import delayed
from gracejax.dynamics.attitude.rigid_body import angular_acceleration
from gracejax.frames import quaternion
from gracejax.sensors.angular_accelerometer import sensed_angular_acceleration
from gracejax.sensors.maneuver_records import CAMERA_SIGMA, RATE, CenterOfMassRecords, angular_channels

CHANNEL_SCALE_SIGMA = 0.05  # of the angular channels; Wang (2003) found 0.96
_LINE, _DRIFT = (
    2,
    6,
)  # polynomial terms: of the channels' bias, and of the turn by torques that are not modeled
_STEPS = 4
_TRIALS = np.linspace(-0.5, 0.5, 25)[1:]  # time offsets, in periods


class Swing(NamedTuple):
    """The result of `fit_swing`."""

    inertia: Float[Array, "3 3"]
    inertia_root: Float[Array, "6 column"]
    """A root of the covariance of the moments (relative), and of the products yz, xz and xy (kg m^2)."""
    time_offset: Float[Array, ""]
    """The seconds to add to the accelerometer's time tags."""
    time_offset_sigma: Float[Array, ""]


def _tensor(inertia: ArrayLike, change: Array) -> Array:
    return inertia * jnp.exp(jnp.diag(change[:3])) + OFF_DIAGONAL @ change[3:]


def _polynomial(count: int, terms: Array) -> Array:
    coefficients = terms.reshape(-1, 3)
    return jnp.matmul(
        np.polynomial.legendre.legvander(np.linspace(-1, 1, count), len(coefficients) - 1), coefficients
    )


def _integral(values: Array) -> Array:
    return (jnp.cumsum(values, axis=0) - values / 2) / RATE


def _best_trial(records: CenterOfMassRecords, motion: Motion, period: ArrayLike) -> Array:
    """The time offset within half a period at which the angular channels correlate best with the modeled swing."""
    usable = jnp.all(records.usable, axis=2, keepdims=True)
    mean = jnp.sum(usable * records.angular_acceleration, axis=1, keepdims=True) / usable.sum(
        axis=1, keepdims=True
    )
    weighted = usable * (records.angular_acceleration - mean) / angular_channels().level ** 2

    def correlation(offset: Array) -> Array:
        return jnp.sum(
            weighted.swapaxes(0, 1) * delayed(motion.acceleration.swapaxes(0, 1), -offset, 1 / RATE)
        )

    trials = period * _TRIALS
    return trials[jnp.argmax(jax.lax.map(correlation, trials))]


@jax.jit
def fit_swing(
    records: CenterOfMassRecords,
    motion: Motion,
    inertia: Float[ArrayLike, "3 3"],
    period: ArrayLike,
    inertia_sigma: Float[ArrayLike, "6"],
    has_offset: float | Array,
) -> Swing:
    """Fit the inertia and, if it `has_offset`, the accelerometer's time offset against the rods.

    `motion` is that of the dynamics with the given `inertia`, and `inertia_sigma` is the prior in the order of
    `Swing.inertia_root`. Angular channels that hold only zeros do not count.
    """
    priors = jnp.r_[inertia_sigma, np.full(3, CHANNEL_SCALE_SIGMA), period] * np.sqrt(len(records.usable))
    density = angular_channels().asd(jnp.reshape(1 / period, 1))[:, 0] ** 2

    def residual(shared: Array, own: Array, datum: Any) -> list[Array]:
        path, one = datum
        tensor, count = _tensor(inertia, shared[:6]), len(path.rate)
        torque = known_torque(tensor, path.attitude, finely(one.drive, count))
        turning = angular_acceleration(tensor, path.rate, torque)

        sensed = delayed(sensed_angular_acceleration(path.rate, turning), -has_offset * shared[9], 1 / RATE)
        misfit = one.angular_acceleration - (1 + shared[6:9]) * sensed - _polynomial(count, own[: 3 * _LINE])
        usable = jnp.all(one.usable, axis=1, keepdims=True) & jnp.any(one.angular_acceleration != 0)
        channels = filtered_rows(misfit, jnp.broadcast_to(usable, misfit.shape), density)

        turn = quaternion.multiply(quaternion.conjugate(path.attitude[::RATE]), one.cameras.attitude)
        swing = _integral(_integral(turning - path.acceleration))[::RATE]
        angles = quaternion.to_rotation_vector(turn) - swing - _polynomial(len(swing), own[3 * _LINE :])
        cameras = angles * jnp.any(one.cameras.seen, axis=1)[:, None] / CAMERA_SIGMA
        return [*channels, cameras.ravel(), jnp.r_[shared / priors, own]]

    start = jnp.zeros(10).at[9].set(has_offset * _best_trial(records, motion, period))
    own = jnp.zeros((len(records.usable), 3 * (_LINE + _DRIFT)))
    limits = np.array([[limit] * 4 + [1] for limit in NO_BETTER_THAN_STATED])
    found = fit(residual, start, own, (motion, records), _STEPS, limits)
    root, sigma = jnp.asarray(found.last_step.root), jnp.asarray(found.last_step.sigma)
    return Swing(
        _tensor(inertia, found.shared[:6]), root[:6], has_offset * found.shared[9], has_offset * sigma[9]
    )


def with_time_offset(records: CenterOfMassRecords, offset: float) -> CenterOfMassRecords:
    """The records with these seconds added to the accelerometer's time tags."""
    time = np.arange(records.usable.shape[1]) / RATE

    def moved(values: Any, beyond: float | None = None) -> np.ndarray:
        series = np.asarray(values, float)
        return np.apply_along_axis(lambda own: np.interp(time, time + offset, own, beyond, beyond), 1, series)

    return dataclasses.replace(
        records,
        acceleration=moved(records.acceleration),
        usable=moved(records.usable, 0) == 1,
        angular_acceleration=moved(records.angular_acceleration),
    )
