"""The K-band antennas' phase centers: the periodic estimator, KSSEST and KSCFEST (Wang 2003)."""

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any, Literal, NamedTuple, get_args

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float

from gracejax.calibration.maneuvers import attitude_fit
from gracejax.calibration.maneuvers.attitude_fit import Trajectory
from gracejax.calibration.maneuvers.fitting import Fit, fit, sensitivities
from gracejax.dynamics.attitude.rigid_body import GRACE_INERTIA
from gracejax.errors import InputError, UndeterminedError
from gracejax.estimation.diagnosis import MAX_INFLATION
from gracejax.frames import quaternion
from gracejax.frames.satellite import unit
from gracejax.runtime.tracing import is_traced
from gracejax.sensors.angular_accelerometer import body_rates
from gracejax.sensors.antennas import MULTIPATH, antenna_ranging
from gracejax.sensors.maneuver_records import DRIVE_RATE, RANGING_STEP, PhaseCenterRecords

Algorithm = Literal["periodic", "kssest", "kscfest"]
_SIGMA = np.array([0.32e-6, 0.115e-6])  # of range and rate: 1 um/sqrt(Hz) up to 0.1 Hz
_QUARTIC = 5
_LENGTH_SIGMA = 1e-3  # m, of an x that is held fixed; assumed
_ORBIT_RATE_SIGMA = 1.1e-6  # m/s between the two in each drift maneuver: 1 mm once a revolution; assumed
_UNKNOWNS = 8  # y and z of both phase centers, the multipath of both antennas, and both cameras' time offsets
_INSEPARABLE = 100.0  # the variance of a multipath over what it would be if the phase centers were known
_MIRRORS = "Multipath looks like a tilt of the antenna. Add the mirror maneuvers, which lean the other way."


class Antennas(NamedTuple):
    """Values of both satellites, or their sigmas."""

    centers: Float[Array, "... 2 3"]
    multipath: Float[Array, "... 2"]
    time_offset: Float[Array, "... 2"]

    @classmethod
    def of(cls, unknowns: Array, length: ArrayLike = 0.0) -> "Antennas":
        centers = jnp.pad(unknowns[:4].reshape(2, 2), ((0, 0), (1, 0))).at[:, 0].add(length)
        return cls(centers, unknowns[4:6], unknowns[6:])


class PhaseCenters(eqx.Module):
    """The phase centers of both antennas from their centers of mass, in m, in the SRF as the star cameras give it.

    The sigmas are from the scatter of the residuals. What is not estimated has the sigma zero, as x has.
    """

    centers: Float[Array, "... 2 3"]
    sigma: Float[Array, "... 2 3"]
    multipath: Float[Array, "... 2"]
    """What each antenna adds to the range for each radian that it points off the line of sight, in m/rad."""
    multipath_sigma: Float[Array, "... 2"]
    time_offset: Float[Array, "... 2"]
    """The seconds to add to the time tags of each satellite's cameras, to agree with the ranging."""
    time_offset_sigma: Float[Array, "... 2"]
    residual: Float[Array, "... maneuver epoch"]
    """The residuals of the range (m) in a periodic maneuver, or of its rate (m/s) in a drift."""
    usable: Bool[Array, "... maneuver epoch"]
    """The epochs that count."""
    fit: Fit
    free: Float[Array, "... unknown"]
    """One for each of the fit's shared parameters that is estimated, and zero for one that is held."""
    motion: Trajectory
    """The attitude and rate in each maneuver of each satellite, at the epochs of the ranging as they are tagged."""


def boresight_error(
    true: Float[ArrayLike, "... 3"], found: Float[ArrayLike, "... 3"]
) -> Float[np.ndarray, "..."]:
    """The angle in radians between the directions of a true and an estimated phase center."""
    a, b = np.asarray(true), np.asarray(found)
    return np.arctan2(np.linalg.norm(np.cross(a, b), axis=-1), np.sum(a * b, axis=-1))


def _seen(records: PhaseCenterRecords) -> Array:
    return jnp.any(records.cameras.seen[..., ::RANGING_STEP, :], axis=-1).all(axis=-2)


def _usable(records: PhaseCenterRecords) -> Array:
    return (_seen(records) | (records.drive is not None)) & records.usable


def _retimed(attitude: Float[Array, "epoch 4"], offset: Array) -> Float[Array, "epoch 4"]:
    """The attitude at the true times, if those are `offset` seconds after the tags.

    An interpolation would smooth the noise, and so draw a fit towards half a sample. This series does not.
    """
    rate, acceleration = (jnp.pad(part, ((1, 1), (0, 0))) for part in body_rates(attitude, RANGING_STEP))
    return quaternion.multiply(
        attitude, quaternion.from_rotation_vector(offset * (offset * acceleration / 2 - rate))
    )


