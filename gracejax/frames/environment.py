"""Everything along an arc that depends on time alone."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from gracejax.frames.arguments import doodson_arguments, tidal_arguments
from gracejax.frames.ephemeris import ephemeris
from gracejax.frames.rotation import IERS2010, EarthRotation
from gracejax.frames.time import EpochLike, split_epoch
from gracejax.runtime.precision import require_double_precision

Series = Array | np.ndarray


def matrices_times(
    matrix: Float[Series, "... row column"], vector: Float[ArrayLike, "... column"]
) -> Float[Array, "... row"]:
    """Small matrices times vectors. Written out, the products join the operations around them in one kernel."""
    matrix, vector = jnp.asarray(matrix), jnp.asarray(vector)
    first, *others = (matrix[..., k] * vector[..., k, None] for k in range(matrix.shape[-1]))
    return sum(others, first)


class Environment(eqx.Module):
    """The Earth's rotation, the Sun, Moon and planets, and the tidal arguments at a series of epochs.

    `environment_at` makes one. Index it like an array to take some of its epochs.
    """

    start: Float[Series, " epoch"]
    """The whole GPS second from which `offset` counts, repeated for each epoch."""
    offset: Float[Series, " epoch"]
    """The epochs, in seconds after `start`."""
    rotation: Float[Series, "epoch 3 3"]
    """The matrices that turn inertial components into Earth-fixed ones."""
    angular_velocity: Float[Series, "epoch 3"]
    """The Earth's angular velocity in rad/s, in inertial axes."""
    pole: Float[Series, "epoch 2"]
    """The polar motion xp and yp, in radians."""
    doodson: Float[Series, "epoch 6"]
    """Doodson's arguments of the tides, tau, s, h, p, N' and ps, in radians."""
    bodies: dict[str, Float[Series, "epoch 3"]]
    """Geocentric inertial positions of "sun", "moon" and the planets out to "saturn" (m)."""
    sun_velocity: Float[Series, "epoch 3"]
    """The Sun's geocentric inertial velocity, in m/s."""

    @property
    def gps_time(self) -> Float[Series, " epoch"]:
        """The epochs as GPS seconds in one float. That is good to 0.1 microseconds, for things that vary slowly."""
        return self.start + self.offset

    def __getitem__(self, index: Any) -> "Environment":
        return jax.tree.map(lambda series: series[index], self)

    def between(self, points: Any) -> "Environment":
        """The environment at the `signal.between.Between` points of evenly spaced epochs."""
        doodson = points.of_large(self.doodson, 2 * np.pi)
        return dataclasses.replace(jax.tree.map(points.of_large, self), doodson=doodson)

    def after(self, seconds: Float[ArrayLike, "..."]) -> "Environment":
        """The environment a few `seconds` later, for all epochs or for each. Only its time and rotation change."""
        turn = self.angular_velocity * jnp.asarray(seconds)[..., None]
        once = jnp.cross(turn[:, None], self.rotation)  # each Earth-fixed axis is a row
        rotation = self.rotation + once + jnp.cross(turn[:, None], once) / 2
        return dataclasses.replace(self, offset=self.offset + seconds, rotation=rotation)

    def to_earth_fixed(self, vector: Float[ArrayLike, "... 3"]) -> Float[Array, "... epoch 3"]:
        """The Earth-fixed components of an inertial vector at each epoch."""
        return matrices_times(self.rotation, vector)

    def to_inertial(self, vector: Float[ArrayLike, "epoch 3"]) -> Float[Array, "epoch 3"]:
        """The inertial components of an Earth-fixed vector at each epoch."""
        return matrices_times(self.rotation.mT, vector)

    @jax.jit
    def state_to_inertial(self, state: Float[ArrayLike, "epoch 6"]) -> Float[Array, "epoch 6"]:
        """Inertial positions (m) and velocities (m/s) from Earth-fixed ones, in six columns."""
        position, velocity = (self.to_inertial(part) for part in jnp.split(state, 2, axis=-1))
        return jnp.concatenate([position, velocity + jnp.cross(self.angular_velocity, position)], axis=-1)

    @jax.jit
    def state_to_earth_fixed(self, state: Float[ArrayLike, "epoch 6"]) -> Float[Array, "epoch 6"]:
        """Earth-fixed positions (m) and velocities (m/s) from inertial ones, in six columns."""
        position, velocity = jnp.split(state, 2, axis=-1)
        relative = velocity - jnp.cross(self.angular_velocity, position)
        return jnp.concatenate([self.to_earth_fixed(position), self.to_earth_fixed(relative)], axis=-1)


def environment_at(
    start: EpochLike, offset: ArrayLike | Sequence[float], rotation: EarthRotation | None = None
) -> Environment:
    """The environment at the epochs `offset` seconds after `start`. Earth rotation is IERS 2010 by default."""
    require_double_precision()
    whole, fraction = split_epoch(start)
    seconds = np.atleast_1d(np.asarray(offset, float)) + fraction
    earth = (rotation or IERS2010()).orientation(whole, seconds)
    doodson = doodson_arguments(tidal_arguments(whole, seconds, earth.ut1_minus_gps))
    bodies, sun_velocity = ephemeris(whole, seconds)
    return Environment(
        np.full_like(seconds, whole),
        seconds,
        earth.matrix,
        earth.angular_velocity,
        earth.pole,
        doodson,
        dict(bodies),
        sun_velocity,
    )
