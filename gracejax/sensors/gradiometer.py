"""A gravity gradiometer like GOCE's."""

from typing import ClassVar

import jax.numpy as jnp
from jaxtyping import Array, Float

from gracejax.frames import orbit_frame
from gracejax.sensors.sensor import SatelliteState, Sensor


class GradiometerSensor(Sensor):
    """A sensor of the gravity gradients along track, across track and radially, in 1/s^2."""

    senses_gravity: ClassVar[bool] = True

    def measure(self, satellite: SatelliteState) -> Float[Array, "epoch 3"]:  # type: ignore[override]
        """The three gradients at each epoch, in 1/s^2."""
        axes = orbit_frame(satellite.position, satellite.velocity)
        return jnp.einsum("eai,eij,eaj->ea", axes, satellite.gravity_gradient, axes)
