"""Where the proof mass lies from the center of mass: ASSEST, ASCFEST and ASCREST (Wang 2003)."""

import dataclasses
import functools
from typing import Any, Literal, get_args

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Float

from gracejax.calibration.maneuvers import attitude_fit
from gracejax.calibration.maneuvers.angular_motion import (
    Motion,
    Source,
    angular_motion,
    dynamic_motion,
    finely,
)
from gracejax.calibration.maneuvers.attitude_fit import Form, known_torque
from gracejax.calibration.maneuvers.fitting import NO_BETTER_THAN_STATED, Fit, fit, sensitivities
from gracejax.dynamics.attitude.rigid_body import GRACE_INERTIA, angular_acceleration
from gracejax.errors import InputError
from gracejax.frames import quaternion
from gracejax.sensors import Accelerometer
from gracejax.sensors.maneuver_records import RATE, CenterOfMassRecords
from gracejax.sensors.servo import offset_acceleration
from gracejax.signal.crn import crn_taps

Algorithm = Literal["ascrest", "ascfest", "assest"]
_DECIMATION = 5  # to 2 Hz, at which the noise behind the filter is white again
_TAPS = crn_taps(1.0, 10.1)[0]
OFF_DIAGONAL = np.abs(np.cross(np.eye(3)[:, None], np.eye(3)))  # places yz, xz and xy in a tensor
LINE = 6  # parameters: bias and drift of each axis
# What is held fixed though it is uncertain, with its sigma about each axis: relative, in rad, kg m^2 and T.
CONSIDERED = {
    "accelerometer_scale": 0.01,
    "accelerometer_alignment": 1e-4,
    "moments_of_inertia": 0.01,
    "products_of_inertia": 0.1,
    "field": 150e-9,
    "rod_alignment": np.radians(0.06),
    "magnetometer_alignment": np.radians(3.5) / np.sqrt(3),
}


class CenterOfMass(eqx.Module):
    """An estimate of the proof mass's offset, and the angular motion that it rests on."""

    fit: Fit
    """The fit. Each maneuver's own parameters are its line and then any initial state; its first groups are x, y, z.
    """
    motion: Motion

    @property
    def offset(self) -> Float[Array, "... 3"]:
        """The offset from the center of mass to the proof mass, in the SRF (m)."""
        return self.fit.shared

    @property
    def sigma(self) -> Float[Array, "... 3"]:
        """The offset's standard deviation (m) from the noise alone. `consider` gives the rest."""
        return jnp.asarray(self.fit.last_step.sigma)


