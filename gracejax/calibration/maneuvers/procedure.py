"""The center-of-mass calibration as flown: cut out disturbances, fit the segments together, recommend a trim."""

import dataclasses
from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from gracejax.calibration.maneuvers.angular_motion import Motion, Source, angular_motion, finely
from gracejax.calibration.maneuvers.center_of_mass import (
    CONSIDERED,
    LINE,
    OFF_DIAGONAL,
    Algorithm,
    CenterOfMass,
    consider,
    estimate_center_of_mass,
    modeled,
)
from gracejax.calibration.maneuvers.swing import Swing, fit_swing, with_time_offset
from gracejax.dynamics.attitude.rigid_body import GRACE_INERTIA
from gracejax.errors import InputError, UndeterminedError
from gracejax.estimation.robust import robust_scale
from gracejax.preprocessing.detectors import detect_disturbances
from gracejax.sensors.maneuver_records import RATE, CenterOfMassRecords
from gracejax.signal.repair import running_median
from gracejax.signal.series import runs, widened

AXES = ("x", "y", "z")
TRIM_RANGE = 2e-3  # m by which the trim masses can move the center of mass
_SAMPLE_SIGMA = np.array([0.23e-9, 3.3e-9, 0.23e-9])  # m/s^2 at 10 Hz, by the specification
_SPIKE = 6.0  # sigmas
_PASSES = 3
_LEAST_ATTITUDES = 6
_INERTIA = ("moments_of_inertia", "products_of_inertia")
_STATED_INERTIA = np.repeat([CONSIDERED[name] for name in _INERTIA], 3)
_UNKNOWN_INERTIA = np.repeat(
    [0.3, 10.0], 3
)  # the priors of the moments (relative), and of the products (kg m^2)
_SHARP = 0.02  # the largest sigma of a time offset, in periods


@dataclass(frozen=True)
class CenterOfMassCalibration:
    """The result of `calibrate_center_of_mass`. Lengths are in m, along the axes of the SRF."""

    offset: Float[np.ndarray, "3"]
    """The offset from the center of mass to the proof mass."""
    formal_covariance: Float[np.ndarray, "3 3"]
    considered: dict[str, Float[np.ndarray, "3 3"]]
    """The shifts of the offset by each source of error, as `consider` gives them."""
    requirement: float
    segments: Int[np.ndarray, "segment 3"]
    """For each segment: its maneuver, its first sample, and the sample after its last."""
    usable: Bool[np.ndarray, "segment sample 3"]
    signal: Float[np.ndarray, "segment sample 3"]
    """The fitted effect of the offset (m/s^2)."""
    residual: Float[np.ndarray, "segment sample 3"]
    variance_factors: Float[np.ndarray, "segment 3"]
    inertia: Float[np.ndarray, "3 3"] | None = None
    """The inertia tensor in kg m^2, if it was estimated. `inertia_sigma` has the sigmas of its elements."""
    inertia_sigma: Float[np.ndarray, "3 3"] | None = None
    time_offset: float | None = None
    """The seconds to add to the accelerometer's time tags, if they were estimated, with `time_offset_sigma`."""
    time_offset_sigma: float | None = None

    @property
    def covariance(self) -> Float[np.ndarray, "3 3"]:
        return self.formal_covariance + sum(shift @ shift.T for shift in self.considered.values())

    @property
    def sigma(self) -> Float[np.ndarray, "3"]:
        return np.sqrt(np.diag(self.covariance))

    @property
    def undetermined(self) -> list[str]:
        """The axes where three formal sigmas exceed the requirement, and half the offset too.

        The offset counts up to the trim's range only: without a swing, drag can pass for one of decimeters.
        """
        bound = np.maximum(self.requirement, np.minimum(np.abs(self.offset), TRIM_RANGE) / 2)
        known = 3 * np.sqrt(np.diag(self.formal_covariance)) <= bound
        return [axis for axis, good in zip(AXES, known, strict=True) if not good]

    @property
    def trim(self) -> Float[np.ndarray, "3"]:
        """How far to move the center of mass: onto the proof mass, where the offset is known and beyond 3 sigma."""
        sure = ~np.isin(AXES, self.undetermined) & (np.abs(self.offset) > 3 * self.sigma)
        return np.where(sure, np.clip(self.offset, -TRIM_RANGE, TRIM_RANGE), 0.0)


