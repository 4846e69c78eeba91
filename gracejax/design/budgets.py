"""Noise budgets of a laser ranging instrument and of an accelerometer (after Reubelt et al. 2014).

Each instrument is one measurement function of its error sources. Autodiff gives the sensitivities, and the
terms add as powers. The default levels are illustrative: they describe no mission.
"""

import math

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from gracejax.data.constants import GM_EARTH, SPEED_OF_LIGHT
from gracejax.dynamics.pair import Pair, Scalar
from gracejax.frames import orbit_frame, quaternion
from gracejax.frames.satellite import unit
from gracejax.runtime import fourier
from gracejax.sensors.ranging import Ranging
from gracejax.signal.noise import Spectrum

_PHASES = 64  # samples of a revolution
_SLOWEST = 1e-5  # Hz: a red spectrum is taken as flat below, as modulation moves its pole to each harmonic
_SHOT_NOISE_DISTANCE = 100e3


class Bathtub(eqx.Module):
    """The spectrum `level * sqrt(1 + (low / f)^2 + (f / high)^4)`, with its corners in Hz."""

    level: Scalar
    low: Scalar = 0.0
    high: Scalar = math.inf

    def __call__(self, frequency: Float[ArrayLike, "..."]) -> Float[Array, "..."]:
        return jnp.asarray(self.level) * jnp.sqrt(
            1 + jnp.divide(self.low, frequency) ** 2 + jnp.divide(frequency, self.high) ** 4
        )

    def asd(self, frequency: Float[ArrayLike, " frequency"]) -> Float[Array, "3 frequency"]:
        """The same spectrum on three axes, so that it can stand for an accelerometer."""
        return jnp.tile(self(frequency), (3, 1))


def modulated_psd(
    gain: Float[ArrayLike, "*source phase"],
    cycle: ArrayLike,
    asd: Spectrum,
    frequency: Float[ArrayLike, " frequency"],
) -> Float[Array, "*source frequency"]:
    """The mean power spectrum of noise times a periodic gain, sampled evenly over one cycle of `cycle` Hz."""
    count = jnp.shape(gain)[-1]
    harmonics = fourier.fft(gain) / count
    shifted = jnp.maximum(jnp.abs(frequency - cycle * np.fft.fftfreq(count, 1 / count)[:, None]), _SLOWEST)
    return (harmonics * harmonics.conj()).real @ asd(shifted.ravel()).reshape(shifted.shape) ** 2


def _revolution(pair: Pair) -> tuple[Float[Array, " phase"], Array]:
    cycle = pair.rates.argument_of_latitude / (2 * jnp.pi)
    return jnp.arange(_PHASES) / (_PHASES * cycle), cycle


