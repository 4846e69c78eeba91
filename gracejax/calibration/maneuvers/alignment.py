"""How the star cameras are turned against each other and against the accelerometer (Wang 2003).

A head's misalignment is a small turn about its own axes, from where its mounting says that it is.
"""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from gracejax.calibration.maneuvers.angular_motion import windows
from gracejax.calibration.maneuvers.fitting import Fit, fit
from gracejax.calibration.maneuvers.swing import CHANNEL_SCALE_SIGMA
from gracejax.calibration.response import delayed
from gracejax.estimation.block import VARIANCE_LIMITS
from gracejax.estimation.whitening import Whitening
from gracejax.frames import quaternion
from gracejax.sensors.angular_accelerometer import sensed_angular_acceleration
from gracejax.sensors.maneuver_records import CAMERA_SIGMA, AlignmentRecords, Cameras, angular_channels
from gracejax.signal.crn import crn_taps
from gracejax.signal.noise import autocovariance

_TAPS = crn_taps(0.01, 141.0, 1.0)
_STRIDE = 20  # s between the filtered samples
# These keep the system regular where the data say nothing.
_ANGLE_PRIOR = 1.0  # rad
_TIME_PRIOR = 30.0  # s
_PRIORS = np.repeat([_ANGLE_PRIOR, CHANNEL_SCALE_SIGMA, _TIME_PRIOR], [3, 3, 1])


class Alignment(eqx.Module):
    """How one satellite's star cameras are turned against each other and the accelerometer, in radians."""

    relative: Float[Array, "... other 3"]
    """The first head's misalignment less each other head's, both in the first one's axes."""
    relative_sigma: Float[Array, "... other 3"]
    angles: Float[Array, "... 3"]
    """Roll, pitch and yaw from the accelerometer's axes to the SRF as the first head gives it."""
    angle_sigma: Float[Array, "... 3"]
    scale: Float[Array, "... 3"]
    """The scale of each angular channel, as reading over truth."""
    scale_sigma: Float[Array, "... 3"]
    time_offset: Float[Array, "..."]
    """The seconds to add to the accelerometer's time tags, to agree with the cameras."""
    time_offset_sigma: Float[Array, "..."]
    compared: Float[Array, "... 2 maneuver epoch 3"]
    """The filtered angular acceleration (rad/s^2) by the cameras and by the accelerometer, less its bias."""

    @property
    def combinations(self) -> Float[np.ndarray, "... 3"]:
        """Wang's a1, a2 and a3 of the first two heads."""
        return np.asarray(self.relative)[..., 0, [1, 2, 0]] * np.array([1, 1, -1])


def camera_combinations(misalignments: Float[ArrayLike, "... 2 3"]) -> Float[np.ndarray, "... 3"]:
    """The three combinations of their six misalignment angles that GRACE's two heads determine, to first order."""
    first, second = np.moveaxis(np.asarray(misalignments), (-2, -1), (0, 1))
    return np.stack([first[1] - second[2], first[2] + second[1], second[0] - first[0]], axis=-1)


@jax.jit
def head_misalignments(
    angles: Float[ArrayLike, "3"], relative: Float[ArrayLike, "other 3"], mountings: Float[Array, "head 4"]
) -> Float[Array, "head 3"]:
    """Each head's misalignment (rad) about its own axes, from the `angles` and `relative` of an `Alignment`."""
    in_srf = angles - jnp.pad(quaternion.to_body(mountings[0], relative), ((1, 0), (0, 0)))
    return quaternion.to_inertial(mountings, in_srf)


def _between_cameras(cameras: Cameras, mountings: Array) -> tuple[Array, Array]:
    heads, seen = (jnp.reshape(v, (-1, *v.shape[2:])) for v in (cameras.heads, cameras.seen))

    def against_first(head: Array, both: Array, mounting: Array) -> tuple[Array, Array]:
        observed = quaternion.multiply(quaternion.conjugate(head), heads[:, 0])
        nominal = quaternion.multiply(mounting, quaternion.conjugate(mountings[0]))

        def residual(angles: Array, _own: Array, _data: None) -> list[Array]:
            modeled = quaternion.multiply(nominal, quaternion.from_rotation_vector(angles))
            misfit = quaternion.to_rotation_vector(
                quaternion.multiply(quaternion.conjugate(modeled), observed)
            )
            return [*(both * misfit.T / CAMERA_SIGMA), angles / _ANGLE_PRIOR]

        found = fit(residual, jnp.zeros(3), jnp.zeros((1, 0)), None, 2, VARIANCE_LIMITS)
        return found.shared, jnp.asarray(found.last_step.sigma)

    if len(mountings) == 1:
        return jnp.zeros((0, 3)), jnp.zeros((0, 3))
    return jax.vmap(against_first, (1, 1, 0))(heads[:, 1:], seen[:, 1:] & seen[:, :1], mountings[1:])


