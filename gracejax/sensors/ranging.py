"""Inter-satellite ranging. The noise models are those of Darbeheshti et al. (2017)."""

import abc

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, PRNGKeyArray

from gracejax.errors import InputError
from gracejax.estimation.noise import StationaryNoise
from gracejax.frames import quaternion
from gracejax.frames.satellite import unit
from gracejax.frames.vectors import dot
from gracejax.runtime import fourier
from gracejax.sensors.star_camera import StarCamera
from gracejax.signal.noise import SpectrumTable, noise_transform

PHASE_CENTERS = np.array([[1.4451, -0.0004, 0.0023], [1.4444, 0.0006, 0.0033]])
"""Those of the simulator's K-band antennas, in m in each satellite's SRF."""


def separation(states: Float[ArrayLike, "2 ... 6"]) -> Float[Array, "..."]:
    """The distance (m) between two centers of mass, from their positions and velocities."""
    first, second = jnp.asarray(states)
    return jnp.linalg.norm((second - first)[..., :3], axis=-1)


def range_rate(states: Float[ArrayLike, "2 ... 6"]) -> Float[Array, "..."]:
    """The rate (m/s) of the distance between two centers of mass, from their positions and velocities."""
    first, second = jnp.asarray(states)
    relative = second - first
    return dot(unit(relative[..., :3]), relative[..., 3:])[..., 0]


def antenna_offset(
    positions: Float[ArrayLike, "2 epoch 3"],
    attitudes: Float[ArrayLike, "2 epoch 4"],
    phase_centers: Float[ArrayLike, "2 3"],
) -> Float[Array, " epoch"]:
    """The correction (m) that is added to the range between two phase centers to get `separation`.

    `positions` are inertial, and `phase_centers` count from the centers of mass, in m in the SRF.
    """
    first, second = jnp.asarray(positions)
    arms = quaternion.to_inertial(attitudes, jnp.asarray(phase_centers)[:, None])
    return jnp.sum(unit(second - first) * (arms[0] - arms[1]), axis=-1)


class Ranging(StationaryNoise):
    """An instrument that measures the range up to a constant. Subclass this and write `range_asd`.

    It is also the `noise` of a `RangeRateSensor`.
    """

    @abc.abstractmethod
    def range_asd(self, frequency: Float[ArrayLike, "..."]) -> Float[Array, "..."]:
        """The noise of the range at these frequencies (Hz), in m/sqrt(Hz)."""

    def range_rate_asd(self, frequency: Float[ArrayLike, "..."]) -> Float[Array, "..."]:
        """The noise of the range rate at these frequencies (Hz), in m/s/sqrt(Hz)."""
        return self.range_asd(frequency) * 2 * jnp.pi * frequency

    def __call__(self, frequency: Float[Array, " frequency"]) -> Float[Array, " frequency"]:
        return self.range_rate_asd(frequency)

    def noise(self, key: PRNGKeyArray, count: int, step: float) -> Float[Array, "epoch 3"]:
        """Random errors of range (m), range rate and range acceleration, for `count` samples `step` seconds apart."""
        frequency, transform = noise_transform(key, self.range_asd, count, step)
        turn = 2j * jnp.pi * frequency
        return fourier.irfft(jnp.stack([transform, turn * transform, turn**2 * transform]))[:, :count].T


class KBand(Ranging):
    """Microwave ranging, with white system noise and the oscillators' noise at low frequencies."""

    level: float | Float[Array, ""] = 1e-6
    """The white noise of the range, in m/sqrt(Hz)."""
    knee: float | Float[Array, ""] = 0.0018
    """The frequency (Hz) below which the noise rises as 1/f^2."""

    def range_asd(self, frequency: Float[ArrayLike, "..."]) -> Float[Array, "..."]:
        return self.level * jnp.sqrt(1 + jnp.divide(self.knee, frequency) ** 4)


class Laser(Ranging):
    """Laser ranging, which the noise of the laser's frequency limits."""

    level: float | Float[Array, ""] = 5e-9
    """The noise of the range at high frequencies, in m/sqrt(Hz)."""

    def range_asd(self, frequency: Float[ArrayLike, "..."]) -> Float[Array, "..."]:
        return self.level * jnp.sqrt(1 + 0.01 * jnp.power(frequency, -1.15))


class TabulatedRanging(Ranging):
    """A ranging instrument whose noise in range, in m/sqrt(Hz), is given by a table."""

    table: SpectrumTable
    """The amplitude spectral density of the range, with one axis."""

    def __check_init__(self) -> None:
        if jnp.ndim(self.table.asd) != 1:
            raise InputError(
                "The spectrum of the ranging has several axes. Give one value for each frequency."
            )

    def range_asd(self, frequency: Float[ArrayLike, "..."]) -> Float[Array, "..."]:
        return self.table(frequency)


class AntennaCorrected(Ranging):
    """Ranging that is corrected for its antennas' offsets with a noisy attitude."""

    ranging: Ranging
    antenna_noise: float | Float[ArrayLike, ""]
    """The level that the attitude's noise has in the range, in m/sqrt(Hz). Its shape is that of `StarCamera`."""

    def range_asd(self, frequency: Float[ArrayLike, "..."]) -> Float[Array, "..."]:
        of_attitude = self.antenna_noise * StarCamera().shape(frequency)
        return jnp.sqrt(self.ranging.range_asd(frequency) ** 2 + of_attitude**2)