def low_pass(values: Float[Array, "sample 3"]) -> Float[Array, "epoch 3"]:
    """Readings at 10 Hz, smoothed to 1 Hz and decimated. They are taken as zero beyond their ends."""
    count, block = -(-len(values) // _DECIMATION), len(_TAPS) - 1
    blocks = -(-len(values) // block)
    padded = jnp.pad(values, ((block // 2, (blocks + 1) * block - block // 2 - len(values)), (0, 0)))
    # The outputs of one block need it and the next, so the filter is two small matrix products.
    matrix = np.array([np.pad(_TAPS, (lag, block - 1 - lag)) for lag in range(0, block, _DECIMATION)])
    early, late = (
        jnp.einsum("os,bsa->boa", half, padded.reshape(-1, block, 3)) for half in np.hsplit(matrix, 2)
    )
    return (early[:-1] + late[1:]).reshape(-1, 3)[:count]


def modeled(offset: Array, line: Array, motion: Motion, position: ArrayLike) -> Float[Array, "sample 3"]:
    """What the accelerometer should read. The line takes up its bias and the surface forces."""
    sensed = offset_acceleration(
        offset, quaternion.to_body(motion.attitude, position), motion.rate, motion.acceleration
    )
    return sensed + np.vander(np.linspace(-1, 1, len(sensed)), 2) @ line.reshape(2, 3)


def filtered_rows(
    misfit: Float[ArrayLike, "sample 3"], usable: Bool[ArrayLike, "sample 3"], density: Float[ArrayLike, "3"]
) -> list[Array]:
    """The low-passed rows of each axis, for white noise of this power density."""
    smooth = low_pass(jnp.where(usable, misfit, 0))
    return list((smooth / jnp.sqrt(density * RATE / _DECIMATION / 2)).T)


def whitened(
    misfit: Float[ArrayLike, "sample 3"],
    usable: Bool[ArrayLike, "sample 3"],
    period: ArrayLike,
    more: ArrayLike = 0.0,
) -> list[Array]:
    """The rows of each axis, weighted by the noise at the maneuver's frequency; `more` adds to its power density.

    Filtering the misfit treats readings and model alike, so neither the filter nor a cut biases the offset.
    """
    density = Accelerometer().asd(jnp.reshape(1 / period, 1))[:, 0] ** 2 + more
    return filtered_rows(misfit, usable, density)


def _accelerometer_rows(
    offset: Array, line: Array, motion: Motion, records: CenterOfMassRecords, period: ArrayLike
) -> list[Array]:
    position = finely(records.drive, len(motion.rate)).position
    misfit = records.acceleration - modeled(offset, line, motion, jnp.asarray(position))
    # A measured angular acceleration brings its own noise, in proportion to the lever arm.
    lever = jnp.cross(jnp.eye(3), lax.stop_gradient(offset))
    return whitened(misfit, records.usable, period, motion.noise**2 @ lever**2)


@jax.jit
def _separately(records: CenterOfMassRecords, motion: Motion, period: ArrayLike) -> Fit:
    def residual(offset: Array, line: Array, datum: Any) -> list[Array]:
        return _accelerometer_rows(offset, line, datum[0], datum[1], period)

    lines = jnp.zeros((len(records.usable), LINE))
    return fit(residual, jnp.zeros(3), lines, (motion, records), 3, NO_BETTER_THAN_STATED)


@functools.partial(jax.jit, static_argnames="form")
def _jointly(
    records: CenterOfMassRecords, inertia: ArrayLike, period: ArrayLike, *, form: Form
) -> CenterOfMass:
    def moved(own: Array, one: CenterOfMassRecords) -> tuple[Motion, Array]:
        path = attitude_fit.trajectory(own[LINE:], one.cameras, one.drive, inertia)
        motion = dynamic_motion(path, one.drive, inertia, len(one.usable))
        return motion, attitude_fit.camera_rows(path, one.cameras, form)

    def residual(offset: Array, own: Array, one: CenterOfMassRecords) -> list[Array]:
        motion, cameras = moved(own, one)
        return [*_accelerometer_rows(offset, own[:LINE], motion, one, period), cameras]

    own = jnp.zeros((len(records.usable), LINE + attitude_fit.state_size(form)))
    found = fit(residual, jnp.zeros(3), own, records, attitude_fit.STEPS, NO_BETTER_THAN_STATED)
    return CenterOfMass(found, jax.vmap(moved)(found.own, records)[0])


def estimate_center_of_mass(
    records: CenterOfMassRecords,
    algorithm: Algorithm = "ascrest",
    motion: Source = "rde",
    inertia: Float[ArrayLike, "3 3"] = GRACE_INERTIA,
    period: float | Float[Array, ""] = 12.0,
) -> CenterOfMass:
    """Estimate the offset of the proof mass from all the maneuvers of `records` together.

    The result has `offset` and its `sigma`, from the center of mass to the proof mass, in m in the SRF. `assest`
    first takes the angular motion from the source `motion`. `ascfest` and `ascrest` fit it with the offset, by its
    quaternion or by a small turn. `inertia` is in kg m^2, and `period` is that of the rods in seconds, which sets
    the weights of the axes. This function works under `jit` and `vmap`.
    """
    if algorithm not in get_args(Algorithm) or motion not in get_args(Source):
        raise InputError(
            f"There is no {algorithm!r} with {motion!r}. Choose among {get_args(Algorithm)} and {get_args(Source)}."
        )
    if algorithm == "assest":
        found = angular_motion(records, motion, inertia, period)
        return CenterOfMass(_separately(records, found, period), found)
    return _jointly(records, inertia, period, form="full" if algorithm == "ascfest" else "residual")


def consider(
    estimate: CenterOfMass,
    records: CenterOfMassRecords,
    inertia: Float[ArrayLike, "3 3"] = GRACE_INERTIA,
    period: float | Float[Array, ""] = 12.0,
) -> dict[str, Float[Array, "3 3"]]:
    """How errors in what was held fixed move an estimate of the center of mass, by the name of each source.

    Each matrix has the shift of the offset (m, in rows) for an error of one sigma about each axis (in columns). The
    sum of each matrix times its transpose adds to the covariance. Errors of the torques count only if the motion
    came from them, and those of the magnetometer only if the field came from it.
    """
    line, variance = estimate.fit.own[:, :LINE], estimate.fit.last_step.variance[:, :3]
    shifts = _consider(estimate.offset, line, variance, estimate.motion, records, inertia, period)
    return dict(zip(CONSIDERED, shifts, strict=True))


@jax.jit
def _consider(
    offset: Array,
    lines: Array,
    variance: ArrayLike,
    motions: Motion,
    records: CenterOfMassRecords,
    inertia: ArrayLike,
    period: ArrayLike,
) -> list[Array]:
    sigmas = np.array(list(CONSIDERED.values()))[:, None]

    def residual(offset: Array, line: Array, datum: Any, errors: Array) -> list[Array]:
        motion, one = datum
        scale, askew, moments, products, field, rods, magnetometer = errors.reshape(-1, 3) * sigmas
        drive = finely(one.drive, len(motion.rate))
        measured = drive.measured_field + field - jnp.cross(magnetometer, drive.measured_field)
        tensor = inertia * (1 + jnp.diag(moments)) + OFF_DIAGONAL @ products
        torque = known_torque(tensor, motion.attitude, dataclasses.replace(drive, measured_field=measured))
        turning = angular_acceleration(tensor, motion.rate, torque - jnp.cross(rods, torque))
        change = (turning - lax.stop_gradient(turning)) * (motion.noise == 0)
        # A scale error also acts on the bias and the surface forces, but the line takes that up.
        signal = lax.stop_gradient(modeled(offset, 0 * line, motion, jnp.asarray(drive.position)))
        readings = one.acceleration + scale * signal - jnp.cross(askew, signal)
        return _accelerometer_rows(
            offset,
            line,
            motion._replace(acceleration=motion.acceleration + change),
            dataclasses.replace(one, acceleration=readings),
            period,
        )

    shifts = sensitivities(
        residual, offset, lines, (motions, records), 3 * len(sigmas), jnp.asarray(variance)
    )
    return jnp.split(shifts, len(sigmas), axis=1)
