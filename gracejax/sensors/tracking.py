"""The sensors that track satellites: their positions, and the range rate between two."""

from typing import Any, ClassVar

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from gracejax.frames.satellite import unit
from gracejax.sensors.ranging import antenna_offset, range_rate
from gracejax.sensors.sensor import SatelliteState, Sensor

Term = Any
"""An error of an instrument: an array, an `Unknown`, or None where there is no such error."""


class PositionSensor(Sensor):
    """A sensor of the inertial position of one satellite's center of mass, in m."""

    is_band_limited: ClassVar[bool] = True

    def measure(self, satellite: SatelliteState) -> Float[Array, "epoch 3"]:  # type: ignore[override]
        """The inertial position at each epoch, in m."""
        return jnp.asarray(satellite.position)


class RangeRateSensor(Sensor):
    """A sensor of the range rate between the centers of mass of two satellites, in m/s.

    Each error of the instrument may be an array, an `Unknown`, or None where there is no such error.
    """

    scale: Term = None
    """The readings are too large by this fraction."""
    time_offset: Term = None
    """The readings were taken this many seconds later than their time tags say."""
    antenna_centers: Term = None
    """Each true phase center less the one that the readings are corrected for, in m in its satellite's SRF."""
    bias: Term = None
    """What is added to the readings, in m/s. An `Unknown` with a time basis makes it a drift as well."""
    once_per_revolution: Term = None
    """The amplitudes (m/s) of the cosine and the sine of the pair's argument of latitude."""

    is_band_limited: ClassVar[bool] = True

    def measure(self, first: SatelliteState, second: SatelliteState) -> Float[Array, " epoch"]:  # type: ignore[override]
        """The range rate at each epoch in m/s, with the instrument's errors."""

        def both(name: str) -> Array:
            return jnp.stack([getattr(first, name), getattr(second, name)])

        position, velocity = both("position"), both("velocity")
        states = jnp.concatenate([position, velocity], axis=-1)
        rate = range_rate(states)
        if self.time_offset is not None:
            change = jnp.concatenate([velocity, both("acceleration")], axis=-1)
            rate += jax.jvp(range_rate, (states,), (change,))[1] * self.time_offset
        if (centers := self.antenna_centers) is not None:
            given, rates = (position, both("attitude")), (velocity, both("attitude_rate"))
            rate -= jax.jvp(lambda r, q: antenna_offset(r, q, centers), given, rates)[1]
        if self.scale is not None:
            rate += rate * self.scale
        if self.bias is not None:
            rate += self.bias
        if self.once_per_revolution is not None:
            rate += _latitude_phase(position.mean(axis=0), velocity.mean(axis=0)) @ self.once_per_revolution
        return rate


def _latitude_phase(
    position: Float[Array, "epoch 3"], velocity: Float[Array, "epoch 3"]
) -> Float[Array, "epoch 2"]:
    """The cosine and the sine of the angle from the ascending node, for an orbit that is not equatorial."""
    normal = unit(jnp.cross(position, velocity))
    node = unit(jnp.cross(jnp.array([0.0, 0.0, 1.0]), normal))
    return jnp.sum(jnp.stack([node, jnp.cross(normal, node)], axis=1) * unit(position)[:, None], axis=-1)
