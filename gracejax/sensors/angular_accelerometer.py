"""The accelerometer's angular axes in the SRF (Klinger 2018)."""

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, PRNGKeyArray

from gracejax.frames import quaternion
from gracejax.signal import colored_noise

_INERTIA = np.array([1.037e-5, 1.959e-5, 1.037e-5])  # of the proof mass, kg m^2
_GYROSCOPIC = (np.roll(_INERTIA, 1) - np.roll(_INERTIA, -1)) / _INERTIA


def body_rates(
    attitude: Float[ArrayLike, "epoch 4"], step: float
) -> tuple[Float[Array, "inner 3"], Float[Array, "inner 3"]]:
    """Angular velocity and acceleration in body axes, by central differences: the two ends have none."""
    q = jnp.asarray(attitude)
    rate = quaternion.to_rotation_vector(quaternion.multiply(quaternion.conjugate(q[:-1]), q[1:])) / step
    return (rate[1:] + rate[:-1]) / 2, (rate[1:] - rate[:-1]) / step


def sensed_angular_acceleration(
    rate: Float[Array, "*epoch 3"], acceleration: Float[Array, "*epoch 3"]
) -> Float[Array, "*epoch 3"]:
    """The torque over the inertia that keeps the proof mass turning with the satellite (Euler's equations)."""
    return acceleration + _GYROSCOPIC * jnp.roll(rate, 1, axis=-1) * jnp.roll(rate, -1, axis=-1)


class AngularAccelerometer(eqx.Module):
    """Bias (rad/s^2) and noise; the default is the specification."""

    bias: Float[ArrayLike, "3"] = eqx.field(default_factory=lambda: np.array([2.2e-3, 7.7e-5, 2.2e-3]))
    level: Float[ArrayLike, "3"] = eqx.field(default_factory=lambda: np.array([5e-6, 2e-7, 5e-6]))
    knee: Float[ArrayLike, "3"] = eqx.field(default_factory=lambda: np.array([0.01, 0.005, 0.01]))

    def asd(self, frequency: Float[ArrayLike, " frequency"]) -> Float[Array, "3 frequency"]:
        """Noise in rad/s^2/sqrt(Hz)."""
        return jnp.asarray(self.level)[:, None] * jnp.sqrt(1 + jnp.asarray(self.knee)[:, None] / frequency)

    def measure(
        self, attitude: Float[ArrayLike, "epoch 4"], key: PRNGKeyArray, step: float
    ) -> Float[Array, "epoch 3"]:
        """Noisy readings along an attitude sampled every `step` seconds; each end repeats its neighbor's motion."""
        sensed = jnp.pad(sensed_angular_acceleration(*body_rates(attitude, step)), ((1, 1), (0, 0)), "edge")
        return sensed + self.bias + colored_noise(key, self.asd, len(sensed), step)