def _ranging_rows(antennas: Antennas, quartic: Array, motion: Trajectory, one: PhaseCenterRecords) -> Array:
    """The whitened residuals: of the range if a quartic takes up its bias and the orbit error, else of its rate."""
    attitude = jax.vmap(_retimed)(motion.attitude, antennas.time_offset) if len(quartic) else motion.attitude
    modeled = antenna_ranging(
        jnp.asarray(one.states), attitude, motion.rate, antennas.centers, antennas.multipath
    )
    misfit, column = one.ranging - modeled, 0 if len(quartic) else 1
    trend = np.vander(np.linspace(-1, 1, len(misfit)), len(quartic)) @ quartic
    return _usable(one) * (misfit[:, column] - trend) / _SIGMA[column]


def _rows(
    unknowns: Array, free: Array, length: Array, quartic: Array, motion: Trajectory, one: PhaseCenterRecords
) -> list[Array]:
    """The ranging's rows, and those that keep the unknowns at zero which are not `free`. So one program serves all."""
    return [_ranging_rows(Antennas.of(free * unknowns, length), quartic, motion, one), (1 - free) * unknowns]


def _at_ranging(path: Trajectory) -> Trajectory:
    attitude, rate = (values[..., :: RANGING_STEP * DRIVE_RATE, :] for values in path)
    return Trajectory(unit(attitude), rate)


def _result(
    found: Fit, free: Array, length: ArrayLike, quartics: Array, motion: Trajectory, records: Any
) -> PhaseCenters:
    # All maneuvers keep one weight: with weights of their own, mirrors would no longer cancel the multipath.
    values, usable = Antennas.of(free * found.shared, length), _usable(records)
    rows = jax.vmap(_ranging_rows, (None, 0, 0, 0))(values, quartics, motion, records)
    redundancy = jnp.maximum(usable.sum() - quartics.size - free.sum(), 1)
    scatter = jnp.sqrt(jnp.maximum(jnp.sum(rows**2) / redundancy, 1))
    sigma = Antennas.of(free * scatter * found.last_step.sigma)
    return PhaseCenters(
        centers=values.centers,
        sigma=sigma.centers,
        multipath=values.multipath,
        multipath_sigma=sigma.multipath,
        time_offset=values.time_offset,
        time_offset_sigma=sigma.time_offset,
        residual=rows * _SIGMA[0 if quartics.size else 1],
        usable=usable,
        fit=found,
        free=free,
        motion=motion,
    )


@jax.jit
def _separately(
    records: PhaseCenterRecords, path: Trajectory | None, length: Array, free: Array
) -> PhaseCenters:
    if path is None:
        attitude = jnp.asarray(records.cameras.attitude)[:, :, ::RANGING_STEP]
        motion = Trajectory(attitude, jnp.zeros_like(attitude[..., 1:]))
        seen = jnp.pad(_seen(records), ((0, 0), (1, 1)))
        between = (seen[:, :-2] & seen[:, 2:]) | (free[-1] == 0)  # a time offset needs the attitude's rate
        records = dataclasses.replace(records, usable=records.usable & between)
    else:
        motion = _at_ranging(path)

    def residual(shared: Array, quartic: Array, datum: Any) -> list[Array]:
        return _rows(shared, free, length, quartic, *datum)

    quartics = jnp.zeros((len(records.usable), _QUARTIC if path is None else 0))
    found = fit(residual, jnp.zeros(_UNKNOWNS), quartics, (motion, records), 3)
    return _result(found, free, length, found.own, motion, records)


@jax.jit
def _jointly(records: PhaseCenterRecords, inertia: ArrayLike, length: Array, free: Array) -> PhaseCenters:
    def paths(states: Array, one: PhaseCenterRecords) -> Trajectory:
        assert one.drive is not None
        both = jax.vmap(attitude_fit.trajectory, (0, 0, 0, None))
        return both(states.reshape(2, -1), one.cameras, one.drive, inertia)

    def residual(shared: Array, states: Array, one: PhaseCenterRecords) -> list[Array]:
        path = paths(states, one)
        cameras = jax.vmap(functools.partial(attitude_fit.camera_rows, form="full"))(path, one.cameras)
        return [*_rows(shared, free, length, jnp.zeros(0), _at_ranging(path), one), cameras.ravel()]

    states = jnp.zeros((len(records.usable), 2 * attitude_fit.state_size("full")))
    found = fit(residual, jnp.zeros(_UNKNOWNS), states, records, 1 + attitude_fit.STEPS)
    motion = _at_ranging(jax.vmap(paths)(found.own, records))
    return _result(found, free, length, states[:, :0], motion, records)


