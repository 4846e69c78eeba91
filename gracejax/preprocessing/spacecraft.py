"""What the calibration maneuvers found of the satellites, and how that corrects their data."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import jax
import numpy as np
import scipy
from jaxtyping import Float
from scipy.spatial.transform import Rotation

from gracejax.data.interpolation import piecewise_linear
from gracejax.errors import InputError
from gracejax.frames import quaternion
from gracejax.preprocessing.resampling import STEP, TIME, Gridded
from gracejax.sensors.angular_accelerometer import body_rates
from gracejax.sensors.servo import offset_acceleration
from gracejax.sensors.star_heads import merged_turn
from gracejax.signal.kaiser import low_pass_taps
from gracejax.signal.series import widened

# Above 6 mHz, the cameras' noise times an offset of 0.2 mm would exceed the accelerometer's own.
_SLOW = low_pass_taps(STEP, 0.004, 0.008, 60)
_body_rates, _to_body = jax.jit(body_rates), jax.jit(quaternion.to_body)
_offset_acceleration, _merged_turn = jax.jit(offset_acceleration), jax.jit(merged_turn)


class HeadTurns(NamedTuple):
    """The small turns (rad, about the SRF's axes) by which the attitudes from a satellite's cameras are off."""

    by_head: dict[int, Float[np.ndarray, "3"]]
    merged: Float[np.ndarray, "3"]
    """That of the attitude from all heads."""

    @classmethod
    def of(
        cls,
        heads: Sequence[int],
        misalignments: Float[np.ndarray, "head 3"],
        mountings: Float[np.ndarray, "head 4"],
    ) -> "HeadTurns":
        """From each head's misalignment about its own axes."""
        turns = np.asarray(_to_body(mountings, misalignments))
        return cls(dict(zip(heads, turns, strict=True)), np.asarray(_merged_turn(turns, mountings)))


@dataclass(frozen=True)
class ManeuverResults:
    """The results of the calibrations by maneuvers, each by the satellite's letter."""

    phase_centers: dict[str, Float[np.ndarray, "3"]] = field(default_factory=dict)
    """In m, in the SRF as the cameras gave it."""
    offsets: dict[str, Float[np.ndarray, "3"]] = field(default_factory=dict)
    """From the center of mass to the proof mass, in m."""
    turns: dict[str, HeadTurns] = field(default_factory=dict)

    def check(self, names: Sequence[str]) -> None:
        """Refuse results that are for the other mission than these satellites."""
        mission = {*"AB"} if {*names} & {*"AB"} else {*"CD"}
        if others := sorted({*self.phase_centers, *self.offsets, *self.turns} - mission - {*names}):
            raise InputError(
                f"The results of the maneuvers are for {' and '.join(others)}, and the data are of "
                f"{' and '.join(names)}. Give those of these satellites."
            )

    def centers_of(self, names: Sequence[str]) -> Float[np.ndarray, "2 3"] | None:
        """The pair's phase centers, turned along with the attitudes that the alignment corrects."""
        if not self.phase_centers.keys() >= {*names}:
            return None
        turns = [self.turns[name].merged if name in self.turns else np.zeros(3) for name in names]
        return Rotation.from_rotvec(turns).apply([self.phase_centers[name] for name in names])


def straightened(
    attitude: Float[np.ndarray, "*epoch 4"], turn: Float[np.ndarray, "3"]
) -> Float[np.ndarray, "*epoch 4"]:
    """Quaternions to the SRF, without a `turn` about its axes by which they are off."""
    rotation = Rotation.from_quat(attitude, scalar_first=True) * Rotation.from_rotvec(-turn)
    return rotation.as_quat(scalar_first=True)


def offset_readings(
    offset: Float[np.ndarray, "3"], orbit: Gridded, attitude: Gridded, scale: Float[np.ndarray, "3 3"]
) -> Float[np.ndarray, "epoch 3"]:
    """What an accelerometer of this nominal `scale` reads because its proof mass lies at `offset` (m)."""
    known = ~widened(~attitude.valid, 1)[1:-1]
    if not known.any():
        return np.zeros((len(TIME), 3))
    rate = np.asarray(_body_rates(attitude.values, STEP)[0])
    rate = scipy.ndimage.correlate1d(piecewise_linear(TIME, TIME[1:-1][known], rate[known]), _SLOW, axis=0)
    position = _to_body(attitude.values, orbit.values[:, :3])
    sensed = _offset_acceleration(offset, position, rate, np.gradient(rate, STEP, axis=0))
    return np.asarray(sensed) / np.diag(scale)