def _filtered_noise(frequency: Array) -> Array:
    lags = np.arange(_TAPS.shape[1]) - _TAPS.shape[1] // 2
    cameras = np.sqrt(2) * CAMERA_SIGMA * (2 * np.pi * frequency) ** 2
    gain = jnp.abs(jnp.cos(2 * np.pi * frequency[:, None] * lags) @ _TAPS[0])
    return jnp.hypot(angular_channels().asd(frequency), cameras) * gain


def _against_accelerometer(attitude: Array, records: AlignmentRecords) -> tuple[Fit, Array]:
    """Fit the turn, the scales and the time offset of the angular channels.

    The cameras are the regressor, being less noisy at 4 mHz.
    """

    def filtered(q: Array, readings: Any, valid: Any) -> tuple[Array, ...]:
        q, readings, valid = (
            windows(v, _TAPS.shape[1])[::_STRIDE] for v in (quaternion.continuous(q), readings, valid)
        )
        value, *derivatives = jnp.einsum("etq,ft->feq", q, _TAPS)
        rate, acceleration = (quaternion.angular_velocity(value, each) for each in derivatives)
        return rate, acceleration, readings, valid.all(axis=1).astype(float)

    valid = records.usable & jnp.any(records.cameras.seen, axis=-1)
    rate, acceleration, stretches, weight = jax.vmap(filtered)(attitude, records.angular_acceleration, valid)
    lagged = autocovariance(_filtered_noise, weight.shape[1] * _STRIDE, 1.0)[:, ::_STRIDE]
    whitening = jax.vmap(jax.vmap(Whitening, (None, 0)), (0, None))(lagged, weight)

    def readings(unknowns: Array) -> Array:
        """The offset moves the filter, whose taps die away at both ends. So it needs no samples beyond a stretch."""
        taps = delayed(_TAPS[0], -unknowns[6], 1.0)
        return jnp.einsum("meta,t->mea", stretches, taps * _TAPS[0].sum() / taps.sum())

    def sensed(unknowns: Array) -> Array:
        turn = quaternion.from_rotation_vector(unknowns[:3])
        own_axes = (quaternion.to_inertial(turn, values) for values in (rate, acceleration))
        return (1 + unknowns[3:6]) * sensed_angular_acceleration(*own_axes)

    def residual(unknowns: Array, biases: Array, _data: None) -> list[Array]:
        misfit = jnp.moveaxis(readings(unknowns) - biases.reshape(-1, 1, 3) - sensed(unknowns), 2, 0)
        rows = jax.vmap(jax.vmap(Whitening.__call__))(whitening, misfit[..., None])
        priors = unknowns / _PRIORS, biases
        return [*rows.reshape(3, -1), jnp.concatenate(priors)]

    # One block, so that each axis has one variance factor over all the maneuvers; that of the priors stays.
    limits = np.array([[low] * 3 + [1] for low in VARIANCE_LIMITS])
    found = fit(residual, jnp.zeros(len(_PRIORS)), jnp.zeros((1, 3 * len(weight))), None, 4, limits)
    compared = jnp.stack([sensed(found.shared), readings(found.shared) - found.own.reshape(-1, 1, 3)])
    return found, compared * weight[..., None]


@jax.jit
def estimate_alignment(records: AlignmentRecords) -> Alignment:
    """Estimate how one satellite's star cameras are aligned, from its periodic K-band maneuvers.

    The result has `relative`, the first head's misalignment less each other head's, and `angles`, the roll, pitch
    and yaw from the accelerometer's axes to the SRF. Both are in radians, with `relative_sigma` and `angle_sigma`.
    `time_offset` is what to add to the accelerometer's time tags, in seconds. This function works under `vmap`.
    """
    cameras, mountings = records.cameras, jnp.asarray(records.cameras.mountings)[0]
    relative, relative_sigma = _between_cameras(cameras, mountings)
    # With the heads brought to agree, the merged attitude does not jump when one of them goes blind.
    turns = quaternion.from_rotation_vector(-head_misalignments(jnp.zeros(3), relative, mountings))
    attitude = Cameras.merged(cameras.heads, cameras.seen, quaternion.multiply(turns, mountings)).attitude
    found, compared = _against_accelerometer(jnp.asarray(attitude), records)
    values, sigma = found.shared, jnp.asarray(found.last_step.sigma)
    return Alignment(
        relative=relative,
        relative_sigma=relative_sigma,
        angles=values[:3],
        angle_sigma=sigma[:3],
        scale=1 + values[3:6],
        scale_sigma=sigma[3:6],
        time_offset=values[6],
        time_offset_sigma=sigma[6],
        compared=compared,
    )
