"""One satellite's accelerometer data, moved to the other, which passes the same place half a minute apart."""

import warnings
from collections.abc import Mapping
from typing import NamedTuple

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float
from scipy.ndimage import distance_transform_edt

from gracejax.calibration.response import delayed
from gracejax.calibration.result import AXES
from gracejax.calibration.thruster_pulses import Pulses, duty_of, fit_pulses
from gracejax.calibration.track import THRUSTERS, Housekeeping, Models, Track, tracks_of
from gracejax.data.interpolation import lagrange, piecewise_linear
from gracejax.errors import DataWarning, InputError
from gracejax.frames import EarthRotation, iso_time, quaternion
from gracejax.frames.environment import Series
from gracejax.sensors import Observations
from gracejax.signal import Spline, TimeSeries
from gracejax.signal.grid import DAILY
from gracejax.signal.series import widened

_FARTHEST_MISS = 5e4  # m
_LARGEST_BIAS = 2e-7  # m/s^2 that a calibration leaves; a raw instrument has 1e-6 or more
_MODEL_ERROR = np.array([10.0, 1.0, 1.0])  # on each axis, in units of the mean modeled force
_BURN_MARGIN = 150.0  # s over which the filters ring
_DRAG_KNOTS = Spline(1, 5400.0)
# The priors of the model's fit: the factors of drag and of both radiations, the drag's knots, and a bias (m/s^2).
_PRIORS = np.repeat([10.0, 0.2, 0.3, 1e-6], [1, 2, _DRAG_KNOTS.size, 3])
_MISFIT = 1e-7  # m/s^2: the weight of one reading in that fit, whose misfit is correlated over many
_MEMORY = 300.0  # s over which that misfit dies away into a gap
_knots = jax.jit(lambda: _DRAG_KNOTS(DAILY.time))


class TransplantFunction(eqx.Module):
    """The receiver's accelerations as a pure function, for `jit`, `vmap` and `grad`. `transplant` makes one."""

    donor: Float[Series, "epoch 3"]
    """The donor's surface forces at the receiver's places, in m/s^2 in inertial axes."""
    correction: Float[Series, "epoch 3"]
    """What the model adds for the receiver's own attitude, at the donor's mass, in m/s^2 in the receiver's SRF."""
    attitude: Float[Series, "epoch 4"]
    """The receiver's quaternions."""
    duty: Float[Series, "epoch thruster"]
    """The filtered share of the time in which each of the receiver's six attitude thrusters fires."""
    mass_ratio: Float[ArrayLike, ""]
    """The donor's mass over the receiver's."""
    thrusts: Float[Series, "thruster 3"]
    """The acceleration of the receiver while each of those thrusters fires, in m/s^2 in the SRF."""

    @jax.jit
    def __call__(
        self,
        delay: Float[ArrayLike, ""] = 0.0,
        mass_ratio: Float[ArrayLike, ""] | None = None,
        thrusts: Float[ArrayLike, "thruster 3"] | None = None,
    ) -> Float[Array, "epoch 3"]:
        """The accelerations in m/s^2 in the receiver's SRF, every 5 s from midnight to midnight and without gaps.

        `delay` is added to the seconds after which the donor passes the same place. `mass_ratio` and `thrusts` take
        the place of the attributes.
        """
        moved = quaternion.to_body(self.attitude, delayed(self.donor, -1.0 * delay, DAILY.step))
        surface = (self.mass_ratio if mass_ratio is None else mass_ratio) * (moved + self.correction)
        return surface + self.duty @ (self.thrusts if thrusts is None else thrusts)


class Transplant(NamedTuple):
    """The result of `transplant`. Accelerations are in m/s^2 in the receiver's SRF."""

    receiver: str
    """The receiver's name."""
    acceleration: TimeSeries
    """Its accelerations at the places where the donor has readings."""
    delay: Float[np.ndarray, " epoch"]
    """How much later (s) the donor passed each of those places."""
    filled: TimeSeries
    """Its accelerations in the donor's gaps, from the model that was fitted to the donor's readings."""
    function: TransplantFunction
    """Both as one pure function of the delay, the mass ratio and the thrusts."""


