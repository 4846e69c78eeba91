"""One satellite's accelerometer data, moved to the other, which passes the same place half a minute apart."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from gracejax.calibration.result import AXES
from gracejax.calibration.track import Housekeeping, Models, to_body, tracks_of
from gracejax.data.interpolation import lagrange
from gracejax.errors import InputError
from gracejax.forces import SurfaceModel
from gracejax.frames import EarthRotation, iso_time
from gracejax.sensors import Observations
from gracejax.signal import TimeSeries
from gracejax.signal.grid import DAILY
from gracejax.signal.series import widened

_FARTHEST_MISS = 5e4  # m
_LARGEST_BIAS = 2e-7  # m/s^2 that a calibration leaves; a raw instrument has 1e-6 or more
_MODEL_ERROR = np.array([10.0, 1.0, 1.0])  # on each axis, in units of the mean modeled force
_CONJUGATE = np.array([1, -1, -1, -1])


class Transplant(NamedTuple):
    """The receiver's letter, its accelerations in its own SRF, and how much later (s) the donor was there."""

    receiver: str
    acceleration: TimeSeries
    delay: Float[np.ndarray, " epoch"]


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


def transplant(
    day: Observations,
    donor: str,
    model: Models | None = None,
    *,
    correct: bool = True,
    housekeeping: Housekeeping | None = None,
    thruster_margin: float = 15.0,
    rotation: EarthRotation | None = None,
) -> Transplant:
    """Make the other satellite's accelerations from those of the `donor`, which must be calibrated.

    The readings are shifted in time, turned to the receiver's attitude and scaled by the ratio of the masses. A
    bias would be turned with them. The donor's thruster firings are cut out, with `thruster_margin` seconds on
    either side. With `correct`, only the readings' departure from `model` is moved and the receiver's own model is
    added, because its plates meet the air at another angle.

    The result has the `receiver`'s name, its `acceleration` in m/s^2 in its own SRF, and the `delay` in seconds
    after which the donor passed the same place.
    """
    date, by_name = iso_time(day.start)[:10], {satellite.name: satellite for satellite in day.satellites}
    readings = by_name[donor].acceleration if donor in by_name else None
    if readings is None or len(readings) < 2:
        raise InputError(
            f"{date}: there are no accelerometer data of {donor}. Choose the donor from {', '.join(by_name)}."
        )
    (receiver,) = set(by_name) - {donor}
    tracks = tracks_of(day, model or SurfaceModel(), rotation)
    quiet = (housekeeping or Housekeeping()).quiet(thruster_margin)
    if not tracks or (quiet := quiet & tracks[donor].satellite.measured & tracks[donor].valid).sum() < 8:
        raise InputError(
            f"{date}: {donor} has no readings with both orbits and its attitude. Check that day's data."
        )
    source, target = tracks[donor], tracks[receiver]
    _refuse_bias(
        f"{date}: the readings of {donor}", source.satellite.acceleration[quiet], source.modeled[quiet]
    )
    excess = (source.satellite.acceleration - correct * source.modeled)[quiet]
    excess = np.stack([np.interp(DAILY.time, DAILY.time[quiet], axis) for axis in excess.T], axis=1)
    inertial = np.asarray(to_body(source.satellite.attitude * _CONJUGATE, excess))

    nodes, states, time = DAILY.time[source.valid], source.satellite.orbit[source.valid], DAILY.time
    for _ in range(3):
        there = lagrange(nodes, states, time, 6)
        apart = target.satellite.orbit[:, :3] - there[:, :3]
        reached = time + np.sum(apart * there[:, 3:], axis=1) / np.sum(there[:, 3:] ** 2, axis=1)
        time = np.clip(reached, nodes[0], nodes[-1])
    usable = ~widened(~(source.satellite.measured & source.valid)[:-1], 2)
    valid = target.valid & (time == reached) & (np.interp(time, DAILY.time[:-1], usable) == 1)
    valid[-1] = False
    if not valid.any() or np.median(np.linalg.norm(apart[valid], axis=1)) > _FARTHEST_MISS:
        raise InputError(
            f"{date}: the satellites do not follow one track. A transplant needs an inline pair."
        )
    moved = (
        np.asarray(to_body(target.satellite.attitude, lagrange(DAILY.time, inertial, time, 4)))
        * source.mass
        / target.mass
    )
    series = TimeSeries(day.start, DAILY.time, moved + correct * target.modeled)
    return Transplant(receiver, series[valid], (time - DAILY.time)[valid])
