"""What a real accelerometer adds to `a = scale @ measured + bias`."""

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from gracejax.errors import InputError
from gracejax.frames import quaternion
from gracejax.runtime.tracing import Given, as_values
from gracejax.sensors.servo import offset_acceleration

NOMINAL_TEMPERATURE = 20.0  # degrees Celsius


def sensed_by_offset(
    position: Float[ArrayLike, "epoch 3"],
    attitude: Float[ArrayLike, "epoch 4"],
    rate: Float[ArrayLike, "epoch 3"],
    angular_acceleration: Float[ArrayLike, "epoch 3"],
) -> Float[Array, "epoch offset 3"]:
    """What a proof mass senses (m/s^2, SRF) for each meter that it lies from the center of mass along each axis.

    The satellite's `position` is inertial. Its angular `rate` (rad/s) and acceleration are in the SRF.
    """
    motion = quaternion.to_body(attitude, position), jnp.asarray(rate), jnp.asarray(angular_acceleration)
    return jnp.stack([offset_acceleration(arm, *motion) for arm in np.eye(3)], axis=1)


class AccelerometerResponse(eqx.Module):
    """The terms that `recover` can estimate beyond scale and bias, as a simulation injects them. All are in the SRF.

    With the readings `m` less their mean of the day, and the temperature `T` above 20 degrees Celsius, they add
    `T (temperature_bias + temperature_scale @ m) + quadratic m^2` to the calibrated acceleration. That is what the
    proof mass sensed `delay` seconds before the time tags.
    """

    temperature_bias: Given = eqx.field(default=(0.0, 0.0, 0.0), converter=as_values)
    """The change of each axis's bias, in m/s^2/K."""
    temperature_scale: Given = eqx.field(default=((0.0, 0.0, 0.0),) * 3, converter=as_values)
    """The change of the scale matrix, in 1/K. Off its diagonal that is a cross-talk."""
    quadratic: Given = eqx.field(default=(0.0, 0.0, 0.0), converter=as_values)
    """The quadratic term of each axis, in s^2/m."""
    delay: Given = eqx.field(default=0.0, converter=as_values)
    """By how many seconds the readings are late."""
    offset: Given = eqx.field(default=(0.0, 0.0, 0.0), converter=as_values)
    """Where the proof mass lies, in m from the center of mass."""

    def __check_init__(self) -> None:
        shapes = {
            "temperature_bias": (3,),
            "temperature_scale": (3, 3),
            "quadratic": (3,),
            "delay": (),
            "offset": (3,),
        }
        for name, shape in shapes.items():
            if getattr(self, name).shape != shape:
                raise InputError(f"`{name}` has the shape {getattr(self, name).shape}. Give it {shape}.")

    def added(
        self, readings: Float[Array, "epoch 3"], temperature: Float[Array, " epoch"]
    ) -> Float[Array, "epoch 3"]:
        """What the temperature (degrees Celsius) and the quadratic term add to a day's readings, in m/s^2."""
        varying = readings - readings.mean(axis=0)
        warmer = temperature[:, None] - NOMINAL_TEMPERATURE
        return (
            warmer * (self.temperature_bias + varying @ self.temperature_scale.T)
            + self.quadratic * varying**2
        )