class _FittedModel(NamedTuple):
    factors: Float[np.ndarray, "force epoch"]
    bias: Float[np.ndarray, "3"]

    def on(self, track: Track) -> Float[np.ndarray, "epoch 3"]:
        """The fitted forces on a satellite, without the bias."""
        return np.einsum("fe,fea->ea", self.factors, track.forces)


def _fit_model(
    source: Track, readings: Float[np.ndarray, "epoch 3"], used: Bool[np.ndarray, " epoch"]
) -> _FittedModel:
    """Fit a factor of each force, which for drag varies over a revolution, and a bias of each axis."""
    knots, forces = np.asarray(_knots()), source.forces.transpose(1, 2, 0)
    parts = forces, forces[..., :1] * knots[:, None], np.broadcast_to(np.eye(3), (DAILY.epochs, 3, 3))
    design = np.concatenate(parts, axis=2)[used].reshape(-1, len(_PRIORS)) * _PRIORS / _MISFIT
    misfit = (readings - source.modeled)[used].ravel() / _MISFIT
    values = _PRIORS * np.linalg.solve(design.T @ design + np.eye(len(_PRIORS)), design.T @ misfit)
    factors = 1 + values[:3, None] + np.outer([1, 0, 0], knots @ values[3:-3])
    return _FittedModel(factors, values[-3:])


def _gapless(
    readings: Float[np.ndarray, "epoch 3"],
    fitted: Float[np.ndarray, "epoch 3"],
    used: Bool[np.ndarray, " epoch"],
) -> Float[np.ndarray, "epoch 3"]:
    """The readings that are `used`, and between them the fitted model with the misfit of its neighbors."""
    misfit = piecewise_linear(DAILY.time, DAILY.time[used], (readings - fitted)[used])
    distance = DAILY.step * distance_transform_edt(~used)
    return fitted + misfit * np.exp(-((distance[:, None] / _MEMORY) ** 2))


def _refuse_bias(
    subject: str, readings: Float[np.ndarray, "reading 3"], modeled: Float[np.ndarray, "reading 3"]
) -> None:
    """Refuse readings whose mean no error of the model explains. A storm can multiply the drag, which lies along x."""
    excess, size = np.mean(readings - modeled, axis=0), np.linalg.norm(modeled, axis=1).mean()
    if (wrong := np.abs(excess) > _LARGEST_BIAS + size * _MODEL_ERROR).any():
        axis = int(wrong.argmax())
        raise InputError(
            f"{subject} are not calibrated: along {AXES[axis]} they lie {excess[axis]:.2g} m/s^2 from the modeled "
            "forces. Run `gracejax calibrate accelerometer`, and give its folder `calibrated`."
        )


def _passage(source: Track, target: Track, date: str) -> Float[np.ndarray, " epoch"]:
    """When the donor passes each of the receiver's places. That may be before or after the day."""
    passage = DAILY.time
    for _ in range(3):
        time = np.clip(passage, 0, DAILY.time[-1])
        there = lagrange(DAILY.time, source.satellite.orbit, time, 6)
        apart = target.satellite.orbit[:, :3] - there[:, :3]
        passage = time + np.sum(apart * there[:, 3:], axis=1) / np.sum(there[:, 3:] ** 2, axis=1)
    if not target.valid.any() or np.median(np.linalg.norm(apart[target.valid], axis=1)) > _FARTHEST_MISS:
        raise InputError(
            f"{date}: the satellites do not follow one track. A transplant needs an inline pair."
        )
    return passage


def _warn_of_missing_pulses(subject: str, records: Housekeeping, pulses: Pulses) -> None:
    thrusters = records.attitude_firings[1]
    if not len(records.firings):
        warnings.warn(f"{subject} lacks its thruster pulses. Add its THR1B.", DataWarning, stacklevel=3)
    elif count := np.sum(~pulses.seen[thrusters]):
        unseen = ", ".join(
            str(number + 1) for number in range(THRUSTERS) if number in thrusters[~pulses.seen[thrusters]]
        )
        warnings.warn(
            f"{subject} lacks {count} of its {len(thrusters)} pulses, since the donor's THR1B and readings show no "
            f"firing of thruster {unseen}.",
            DataWarning,
            stacklevel=3,
        )


