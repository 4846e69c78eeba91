"""The K-band antennas' phase centers: the periodic estimator, KSSEST and KSCFEST (Wang 2003)."""

import functools
from typing import Any, Literal, get_args

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from gracejax.calibration.maneuvers import attitude_fit
from gracejax.calibration.maneuvers.attitude_fit import Trajectory
from gracejax.calibration.maneuvers.fitting import Fit, fit, sensitivities
from gracejax.dynamics.attitude.rigid_body import GRACE_INERTIA
from gracejax.errors import InputError
from gracejax.frames import quaternion
from gracejax.frames.satellite import unit
from gracejax.sensors.antennas import MULTIPATH, antenna_ranging
from gracejax.sensors.maneuver_records import DRIVE_RATE, RANGING_STEP, PhaseCenterRecords

Algorithm = Literal["periodic", "kssest", "kscfest"]
_SIGMA = np.array([0.32e-6, 0.115e-6])  # of range and rate: 1 um/sqrt(Hz) up to 0.1 Hz
_QUARTIC = 5
_LENGTH_SIGMA = 1e-3  # m, of an x that is held fixed; assumed
_ORBIT_RATE_SIGMA = 1.1e-6  # m/s between the two in each drift maneuver: 1 mm once a revolution; assumed


class PhaseCenters(eqx.Module):
    """The phase centers of both antennas from their centers of mass, in m, in the SRF as the star cameras give it."""

    centers: Float[Array, "... 2 3"]
    sigma: Float[Array, "... 2 3"]
    """Their standard deviations, from the scatter of the residuals. That of an x which is held fixed is zero."""
    residual: Float[Array, "... maneuver epoch"]
    """The residuals of the range (m) in a periodic maneuver, or of its rate (m/s) in a drift."""
    fit: Fit
    motion: Trajectory
    """The attitude and rate in each maneuver of each satellite, at the epochs of the ranging."""


def boresight_error(
    true: Float[ArrayLike, "... 3"], found: Float[ArrayLike, "... 3"]
) -> Float[np.ndarray, "..."]:
    """The angle in radians between the directions of a true and an estimated phase center."""
    a, b = np.asarray(true), np.asarray(found)
    return np.arctan2(np.linalg.norm(np.cross(a, b), axis=-1), np.sum(a * b, axis=-1))


def _placed(unknowns: Array, length: ArrayLike) -> Float[Array, "2 3"]:
    """The phase centers from their unknowns. Two for each antenna are y and z, and three also change x."""
    change = unknowns.reshape(2, -1)
    return jnp.pad(change, ((0, 0), (3 - change.shape[1], 0))).at[:, 0].add(length)


def _usable(records: PhaseCenterRecords) -> Array:
    seen = jnp.any(records.cameras.seen[..., ::RANGING_STEP, :], axis=-1).all(axis=-2)
    return (seen | (records.drive is not None)) & records.usable


def _ranging_rows(
    centers: Array,
    quartic: Array,
    motion: Trajectory,
    one: PhaseCenterRecords,
    multipath: ArrayLike = 0.0,
) -> Array:
    """The whitened residuals: of the range if a quartic takes up its bias and the orbit error, else of its rate."""
    modeled = antenna_ranging(jnp.asarray(one.states), *motion, centers, jnp.ones(2) * multipath)
    misfit, column = one.ranging - modeled, 0 if len(quartic) else 1
    trend = np.vander(np.linspace(-1, 1, len(misfit)), len(quartic)) @ quartic
    return _usable(one) * (misfit[:, column] - trend) / _SIGMA[column]


def _at_ranging(path: Trajectory) -> Trajectory:
    attitude, rate = (values[..., :: RANGING_STEP * DRIVE_RATE, :] for values in path)
    return Trajectory(unit(attitude), rate)


def _result(found: Fit, length: ArrayLike, quartics: Array, motion: Trajectory, records: Any) -> PhaseCenters:
    # All maneuvers keep one weight: with weights of their own, mirrors would no longer cancel the multipath.
    centers = _placed(found.shared, length)
    rows = jax.vmap(_ranging_rows, (None, 0, 0, 0))(centers, quartics, motion, records)
    redundancy = jnp.maximum(_usable(records).sum() - quartics.size - len(found.shared), 1)
    scatter = jnp.sqrt(jnp.maximum(jnp.sum(rows**2) / redundancy, 1))
    sigma = _placed(scatter * found.last_step.sigma, 0.0)
    return PhaseCenters(centers, sigma, rows * _SIGMA[0 if quartics.size else 1], found, motion)


@functools.partial(jax.jit, static_argnames="unknowns")
def _separately(
    records: PhaseCenterRecords, path: Trajectory | None, length: Array, *, unknowns: int
) -> PhaseCenters:
    if path is None:
        attitude = jnp.asarray(records.cameras.attitude)[:, :, ::RANGING_STEP]
        motion = Trajectory(attitude, jnp.zeros_like(attitude[..., 1:]))
    else:
        motion = _at_ranging(path)

    def residual(shared: Array, quartic: Array, datum: Any) -> list[Array]:
        return [_ranging_rows(_placed(shared, length), quartic, *datum)]

    quartics = jnp.zeros((len(records.usable), _QUARTIC if path is None else 0))
    found = fit(residual, jnp.zeros(unknowns), quartics, (motion, records), 2)
    return _result(found, length, found.own, motion, records)