class LaserBudget(Ranging):
    """Laser ranging between the satellites of `pair`. It can be a mission's `ranging`."""

    pair: Pair
    frequency_noise: Spectrum = Bathtub(30.0, 0.01)
    """The frequency noise of the stabilized laser, with that of pump and cavity, in Hz/sqrt(Hz)."""
    timing: Spectrum = Bathtub(1e-10, 0.01)
    """The timing noise of the phase samples in s/sqrt(Hz), which the Doppler shift turns into range."""
    pointing: Spectrum = Bathtub(2e-6, 0.01)
    """The pointing noise of each satellite, in rad/sqrt(Hz)."""
    readout: Spectrum = Bathtub(1e-3, 0.003)
    """The phase noise of detector and phasemeter, in rad/sqrt(Hz)."""
    shot_noise: Spectrum = Bathtub(1e-5)
    """The shot noise of the phase at 100 km, in rad/sqrt(Hz). It grows with the distance."""
    wavelength: Scalar = 1064e-9
    """The laser's wavelength in metres."""
    lever_arm: Scalar = 1e-4
    """The distance (m) from the center of mass to the reference point, across the beam."""
    wavefront_error: Scalar = 2e-5
    """The error of the range (m) for each radian of pointing, from a wavefront that is no sphere."""

    def _measured(self, errors: dict[str, Array], time: Array) -> Array:
        first, second = self.pair.states(time + errors["timing"])
        distance = jnp.linalg.norm((first - second)[:3])
        phase = errors["readout"] + errors["shot_noise"] * distance / _SHOT_NOISE_DISTANCE
        return (
            distance * (1 + errors["frequency_noise"] * self.wavelength / SPEED_OF_LIGHT)
            + jnp.sum(
                self.lever_arm * jnp.sin(errors["pointing"]) + self.wavefront_error * errors["pointing"]
            )
            + phase * self.wavelength / (2 * jnp.pi)
        )

    def sensitivities(self) -> dict[str, Float[Array, "phase ..."]]:
        """The partials of the range by each source, over a revolution. Pointing has one for each satellite."""
        zero = dict.fromkeys(("frequency_noise", "timing", "readout", "shot_noise"), jnp.zeros(()))
        zero["pointing"] = jnp.zeros(2)
        found = jax.vmap(jax.grad(self._measured), (None, 0))(zero, _revolution(self.pair)[0])
        return {name: gain.reshape(_PHASES, -1) for name, gain in found.items()}

    def terms(self, frequency: Float[ArrayLike, " frequency"]) -> dict[str, Float[Array, " frequency"]]:
        """The power (m^2/Hz) that each source adds."""
        cycle = _revolution(self.pair)[1]
        return {
            name: modulated_psd(gain.T, cycle, getattr(self, name), frequency).sum(axis=0)
            for name, gain in self.sensitivities().items()
        }

    def range_asd(self, frequency: Float[ArrayLike, "..."]) -> Float[Array, "..."]:
        """The total noise of the range, in m/sqrt(Hz)."""
        return jnp.sqrt(sum(self.terms(jnp.ravel(frequency)).values())).reshape(jnp.shape(frequency))


