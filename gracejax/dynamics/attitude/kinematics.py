"""How a satellite turns, from its sampled attitude."""

from jaxtyping import Array, ArrayLike, Float

from gracejax.dynamics.defects import time_derivative
from gracejax.frames import quaternion


def turning(
    attitude: Float[ArrayLike, "epoch 4"], step: float
) -> tuple[Float[Array, "epoch 3"], Float[Array, "epoch 3"]]:
    """The angular rate (rad/s) and acceleration in body axes, from quaternions that are `step` seconds apart."""
    smooth = quaternion.continuous(attitude)
    rate = quaternion.angular_velocity(smooth, time_derivative(smooth, step))
    return rate, time_derivative(rate, step)