@functools.partial(jax.jit, static_argnames="unknowns")
def _jointly(
    records: PhaseCenterRecords, inertia: ArrayLike, length: Array, *, unknowns: int
) -> PhaseCenters:
    def paths(states: Array, one: PhaseCenterRecords) -> Trajectory:
        assert one.drive is not None
        both = jax.vmap(attitude_fit.trajectory, (0, 0, 0, None))
        return both(states.reshape(2, -1), one.cameras, one.drive, inertia)

    def residual(shared: Array, states: Array, one: PhaseCenterRecords) -> list[Array]:
        path = paths(states, one)
        cameras = jax.vmap(functools.partial(attitude_fit.camera_rows, form="full"))(path, one.cameras)
        return [_ranging_rows(_placed(shared, length), jnp.zeros(0), _at_ranging(path), one), cameras.ravel()]

    states = jnp.zeros((len(records.usable), 2 * attitude_fit.state_size("full")))
    found = fit(residual, jnp.zeros(unknowns), states, records, 1 + attitude_fit.STEPS)
    return _result(found, length, states[:, :0], _at_ranging(jax.vmap(paths)(found.own, records)), records)


def estimate_phase_centers(
    records: PhaseCenterRecords,
    length: Float[ArrayLike, "2"],
    algorithm: Algorithm = "periodic",
    inertia: Float[ArrayLike, "3 3"] = GRACE_INERTIA,
    free_length: bool = False,
) -> PhaseCenters:
    """Estimate both K-band phase centers from all the maneuvers of `records` together.

    The result has `centers` and their `sigma`, in m from each center of mass in the SRF. `periodic` fits the range,
    with the cameras as they are. For drift maneuvers, `kssest` fits the range rate after the attitude dynamics, and
    `kscfest` with them. This function works under `jit` and `vmap`.

    `length` is the x of each phase center in m. Only the curvature of the swing determines it, and multipath spoils
    that, so it is held fixed unless `free_length` is set.
    """
    if algorithm not in get_args(Algorithm):
        raise InputError(f"There is no algorithm {algorithm!r}. Choose one of {get_args(Algorithm)}.")
    if (algorithm == "periodic") != (records.drive is None):
        raise InputError("Periodic maneuvers take `periodic`, and drifts `kssest` or `kscfest`. Choose that.")
    unknowns, lengths = 6 if free_length else 4, jnp.asarray(length, float)
    if algorithm == "kscfest":
        return _jointly(records, inertia, lengths, unknowns=unknowns)
    if algorithm == "periodic":
        return _separately(records, None, lengths, unknowns=unknowns)
    cameras, drive = jax.tree.map(
        lambda values: values.reshape(-1, *values.shape[2:]), (records.cameras, records.drive)
    )
    path = attitude_fit.fit_attitude(cameras, drive, inertia, form="residual")
    path = jax.tree.map(lambda values: values.reshape(-1, 2, *values.shape[1:]), path)
    return _separately(records, path, lengths, unknowns=unknowns)


@jax.jit
def considered_sigmas(estimate: PhaseCenters, records: PhaseCenterRecords) -> dict[str, Float[Array, "2 3"]]:
    """What multipath, the x that is held, and the orbits of drift maneuvers each add to the sigmas (m)."""
    count, drift = len(records.usable), records.drive is not None

    def residual(shared: Array, quartic: Array, datum: Any, errors: Array) -> list[Array]:
        motion, one, mine = datum
        centers = estimate.centers + _placed(shared, _LENGTH_SIGMA * errors[2:4])
        rows = _ranging_rows(centers, quartic, motion, one, MULTIPATH * errors[:2])
        return [rows + drift * _usable(one) * _ORBIT_RATE_SIGMA / _SIGMA[1] * (mine @ errors[4:])]

    quartics = estimate.fit.own[:, : 0 if drift else _QUARTIC]
    data, zero = (estimate.motion, records, jnp.eye(count)), jnp.zeros_like(estimate.fit.shared)
    shifts = jnp.split(sensitivities(residual, zero, quartics, data, 4 + count), [2, 4], axis=1)
    sigmas = (_placed(jnp.linalg.norm(shift, axis=1), 0.0) for shift in shifts)
    found = dict(zip(("multipath", "length", "orbit"), sigmas, strict=True))
    return found | {"length": found["length"] * (len(zero) == 4)}


def aligned_phase_center(
    by_head: Float[ArrayLike, "... head 3"],
    misalignments: Float[ArrayLike, "... head 3"],
    mountings: Float[ArrayLike, "... head 4"],
) -> Float[Array, "... 3"]:
    """The mean of the phase centers that each head gave alone, in the accelerometer's axes."""
    in_head = quaternion.to_inertial(mountings, by_head)
    straight = quaternion.to_inertial(quaternion.from_rotation_vector(misalignments), in_head)
    return quaternion.to_body(mountings, straight).mean(axis=-2)
