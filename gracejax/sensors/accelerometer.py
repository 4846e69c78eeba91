"""The accelerometer's linear axes in the SRF: `a = scale @ measured + bias` (Klinger 2018)."""

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, PRNGKeyArray

from gracejax.errors import InputError
from gracejax.frames.environment import matrices_times
from gracejax.runtime.tracing import as_jax
from gracejax.signal import SpectrumTable, colored_noise

SCALE_COMPONENTS = (
    "x",
    "y",
    "z",
    "shear_xy",
    "shear_xz",
    "shear_yz",
    "rotation_z",
    "rotation_y",
    "rotation_x",
)
# GRACE Technical Note 2. Other satellites start from one.
_PUBLISHED_SCALES = {"A": (0.9595, 0.9797, 0.9485), "B": (0.9465, 0.9842, 0.9303)}


def scale_matrix(components: Float[ArrayLike, "... component"]) -> Float[Array, "... 3 3"]:
    """The scale matrix from its three diagonal elements, or from all nine of `SCALE_COMPONENTS`."""
    values = jnp.asarray(components)
    values = jnp.pad(values, [(0, 0)] * (values.ndim - 1) + [(0, 9 - values.shape[-1])])
    x, y, z, alpha, beta, gamma, zeta, epsilon, delta = jnp.moveaxis(values, -1, 0)
    rows = [
        [x, alpha + zeta, beta - epsilon],
        [alpha - zeta, y, gamma + delta],
        [beta + epsilon, gamma - delta, z],
    ]
    return jnp.stack([jnp.stack(row, axis=-1) for row in rows], axis=-2)


def nominal_scale(satellite: str) -> Float[Array, "3 3"]:
    """The scale matrix from which an estimate starts, by a satellite's `published_name`: GRACE's, or else one."""
    return as_jax(np.diag(_PUBLISHED_SCALES.get(satellite, (1.0, 1.0, 1.0))))


class Accelerometer(eqx.Module):
    """The calibration and the noise of an accelerometer's three linear axes, in the SRF.

    The default has no calibration errors, and the noise that was specified for GRACE and GRACE-FO.
    """

    scale: Float[ArrayLike, "3 3"] = eqx.field(default_factory=lambda: as_jax(np.eye(3)))
    """The matrix that turns readings into accelerations."""
    bias: Float[ArrayLike, "... 3"] = eqx.field(default_factory=lambda: as_jax(np.zeros(3)))
    """What is added to the scaled readings, in m/s^2. It is constant, or has a row for each epoch."""
    level: Float[ArrayLike, "3"] = eqx.field(default_factory=lambda: as_jax(np.array([1e-10, 1e-9, 1e-10])))
    """The floor of each axis's noise, in m/s^2/sqrt(Hz)."""
    knee: Float[ArrayLike, "3"] = eqx.field(default_factory=lambda: as_jax(np.array([0.005, 0.1, 0.005])))
    """The frequency (Hz) below which the power of each axis's noise rises as 1/f."""
    coloring: SpectrumTable | None = None
    """A further factor of each axis's noise, by frequency. `from_table` sets it."""

    @classmethod
    def from_floor(cls, floor: float, sensitive_axes: int = 2) -> "Accelerometer":
        """One with this noise floor, in m/s^2/sqrt(Hz). With two sensitive axes, y has ten times that."""
        if sensitive_axes == 3:
            return cls(level=floor * np.ones(3), knee=np.full(3, 0.005))
        return cls(level=floor * np.array([1.0, 10.0, 1.0]))

    @classmethod
    def from_table(cls, table: SpectrumTable) -> "Accelerometer":
        """One whose noise is this table in m/s^2/sqrt(Hz), of one spectrum for all axes or of one for each."""
        if np.shape(table.asd)[:-1] not in ((), (3,)):
            raise InputError(
                "An accelerometer needs one spectrum for all axes, or one for each of x, y and z."
            )
        asd = np.ones((3, 1)) * table.asd
        floor = asd.min(axis=1)
        return cls(
            level=floor, knee=np.zeros(3), coloring=SpectrumTable(table.frequency, asd / floor[:, None])
        )

    def asd(self, frequency: Float[ArrayLike, " frequency"]) -> Float[Array, "3 frequency"]:
        """The noise of x, y and z at these frequencies (Hz), in m/s^2/sqrt(Hz)."""
        asd = jnp.asarray(self.level)[:, None] * jnp.sqrt(1 + jnp.asarray(self.knee)[:, None] / frequency)
        return asd if self.coloring is None else asd * self.coloring(frequency)

    def calibrate(self, measured: Float[ArrayLike, "epoch 3"]) -> Float[Array, "epoch 3"]:
        """The accelerations (m/s^2, SRF) that uncalibrated readings stand for."""
        return jnp.matmul(measured, jnp.transpose(self.scale)) + self.bias

    def measure(
        self, acceleration: Float[ArrayLike, "epoch 3"], key: PRNGKeyArray, step: float
    ) -> Float[Array, "epoch 3"]:
        """Noisy, uncalibrated readings of a non-gravitational acceleration sampled every `step` seconds."""
        noisy = acceleration + colored_noise(key, self.asd, jnp.shape(acceleration)[0], step)
        return self.unscaled(noisy - self.bias)

    def unscaled(self, change: Float[Array, "epoch 3"]) -> Float[Array, "epoch 3"]:
        """The change of the readings that a change of the calibrated acceleration stands for."""
        x, y, z = jnp.asarray(self.scale)
        adjugate = jnp.stack([jnp.cross(y, z), jnp.cross(z, x), jnp.cross(x, y)])
        # As a matrix product under `vmap`, this does not compile for a GPU.
        return matrices_times(adjugate.T, change) / (x @ adjugate[0])
