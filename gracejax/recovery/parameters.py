"""Parameters of one satellite on one day. Each gives an acceleration; autodiff supplies its partials."""

import abc
from typing import ClassVar

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from gracejax.forces import State
from gracejax.frames import orbit_frame, quaternion
from gracejax.frames.environment import Series
from gracejax.sensors.accelerometer import SCALE_COMPONENTS, scale_matrix
from gracejax.signal import Cosine, Spline, TimeBasis


def _is_smooth(basis: TimeBasis) -> bool:
    if isinstance(basis, Spline):
        return basis.degree >= 1 and basis.interval >= 300
    return isinstance(basis, Cosine) and basis.frequency[-1] < 5e-3


class ArcParameter(eqx.Module):
    """Components that vary in a time basis. Subclass this, name the components and write `acceleration`.

    The coefficients start from zero, which is also the mean of their prior.
    """

    name: str = eqx.field(static=True)
    basis: TimeBasis
    sigma: Float[ArrayLike, "..."]
    """Prior sigma of the coefficients; it broadcasts to (component, function), and may be infinite."""
    is_instrument_noise: ClassVar[bool] = False
    """Whether VCE scales the prior, as the accelerometer's noise."""

    @property
    @abc.abstractmethod
    def components(self) -> tuple[str, ...]:
        """Their names."""

    @abc.abstractmethod
    def acceleration(self, value: Float[Array, "epoch component"], state: State) -> Float[Array, "epoch 3"]:
        """Inertial acceleration (m/s^2) for the components' values at each epoch; it may be nonlinear."""

    @property
    def is_band_limited(self) -> bool:
        """Whether its effect on the range rate lies below 10 mHz, which makes its elimination cheaper."""
        return False

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.components), self.basis.size

    def labels(self) -> list[str]:
        """type.component:basis[function] for each coefficient."""
        basis = type(self.basis).__name__.lower()
        return [f"{self.name}.{c}:{basis}[{k}]" for c in self.components for k in range(self.basis.size)]


class BodyAcceleration(ArcParameter):
    """An acceleration along the SRF axes, such as the accelerometer's bias."""

    attitude: Float[Series, "epoch 4"]

    @property
    def components(self) -> tuple[str, ...]:
        return "x", "y", "z"

    @property
    def is_band_limited(self) -> bool:
        return _is_smooth(self.basis)

    def acceleration(self, value: Float[Array, "epoch component"], state: State) -> Float[Array, "epoch 3"]:
        return quaternion.to_inertial(self.attitude, value)


class AccelerometerNoise(BodyAcceleration):
    """The slow part of the accelerometer's noise, whose effect on the orbit grows over a day."""

    is_instrument_noise: ClassVar[bool] = True


class AccelerometerScale(ArcParameter):
    """The measured acceleration times the scale matrix, whose departure from `nominal` is estimated.

    The day's mean is taken out of the readings first, which parts the scale from the bias.
    """

    attitude: Float[Series, "epoch 4"]
    measured: Float[Series, "epoch 3"]
    mean: Float[Series, "3"]
    nominal: Float[Series, "3 3"]

    @property
    def components(self) -> tuple[str, ...]:
        return SCALE_COMPONENTS[: np.shape(self.sigma)[0]]

    def acceleration(self, value: Float[Array, "epoch component"], state: State) -> Float[Array, "epoch 3"]:
        scaled = (self.nominal + scale_matrix(value)) * (self.measured - self.mean)[:, None]
        return quaternion.to_inertial(self.attitude, jnp.sum(scaled, axis=-1))


class EmpiricalAcceleration(ArcParameter):
    """An acceleration along track, across track and radially."""

    @property
    def components(self) -> tuple[str, ...]:
        return "along", "cross", "radial"

    @property
    def is_band_limited(self) -> bool:
        return _is_smooth(self.basis)

    def acceleration(self, value: Float[Array, "epoch component"], state: State) -> Float[Array, "epoch 3"]:
        return jnp.sum(value[..., None] * orbit_frame(state.position, state.velocity), axis=-2)
