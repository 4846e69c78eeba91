"""What the instruments record during calibration maneuvers, on regular grids from the start of each.

The shapes are those of one maneuver. A campaign stacks them along a first axis, with the shorter ones padded
and masked. A pair has one more axis, for its two satellites, in front of `Cameras` and `Drive`.
"""

from typing import Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from gracejax.frames import quaternion
from gracejax.frames.environment import Series
from gracejax.sensors.angular_accelerometer import AngularAccelerometer
from gracejax.sensors.star_heads import merge_heads

RATE = 10  # accelerometer samples a second
DRIVE_RATE = 2  # samples a second of the rods and the field
RANGING_STEP = 5  # s
# From each of GRACE's heads to the SRF: they are turned by -135 and 135 degrees about x.
GRACE_MOUNTINGS = np.array([[np.cos(3 * np.pi / 8), sign * np.sin(3 * np.pi / 8), 0, 0] for sign in (1, -1)])
CAMERA_SIGMA = 80e-6  # rad across a boresight, and about each axis of the merged attitude (Wang 2003)


def angular_channels() -> AngularAccelerometer:
    """With the noise that Wang (2003) takes from the specification."""
    return AngularAccelerometer(level=np.sqrt([3e-11, 4e-14, 3e-11]), knee=np.array([0.1, 0.005, 0.1]))


def upsampled(values: Float[Series, "epoch *shape"], factor: int) -> Float[Array, "fine *shape"]:
    """Linear between the samples, with both ends."""
    fraction = jnp.arange(factor).reshape(-1, *[1] * (values.ndim - 1)) / factor
    between = values[:-1, None] + fraction * jnp.diff(values, axis=0)[:, None]
    return jnp.concatenate([between.reshape(-1, *values.shape[1:]), values[-1:]])


class Cameras(eqx.Module):
    """The star cameras at each second."""

    heads: Float[Series, "... second head 4"]
    seen: Bool[Series, "... second head"]
    mountings: Float[Series, "... head 4"]
    attitude: Float[Series, "... second 4"]
    """Of the SRF, from all heads that see."""

    @classmethod
    def merged(cls, heads: Series, seen: Series, mountings: Series) -> Self:
        """From the heads of any number of maneuvers."""
        mountings = jnp.broadcast_to(mountings, (*heads.shape[:-3], *heads.shape[-2:]))
        return cls(heads, seen, mountings, _merge(heads, seen, mountings))

    def of_head(self, head: int) -> Self:
        """As if the others were blind."""
        attitude = quaternion.multiply(self.heads[..., head, :], self.mountings[..., None, head, :])
        return type(self)(
            self.heads, self.seen & (np.arange(self.seen.shape[-1]) == head), self.mountings, attitude
        )


_merge = jax.jit(jnp.vectorize(merge_heads, signature="(e,h,4),(e,h),(h,4)->(e,4)"))


class Drive(eqx.Module):
    """What turns the satellite, at `DRIVE_RATE`. The field is the sum of its two parts; one of them is zero."""

    dipole: Float[Series, "... tick 3"]
    """Of the rods, in the SRF (A m^2)."""
    position: Float[Series, "... tick 3"]
    """Inertial (m)."""
    model_field: Float[Series, "... tick 3"]
    """Inertial (T)."""
    measured_field: Float[Series, "... tick 3"]
    """In the SRF (T)."""

    def field(self, attitude: Float[Series, "... 4"]) -> Float[Array, "... 3"]:
        """In the SRF."""
        return quaternion.to_body(attitude, self.model_field) + self.measured_field


class CenterOfMassRecords(eqx.Module):
    """One satellite swung by its rods. The accelerometer is in the SRF, at `RATE`."""

    cameras: Cameras
    drive: Drive
    acceleration: Float[Series, "... sample 3"]
    usable: Bool[Series, "... sample 3"]
    angular_acceleration: Float[Series, "... sample 3"]
    gyro: Float[Series, "... sample 3"] | None = None
    """Rates (rad/s), if there is a gyroscope."""


class PhaseCenterRecords(eqx.Module):
    """A pair that turns its antennas. Orbits and ranging are `RANGING_STEP` seconds apart."""

    cameras: Cameras
    states: Float[Series, "... 2 epoch 6"]
    """Inertial, from the orbit determination."""
    ranging: Float[Series, "... epoch 2"]
    """Biased range (m) between the phase centers, and its rate."""
    usable: Bool[Series, "... epoch"]
    drive: Drive | None = None
    """Of a drift maneuver."""


class AlignmentRecords(eqx.Module):
    """One satellite's cameras, and its accelerometer's angular channels (rad/s^2, SRF) at each second."""

    cameras: Cameras
    angular_acceleration: Float[Series, "... second 3"]
    usable: Bool[Series, "... second"]