def estimate_phase_centers(
    records: PhaseCenterRecords,
    length: Float[ArrayLike, "2"],
    algorithm: Algorithm = "periodic",
    inertia: Float[ArrayLike, "3 3"] = GRACE_INERTIA,
    *,
    estimate_multipath: bool = False,
    estimate_time_offset: bool = False,
    names: Sequence[str] = ("the first satellite", "the second satellite"),
) -> PhaseCenters:
    """Estimate both K-band phase centers from all the maneuvers of `records` together.

    The result has `centers` and their `sigma`, in m from each center of mass in the SRF. `periodic` fits the range,
    with the cameras as they are. For drift maneuvers, `kssest` fits the range rate after the attitude dynamics, and
    `kscfest` with them. This function works under `jit` and `vmap`.

    `length` is the x of each phase center in m. Only the curvature of the swing determines it, and multipath spoils
    that, so it is held fixed.

    Each antenna's `multipath` (m/rad) can be estimated too. Without mirror maneuvers that is singular, and outside
    `jit` and `vmap` raises an error with the satellites' `names`. Periodic maneuvers can also give the `time_offset`
    of each satellite's cameras against the ranging, of up to 5 s.
    """
    if algorithm not in get_args(Algorithm):
        raise InputError(f"There is no algorithm {algorithm!r}. Choose one of {get_args(Algorithm)}.")
    if (algorithm == "periodic") != (records.drive is None):
        raise InputError("Periodic maneuvers take `periodic`, and drifts `kssest` or `kscfest`. Choose that.")
    if estimate_time_offset and algorithm != "periodic":
        raise InputError("A drift does not tell the cameras' time offset. Give periodic maneuvers for that.")
    lengths = jnp.asarray(length, float)
    free = np.repeat([1.0, estimate_multipath, estimate_time_offset], [4, 2, 2])
    if algorithm == "kscfest":
        found = _jointly(records, inertia, lengths, free)
    else:
        found = _separately(
            records, None if algorithm == "periodic" else _drifts(records, inertia), lengths, free
        )
    if estimate_multipath and not is_traced(found):
        inflation = MAX_INFLATION * np.asarray(found.fit.last_step.weakness)[4:6]
        if weak := [name for name, own in zip(names, inflation, strict=True) if not own < _INSEPARABLE]:
            raise UndeterminedError([f"the multipath of {name}" for name in weak], _MIRRORS)
    return found


def _drifts(records: PhaseCenterRecords, inertia: Float[ArrayLike, "3 3"]) -> Trajectory:
    """The motion of both satellites in each drift maneuver, from their dynamics and cameras."""
    cameras, drive = jax.tree.map(
        lambda values: values.reshape(-1, *values.shape[2:]), (records.cameras, records.drive)
    )
    path = attitude_fit.fit_attitude(cameras, drive, inertia, form="residual")
    return jax.tree.map(lambda values: values.reshape(-1, 2, *values.shape[1:]), path)


@jax.jit
def considered_sigmas(estimate: PhaseCenters, records: PhaseCenterRecords) -> dict[str, Antennas]:
    """What a multipath that is not estimated, the x that is held, and the orbits of drifts each add to the sigmas."""
    count, drift, free = len(records.usable), records.drive is not None, estimate.free
    records = dataclasses.replace(records, usable=estimate.usable)

    def residual(shared: Array, quartic: Array, datum: Any, errors: Array) -> list[Array]:
        motion, one, mine = datum
        antennas = Antennas.of(free * shared, estimate.centers[:, 0] + _LENGTH_SIGMA * errors[2:4])
        antennas = antennas._replace(multipath=antennas.multipath + (1 - free[4:6]) * MULTIPATH * errors[:2])
        orbits = drift * _usable(one) * _ORBIT_RATE_SIGMA / _SIGMA[1] * (mine @ errors[4:])
        return [_ranging_rows(antennas, quartic, motion, one) + orbits, (1 - free) * shared]

    quartics = estimate.fit.own[:, : 0 if drift else _QUARTIC]
    data = estimate.motion, records, jnp.eye(count)
    shifts = jnp.split(
        sensitivities(residual, estimate.fit.shared, quartics, data, 4 + count), [2, 4], axis=1
    )
    sigmas = (Antennas.of(free * jnp.linalg.norm(shift, axis=1)) for shift in shifts)
    return dict(zip(("multipath", "length", "orbit"), sigmas, strict=True))


def aligned_phase_center(
    by_head: Float[ArrayLike, "... head 3"],
    misalignments: Float[ArrayLike, "... head 3"],
    mountings: Float[ArrayLike, "... head 4"],
) -> Float[Array, "... 3"]:
    """The mean of the phase centers that each head gave alone, in the accelerometer's axes."""
    in_head = quaternion.to_inertial(mountings, by_head)
    straight = quaternion.to_inertial(quaternion.from_rotation_vector(misalignments), in_head)
    return quaternion.to_body(mountings, straight).mean(axis=-2)
