"""What the instruments of a simulated pair read on one day."""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from gracejax.data.constants import DAY
from gracejax.frames import Environment, line_of_sight_frame, quaternion
from gracejax.frames.environment import Series
from gracejax.sensors import Accelerometer, KBand, Laser, Positions, StarCamera, scale_matrix
from gracejax.sensors.accelerometer import nominal_scale
from gracejax.signal import colored_noise

STEP = 5
LASER_STEP = 2
TIME = np.arange(0, DAY + 1, STEP, dtype=float)
PHASE_CENTERS = np.array([[1.4451, -0.0004, 0.0023], [1.4444, 0.0006, 0.0033]])


class Instruments(eqx.Module):
    """A mission's instruments; the accelerometer holds the noise model, not the calibration errors."""

    names: tuple[str, str] = eqx.field(static=True)
    k_band: KBand
    laser: Laser | None
    accelerometer: Accelerometer
    star_camera: StarCamera
    positions: Positions
    calibration_error: float = 1.0
    """Multiplies the typical errors of scale and bias."""

    @classmethod
    def named(cls, noise: str) -> "Instruments":
        if noise == "grace":
            return cls(("A", "B"), KBand(), None, Accelerometer(), StarCamera(), Positions())
        if noise == "grace-fo":
            return cls(
                ("C", "D"), KBand(), Laser(), Accelerometer(), StarCamera(np.full(3, 3e-5)), Positions()
            )
        zero = np.zeros(3)
        return cls(
            ("C", "D"),
            KBand(0.0),
            Laser(0.0),
            Accelerometer(level=zero),
            StarCamera(zero),
            Positions(0.0),
            0.0,
        )

    def calibrated(self, satellite: int, seed: int, day: int) -> Accelerometer:
        """The accelerometer with its true scale, and its bias, which drifts smoothly from day to day."""
        random = np.random.default_rng([seed, satellite])
        errors = random.normal(size=9) * np.repeat([0.01, 5e-4], [3, 6]) * self.calibration_error
        offset, swing = random.normal(size=(2, 3)) * [[1e-6, 2e-5, 5e-7], [4e-9, 4e-8, 4e-9]]
        phase = 2 * np.pi * ((day + TIME[:, None] / DAY) / random.uniform(8, 16, 3) + random.uniform(size=3))
        bias = (offset + swing * np.sin(phase)) * self.calibration_error
        scale = nominal_scale(self.names[satellite]) + jax.jit(scale_matrix)(errors)
        return Accelerometer(scale, bias, self.accelerometer.level, self.accelerometer.knee)


class Readings(NamedTuple):
    """One satellite's measurements at `TIME`."""

    orbit: Float[Series, "epoch 6"]  # Earth-fixed
    acceleration: Float[Series, "epoch 3"]
    attitude: Float[Series, "epoch 4"]


@jax.jit
def pointing(
    orbit: Float[Array, "epoch 6"], other: Float[Array, "epoch 6"], key: PRNGKeyArray
) -> Float[Array, "epoch 4"]:
    """The true attitude: towards the other satellite, wandering by about a milliradian below 3 mHz."""
    wander = colored_noise(
        key, lambda f: jnp.outer(jnp.full(3, 0.018), 1 / (1 + (f / 3e-3) ** 6)), len(orbit), STEP
    )
    nominal = quaternion.continuous(quaternion.from_matrix(line_of_sight_frame(orbit[:, :3], other[:, :3])))
    return quaternion.multiply(nominal, quaternion.from_rotation_vector(wander))


@eqx.filter_jit
def read_instruments(
    instruments: Instruments,
    accelerometer: Accelerometer,
    orbit: Float[Series, "epoch 6"],
    attitude: Float[Series, "epoch 4"],
    surface_force: Float[Series, "epoch 3"],
    environment: Environment,
    key: PRNGKeyArray,
) -> Readings:
    keys = jax.random.split(key, 4)
    fixed, receiver = environment.state_to_earth_fixed(orbit), instruments.positions
    # Velocities serve only to start from. Their error is the positions' times the mean motion.
    velocity = fixed[:, 3:] + 1.1e-3 * receiver.measure(jnp.zeros((len(orbit), 3)), keys[0], STEP)
    return Readings(
        jnp.concatenate([receiver.measure(fixed[:, :3], keys[1], STEP), velocity], axis=1),
        accelerometer.measure(quaternion.to_body(attitude, surface_force), keys[2], STEP),
        instruments.star_camera.measure(attitude, keys[3], STEP),
    )