class AccelerometerBudget(eqx.Module):
    """The accelerometer of a satellite of `pair` that points at the other. It can be a mission's `accelerometer`.

    Vectors are in the science reference frame, and each source has the same spectrum on its three axes.
    """

    pair: Pair
    sensor: Spectrum = Bathtub(1.5e-12, 1e-3, 0.1)
    """The noise of parasitic forces, detection, actuation and conversion, in m/s^2/sqrt(Hz)."""
    pointing: Spectrum = Bathtub(2e-6, 0.01)
    """The pointing noise of the satellite, in rad/sqrt(Hz)."""
    scale: Spectrum = Bathtub(1e-6, 1e-3)
    """The noise of the scale factors, in 1/sqrt(Hz)."""
    angular_velocity: Spectrum = Bathtub(1e-6)
    """The noise of the angular velocity, in rad/s/sqrt(Hz)."""
    angular_acceleration: Spectrum = Bathtub(1e-8)
    """The noise of the angular acceleration, in rad/s^2/sqrt(Hz)."""
    offset_jitter: Spectrum = Bathtub(1e-7, 1e-3)
    """The jitter of the test mass against the center of mass, in m/sqrt(Hz)."""
    offset: Float[ArrayLike, "3"] = eqx.field(default_factory=lambda: np.full(3, 1e-4))
    """The mean offset of the test mass from the center of mass, in metres."""
    surface_force: Float[ArrayLike, "3"] = eqx.field(default_factory=lambda: np.array([-1e-7, 0.0, 0.0]))
    """The surface force that drag compensation leaves, along track, along the orbit normal and up, in m/s^2."""
    bias: Float[ArrayLike, "3"] = eqx.field(default_factory=lambda: np.full(3, 1e-7))
    """The bias of each axis, in m/s^2."""
    cross_coupling: Scalar = 1e-4
    """The share of each axis that the other two read."""

    def _attitude(self, time: Array) -> Float[Array, "3 3"]:
        """The body axes as rows: x points at the other satellite, and y always stays near the orbit normal."""
        first, second = self.pair.states(time)
        x = unit((second - first)[:3])
        z = unit(jnp.cross(x, jnp.cross(first[:3], first[3:])))
        return jnp.stack([x, jnp.cross(z, x), z])

    def _spin(self, time: Array) -> Float[Array, "3"]:
        axes, turning = jax.jvp(self._attitude, (time,), (jnp.ones_like(time),))
        return jnp.stack([turning[1] @ axes[2], turning[2] @ axes[0], turning[0] @ axes[1]])

    def _accelerations(self, errors: dict[str, Array], time: Array) -> dict[str, Float[Array, "3"]]:
        """The accelerations (m/s^2) of the test mass against its cage, by their cause."""
        axes, (spin, spin_rate) = self._attitude(time), jax.jvp(self._spin, (time,), (jnp.ones_like(time),))
        spin, spin_rate = spin + errors["angular_velocity"], spin_rate + errors["angular_acceleration"]
        states, arm = self.pair.states(time), self.offset + errors["offset_jitter"]
        position, middle = axes @ states[0, :3], states.mean(axis=0)
        radius = jnp.linalg.norm(position)
        return {
            "gravity_gradient": GM_EARTH / radius**3 * (3 * position * (position @ arm) / radius**2 - arm),
            "angular_acceleration": -jnp.cross(spin_rate, arm),
            "centrifugal": -jnp.cross(spin, jnp.cross(spin, arm)),
            "surface_force": -axes @ (self.surface_force @ orbit_frame(middle[:3], middle[3:])),
            "bias": jnp.asarray(self.bias),
        }

    def _measured(self, errors: dict[str, Array], time: Array) -> Float[Array, "3"]:
        acceleration = jnp.stack(list(self._accelerations(errors, time).values())).sum(axis=0)
        coupled = acceleration + self.cross_coupling * (acceleration.sum() - acceleration)
        reading = (1 + errors["scale"]) * coupled + errors["sensor"]
        return quaternion.to_inertial(quaternion.from_rotation_vector(errors["pointing"]), reading)

    @property
    def _no_errors(self) -> dict[str, Array]:
        names = "sensor", "pointing", "scale", "angular_velocity", "angular_acceleration", "offset_jitter"
        return dict.fromkeys(names, jnp.zeros(3))

    def steady_accelerations(self) -> dict[str, Float[Array, "phase 3"]]:
        """The DC budget: what the sensor must hold without any noise (m/s^2), over a revolution."""
        return jax.vmap(self._accelerations, (None, 0))(self._no_errors, _revolution(self.pair)[0])

    def sensitivities(self) -> dict[str, Float[Array, "phase 3 component"]]:
        """The partials of the three readings by each source, over a revolution."""
        return jax.vmap(jax.jacfwd(self._measured), (None, 0))(self._no_errors, _revolution(self.pair)[0])

    def terms(self, frequency: Float[ArrayLike, " frequency"]) -> dict[str, Float[Array, "3 frequency"]]:
        """The power ((m/s^2)^2/Hz) that each source adds to each axis; x is the line of sight."""
        cycle = _revolution(self.pair)[1]
        return {
            name: modulated_psd(jnp.moveaxis(gain, 0, -1), cycle, getattr(self, name), frequency).sum(axis=1)
            for name, gain in self.sensitivities().items()
        }

    def asd(self, frequency: Float[ArrayLike, " frequency"]) -> Float[Array, "3 frequency"]:
        """The total noise of each axis, in m/s^2/sqrt(Hz)."""
        return jnp.sqrt(sum(self.terms(frequency).values()))


def crossing(
    frequency: Float[np.ndarray, " frequency"],
    first: Float[np.ndarray, " frequency"],
    second: Float[np.ndarray, " frequency"],
) -> float | None:
    """The highest frequency at which the first spectrum falls below the second, if it does."""
    excess = np.log(np.maximum(first, 1e-300)) - np.log(np.maximum(second, 1e-300))
    if not (falling := np.flatnonzero((excess[:-1] > 0) & (excess[1:] <= 0))).size:
        return None
    around = slice(falling[-1], falling[-1] + 2)
    return float(np.exp(np.interp(0, -excess[around], np.log(frequency[around]))))