def transplant(
    day: Observations,
    donor: str,
    model: Models | None = None,
    *,
    correct: bool = True,
    housekeeping: Mapping[str, Housekeeping] | None = None,
    thruster_margin: float = 15.0,
    rotation: EarthRotation | None = None,
) -> Transplant:
    """Make the other satellite's accelerations from those of the `donor`. Uncalibrated readings are refused.

    The readings are shifted in time, turned to the receiver's attitude and scaled by the ratio of the masses. `model`
    is fitted to them, and fills their gaps. With `correct`, only their departure from it is moved and the receiver's
    own model is added, because its plates meet the air at another angle.

    `housekeeping` gives each satellite's firings by its name. The donor's pulses are fitted and taken out, and
    `thruster_margin` seconds on either side of them are bridged. The receiver gets a pulse of the same thrust for
    each of its own firings, and a gap at each burn.
    """
    date, by_name = iso_time(day.start)[:10], {satellite.name: satellite for satellite in day.satellites}
    given = by_name[donor].acceleration if donor in by_name else None
    if given is None or len(given) < 2 or len(by_name) != 2:
        raise InputError(
            f"{date}: there is no pair with accelerometer data of {donor}. Choose the donor from {', '.join(by_name)}."
        )
    (receiver,) = set(by_name) - {donor}
    theirs, ours = ((housekeeping or {}).get(name, Housekeeping()) for name in (donor, receiver))
    tracks, known = tracks_of(day, model, rotation), theirs.burns.quiet(_BURN_MARGIN)
    if tracks:
        known &= tracks[donor].satellite.measured & tracks[donor].valid
    if not tracks or (quiet := known & theirs.quiet(thruster_margin)).sum() < 8:
        raise InputError(
            f"{date}: {donor} has no readings with both orbits and its attitude. Check that day's data."
        )
    source, target = tracks[donor], tracks[receiver]
    readings = source.satellite.acceleration
    _refuse_bias(f"{date}: the readings of {donor}", readings[quiet], source.modeled[quiet])

    pulses = fit_pulses(readings - source.modeled, known, theirs)
    _warn_of_missing_pulses(f"{date}: the transplant to {receiver}", ours, pulses)
    readings = readings - duty_of(theirs, pulses.cutoff) @ pulses.thrusts
    fit = _fit_model(source, readings, quiet)
    passage = _passage(source, target, date)
    time = np.clip(passage, 0, DAILY.time[-1])

    def moved(values: Float[np.ndarray, "epoch 3"]) -> Float[np.ndarray, "epoch 3"]:
        return lagrange(DAILY.time, np.einsum("eai,ea->ei", source.satellite.axes, values), time, 4)

    ratio = source.mass / target.mass
    modeled = np.einsum("eai,ei->ea", target.satellite.axes, moved(fit.on(source)))
    function = TransplantFunction(
        donor=moved(_gapless(readings, fit.on(source) + fit.bias, quiet)),
        correction=correct * (fit.on(target) / ratio - modeled),
        attitude=target.satellite.attitude,
        duty=duty_of(ours, pulses.cutoff),
        mass_ratio=np.array(ratio),
        thrusts=ratio * pulses.thrusts,
    )
    # Beyond the day the donor's place is not known, so only the receiver's own model can stand there.
    valid = (
        target.valid
        & ours.burns.quiet(_BURN_MARGIN)
        & ((time == passage) | correct)
        & (DAILY.time < DAILY.time[-1])
    )
    measured = (time == passage) & (np.interp(time, DAILY.time[:-1], ~widened(~known[:-1], 2)) == 1)
    series = TimeSeries(day.start, DAILY.time, np.asarray(function()))
    return Transplant(
        receiver,
        series[valid & measured],
        (time - DAILY.time)[valid & measured],
        series[valid & ~measured],
        function,
    )