@jax.jit
def _signal_and_residual(estimate: CenterOfMass, records: CenterOfMassRecords) -> tuple[Array, Array]:
    def one(line: Array, motion: Motion, records: CenterOfMassRecords) -> tuple[Array, Array]:
        position = finely(records.drive, len(motion.rate)).position
        signal, whole = (modeled(estimate.offset, part, motion, position) for part in (0 * line, line))
        return signal, jnp.where(records.usable, records.acceleration - whole, 0)

    return jax.vmap(one)(estimate.fit.own[:, :LINE], estimate.motion, records)


def _disturbed(residual: np.ndarray, usable: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Where each axis holds a spike or a twang, and where thrusters fire."""
    time = np.arange(len(residual))
    bridged = np.stack(
        [np.interp(time, time[ok], r[ok]) for r, ok in zip(residual.T, usable.T, strict=True)], 1
    )
    found, rest = detect_disturbances(bridged), np.abs(bridged - running_median(bridged, 31))
    sigma = np.maximum(robust_scale(rest.T, usable.T)[:, 0], _SAMPLE_SIGMA)
    spikes = found.twangs | (rest > _SPIKE * sigma) | found.thrusters[:, None]
    return np.stack([widened(axis, RATE // 2) for axis in spikes.T], axis=1), found.thrusters


def _stretches(usable: np.ndarray, breaks: np.ndarray, period: float) -> list[tuple[int, int]]:
    """The stretches of a maneuver.

    A break always ends one, and any other cut does if it leaves three periods each side.
    """
    stretches, least = [], 3 * period * RATE
    for first, last in runs(~breaks):
        for begin, end in first + runs(np.logical_not(usable[first:last].all(axis=1))):
            if begin - first >= least and last - end >= least:
                stretches.append((first, begin))
                first = end
        stretches.append((first, last))
    return stretches


def _segmented(
    records: CenterOfMassRecords, breaks: np.ndarray, period: float
) -> tuple[CenterOfMassRecords, Int[np.ndarray, "segment 3"]]:
    """A copy of its maneuver for each segment, masked outside it: each gets its own line and initial attitude."""
    usable, seen, sample = (
        np.asarray(records.usable),
        np.asarray(records.cameras.seen),
        np.arange(breaks.shape[1]),
    )
    found = np.array(
        [(i, *ends) for i in range(len(usable)) for ends in _stretches(usable[i], breaks[i], period)], int
    ).reshape(-1, 3)
    inside = (found[:, 1:2] <= sample) & (sample < found[:, 2:])
    usable, seen = usable[found[:, 0]] & inside[..., None], seen[found[:, 0]] & inside[:, ::RATE, None]
    kept = (usable.sum(axis=1).min(axis=1) >= period * RATE) & (
        seen.any(axis=2).sum(axis=1) >= _LEAST_ATTITUDES
    )
    if not kept.any():
        raise InputError(
            f"No stretch of {period:g} s is free of gaps and disturbances on all axes and seen by a star camera. "
            "Give other windows."
        )
    copies = jax.tree.map(lambda values: np.asarray(values)[found[kept, 0]], records)
    cameras = dataclasses.replace(copies.cameras, seen=seen[kept])
    return dataclasses.replace(copies, usable=usable[kept], cameras=cameras), found[kept]


def _swing(
    records: CenterOfMassRecords, inertia: np.ndarray, period: float, free_inertia: bool, free_offset: bool
) -> Swing:
    if free_offset and not np.any(records.angular_acceleration):
        raise InputError(
            "The time offset needs the accelerometer's angular channels, which are empty. Give ACC1A."
        )
    motion = angular_motion(records, "rde", inertia, period)
    prior = _UNKNOWN_INERTIA if free_inertia else _STATED_INERTIA
    swing = jax.device_get(fit_swing(records, motion, inertia, period, prior, float(free_offset)))
    if not swing.time_offset_sigma < _SHARP * period:
        raise UndeterminedError(["the time offset"], "Give windows in which the rods swing the satellite.")
    return swing


def _with_inertia(found: CenterOfMassCalibration, swing: Swing) -> CenterOfMassCalibration:
    """The result with the estimated inertia, whose errors take the place of the assumed ones."""
    considered = dict(found.considered)
    shifts = np.hstack([considered.pop(name) for name in _INERTIA]) / _STATED_INERTIA @ swing.inertia_root
    considered["inertia"] = np.transpose(np.linalg.qr(shifts.T, mode="r"))
    sigma = np.linalg.norm(swing.inertia_root, axis=1)
    tensor_sigma = swing.inertia * np.diag(sigma[:3]) + OFF_DIAGONAL @ sigma[3:]
    return dataclasses.replace(
        found, considered=considered, inertia=np.asarray(swing.inertia), inertia_sigma=np.abs(tensor_sigma)
    )


def calibrate_center_of_mass(
    records: CenterOfMassRecords,
    algorithm: Algorithm = "ascrest",
    motion: Source = "rde",
    inertia: Float[np.ndarray, "3 3"] = GRACE_INERTIA,
    period: float = 12.0,
    requirement: float = 1e-4,
    *,
    estimate_inertia: bool = False,
    estimate_time_offset: bool = False,
) -> CenterOfMassCalibration:
    """Calibrate the center of mass as in flight: cut out disturbances, estimate the offset, and recommend a trim.

    The arguments are those of `estimate_center_of_mass`, and `requirement` is the offset that is allowed, in m. The
    result has `offset`, `sigma` and `trim` in m in the SRF, and the names of the `undetermined` axes. Its sigma
    includes the errors that `consider` gives. Disturbances are sought in the residuals, since a large offset looks
    like one in the readings.

    The inertia, and a time offset of the accelerometer of up to half a period, can be estimated first, from the
    angular channels and the cameras. The result then has `inertia` or `time_offset`, each with its sigma.
    """
    records, pieces = _segmented(records, np.sum(records.usable, axis=2) == 0, period)
    if not (estimate_inertia or estimate_time_offset):
        return _calibrate(records, pieces, algorithm, motion, inertia, period, requirement)
    swing = _swing(records, inertia, period, estimate_inertia, estimate_time_offset)
    records = with_time_offset(records, float(swing.time_offset))
    tensor = np.asarray(swing.inertia) if estimate_inertia else inertia
    found = _calibrate(records, pieces, algorithm, motion, tensor, period, requirement)
    if estimate_time_offset:
        found = dataclasses.replace(
            found, time_offset=float(swing.time_offset), time_offset_sigma=float(swing.time_offset_sigma)
        )
    return _with_inertia(found, swing) if estimate_inertia else found


def _calibrate(
    records: CenterOfMassRecords,
    pieces: Int[np.ndarray, "piece 3"],
    algorithm: Algorithm,
    motion: Source,
    inertia: Float[np.ndarray, "3 3"],
    period: float,
    requirement: float,
) -> CenterOfMassCalibration:
    given = usable = np.asarray(records.usable)
    for _ in range(_PASSES):
        masked = dataclasses.replace(records, usable=usable)
        estimate = estimate_center_of_mass(masked, algorithm, motion, inertia, period)
        _check(estimate)
        residual = np.asarray(_signal_and_residual(estimate, records)[1])
        cut, firing = (np.array(part) for part in zip(*map(_disturbed, residual, given), strict=True))
        before, usable = usable, given & ~cut
        if (usable == before).all() or usable.sum(axis=1).min() < period * RATE:
            break
    records, segments = _segmented(
        dataclasses.replace(records, usable=usable), firing | ~given.any(axis=2), period
    )
    segments[:, 0] = pieces[segments[:, 0], 0]
    estimate = estimate_center_of_mass(records, algorithm, motion, inertia, period)
    _check(estimate)
    signal, residual = map(np.asarray, _signal_and_residual(estimate, records))
    return CenterOfMassCalibration(
        np.asarray(estimate.offset),
        estimate.fit.covariance(),
        {name: np.asarray(shift) for name, shift in consider(estimate, records, inertia, period).items()},
        requirement,
        segments,
        np.asarray(records.usable),
        signal,
        residual,
        np.asarray(estimate.fit.last_step.variance)[:, :3],
    )


def _check(estimate: CenterOfMass) -> None:
    names = [f"the offset along {axis}" for axis in AXES]
    estimate.fit.last_step.check(names, "Give windows in which the rods swing the satellite about two axes.")
