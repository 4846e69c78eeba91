"""The accelerometer at Level 1A: a proof mass held by a servo loop, behind a Butterworth filter.

The model is Frommknecht's (2008). He gives no electrode geometry or gains, so those defaults are assumed.
"""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Complex, Float, PRNGKeyArray

from gracejax.data.constants import GM_EARTH
from gracejax.runtime import fourier
from gracejax.sensors.accelerometer import Accelerometer
from gracejax.signal import colored_noise

TO_SRF = [2, 0, 1]  # the accelerometer's axes that are the SRF's x, y and z
FROM_SRF = [1, 2, 0]
FILTER_DELAY = 0.14  # s
_PERMITTIVITY = 8.8541878e-12
_RANGE = np.array([5e-5, 5e-4, 5e-5])


def tag_delay(satellite: str) -> float:
    """The seconds by which that satellite's readings are older than their time tags.

    It is zero for GRACE-FO, whose tags JPL takes as they are.
    """
    return FILTER_DELAY if satellite in ("A", "B") else 0.0


def butterworth(
    frequency: Float[ArrayLike, "..."], corner: float = 3.0, order: int = 4
) -> Complex[Array, "..."]:
    """The response of an analog Butterworth low-pass at these frequencies (Hz). The default delays by 0.139 s."""
    poles = np.exp(1j * np.pi * (2 * np.arange(order) + order + 1) / (2 * order))
    return jnp.prod(poles / (poles - 1j * jnp.asarray(frequency)[..., None] / corner), axis=-1)


def offset_acceleration(
    offset: Float[ArrayLike, "3"],
    position: Float[ArrayLike, "... 3"],
    rate: Float[ArrayLike, "... 3"],
    angular_acceleration: Float[ArrayLike, "... 3"],
) -> Float[Array, "... 3"]:
    """The acceleration (m/s^2) that a proof mass senses at `offset` meters from the center of mass.

    `position` is geocentric in m, `rate` is in rad/s and `angular_acceleration` in rad/s^2. All are in the SRF.
    """
    radius = jnp.linalg.norm(position, axis=-1, keepdims=True)
    up = position / radius
    gradient = GM_EARTH / radius**3 * (3 * up * jnp.sum(up * offset, axis=-1, keepdims=True) - offset)
    return jnp.cross(angular_acceleration, offset) + jnp.cross(rate, jnp.cross(rate, offset)) - gradient


class Servo(eqx.Module):
    """One axis of an accelerometer: electrodes that pull the proof mass off center, and a PID controller."""

    mass: float = 0.07
    """The proof mass, in kg."""
    gap: float = 175e-6
    """The distance between the proof mass and an electrode, in m."""
    area: float = 2e-4
    """The area of an electrode, in m^2."""
    polarization: float = 10.0
    """The constant voltage of the proof mass, in V."""
    detection: float = 5.0
    """The RMS of the alternating voltage that senses its position, in V."""
    bandwidth: float = 10.0
    """The natural frequency of the control loop, in Hz."""
    position_noise: float = 1e-13
    """The noise of the sensed position, in m/sqrt(Hz)."""

    @property
    def stiffness(self) -> float:
        """The size of the electrostatic spring constant over the mass, in 1/s^2. The spring pulls off center."""
        return (
            2
            * _PERMITTIVITY
            * self.area
            * (self.polarization**2 + self.detection**2)
            / (self.mass * self.gap**3)
        )

    def response(self, frequency: Float[ArrayLike, "..."]) -> Complex[Array, "..."]:
        """The transfer function from acceleration to reading at these frequencies (Hz), with the loop closed."""
        s, natural = 2j * jnp.pi * jnp.asarray(frequency), 2 * jnp.pi * self.bandwidth
        control = natural * (1.4 * s**2 + natural * s + natural**2 / 10)  # times s, so that zero is regular
        return control / (control + s * (s**2 - self.stiffness))

    def asd(self, frequency: Float[ArrayLike, "..."]) -> Float[Array, "..."]:
        """The position noise as an acceleration at the input, m/s^2/sqrt(Hz)."""
        return self.position_noise * (jnp.square(2 * jnp.pi * frequency) + self.stiffness)


class RawAccelerometer(eqx.Module):
    """The linear axes of an accelerometer at Level 1A, in the SRF."""

    calibration: Accelerometer = eqx.field(default_factory=Accelerometer)
    """Its scale, bias and noise, as they remain at Level 1B."""
    servo: Servo = eqx.field(default_factory=Servo)
    """The control loop of each axis."""
    quadratic: float | Float[ArrayLike, "*axis"] = 10.0
    """The factor of the squared acceleration in a reading, in s^2/m, for all axes or for each."""

    def response(self, frequency: Float[ArrayLike, "..."]) -> Complex[Array, "..."]:
        """The transfer function of servo and filter together, at these frequencies (Hz)."""
        return self.servo.response(frequency) * butterworth(frequency)

    def asd(self, frequency: Float[ArrayLike, " frequency"]) -> Float[Array, "3 frequency"]:
        """The noise of the readings, m/s^2/sqrt(Hz)."""
        noise = jnp.hypot(self.calibration.asd(frequency), self.servo.asd(frequency))
        return noise * jnp.abs(self.response(frequency))

    def filtered(self, values: Float[ArrayLike, "epoch 3"], step: float) -> Float[Array, "epoch 3"]:
        """A series with samples `step` seconds apart, as it leaves the servo and the filter."""
        series = jnp.asarray(values)
        mirrored = fourier.rfft(jnp.concatenate([series, series[::-1]]), axis=0)
        response = self.response(jnp.fft.rfftfreq(2 * len(series), step))
        return fourier.irfft(mirrored * response[:, None], axis=0)[: len(series)]

    def measure(
        self, acceleration: Float[ArrayLike, "epoch 3"], key: PRNGKeyArray, step: float
    ) -> Float[Array, "epoch 3"]:
        """Uncalibrated readings of what the proof mass senses; they saturate at the instrument's range."""
        keys = jax.random.split(key)
        sensed = acceleration + self.quadratic * jnp.square(acceleration)
        sensed += colored_noise(keys[0], lambda f: jnp.ones((3, 1)) * self.servo.asd(f), len(sensed), step)
        return jnp.clip(self.filtered(self.calibration.measure(sensed, keys[1], step), step), -_RANGE, _RANGE)
