"""The accelerometer at Level 1A: a proof mass held by a servo loop, behind a Butterworth filter.

The model is Frommknecht's (2008). He gives no electrode geometry or gains, so those defaults are assumed.
"""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Complex, Float, PRNGKeyArray

from gracejax.data.constants import GM_EARTH
from gracejax.sensors.accelerometer import Accelerometer
from gracejax.signal import colored_noise

TO_SRF = [2, 0, 1]  # the accelerometer's axes that are the SRF's x, y and z
FROM_SRF = [1, 2, 0]
FILTER_DELAY = 0.14  # s
_PERMITTIVITY = 8.8541878e-12
_RANGE = np.array([5e-5, 5e-4, 5e-5])


def tag_delay(satellite: str) -> float:
    """By how much (s) a reading is older than its tag. JPL takes GRACE-FO's tags as they are."""
    return FILTER_DELAY if satellite in ("A", "B") else 0.0


def butterworth(
    frequency: Float[ArrayLike, "..."], corner: float = 3.0, order: int = 4
) -> Complex[Array, "..."]:
    """The analog response. The fourth order delays by 0.139 s."""
    poles = np.exp(1j * np.pi * (2 * np.arange(order) + order + 1) / (2 * order))
    return jnp.prod(poles / (poles - 1j * jnp.asarray(frequency)[..., None] / corner), axis=-1)


def offset_acceleration(
    offset: Float[ArrayLike, "3"],
    position: Float[ArrayLike, "... 3"],
    rate: Float[ArrayLike, "... 3"],
    angular_acceleration: Float[ArrayLike, "... 3"],
) -> Float[Array, "... 3"]:
    """What a proof mass senses at `offset` from the center of mass. All, the geocentric position too, in the SRF."""
    radius = jnp.linalg.norm(position, axis=-1, keepdims=True)
    up = position / radius
    gradient = GM_EARTH / radius**3 * (3 * up * jnp.sum(up * offset, axis=-1, keepdims=True) - offset)
    return jnp.cross(angular_acceleration, offset) + jnp.cross(rate, jnp.cross(rate, offset)) - gradient


class Servo(eqx.Module):
    """One axis: electrodes that pull the proof mass off center, and a PID controller that holds it."""

    mass: float = 0.07
    gap: float = 175e-6
    area: float = 2e-4
    polarization: float = 10.0
    detection: float = 5.0
    """Volts RMS."""
    bandwidth: float = 10.0
    """Hz."""
    position_noise: float = 1e-13
    """m/sqrt(Hz)."""

    @property
    def stiffness(self) -> float:
        """The electrostatic spring, which is negative, over the mass (1/s^2)."""
        return (
            2
            * _PERMITTIVITY
            * self.area
            * (self.polarization**2 + self.detection**2)
            / (self.mass * self.gap**3)
        )

    def response(self, frequency: Float[ArrayLike, "..."]) -> Complex[Array, "..."]:
        """From acceleration to reading, with the loop closed."""
        s, natural = 2j * jnp.pi * jnp.asarray(frequency), 2 * jnp.pi * self.bandwidth
        control = natural * (1.4 * s**2 + natural * s + natural**2 / 10)  # times s, so that zero is regular
        return control / (control + s * (s**2 - self.stiffness))

    def asd(self, frequency: Float[ArrayLike, "..."]) -> Float[Array, "..."]:
        """The position noise as an acceleration at the input, m/s^2/sqrt(Hz)."""
        return self.position_noise * (jnp.square(2 * jnp.pi * frequency) + self.stiffness)


class RawAccelerometer(eqx.Module):
    """The linear axes in the SRF, with the scale, bias and noise of `calibration`."""

    calibration: Accelerometer = eqx.field(default_factory=Accelerometer)
    servo: Servo = eqx.field(default_factory=Servo)
    quadratic: float | Float[ArrayLike, "*axis"] = 10.0
    """s^2/m."""

    def response(self, frequency: Float[ArrayLike, "..."]) -> Complex[Array, "..."]:
        return self.servo.response(frequency) * butterworth(frequency)

    def asd(self, frequency: Float[ArrayLike, " frequency"]) -> Float[Array, "3 frequency"]:
        """The noise of the readings, m/s^2/sqrt(Hz)."""
        noise = jnp.hypot(self.calibration.asd(frequency), self.servo.asd(frequency))
        return noise * jnp.abs(self.response(frequency))

    def filtered(self, values: Float[ArrayLike, "epoch 3"], step: float) -> Float[Array, "epoch 3"]:
        """A series as it leaves the servo and the filter."""
        series = jnp.asarray(values)
        mirrored = jnp.fft.rfft(jnp.concatenate([series, series[::-1]]), axis=0)
        response = self.response(jnp.fft.rfftfreq(2 * len(series), step))
        return jnp.fft.irfft(mirrored * response[:, None], axis=0)[: len(series)]

    def measure(
        self, acceleration: Float[ArrayLike, "epoch 3"], key: PRNGKeyArray, step: float
    ) -> Float[Array, "epoch 3"]:
        """Uncalibrated readings of what the proof mass senses; they saturate at the instrument's range."""
        keys = jax.random.split(key)
        sensed = acceleration + self.quadratic * jnp.square(acceleration)
        sensed += colored_noise(keys[0], lambda f: jnp.ones((3, 1)) * self.servo.asd(f), len(sensed), step)
        return jnp.clip(self.filtered(self.calibration.measure(sensed, keys[1], step), step), -_RANGE, _RANGE)
