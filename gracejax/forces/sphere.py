"""The small forces on a satellite that is known as no more than a sphere."""

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float

from gracejax.estimation.unknown import values_or_unknown
from gracejax.forces.force import Perturbation, State
from gracejax.forces.solar_pressure import SOLAR_IRRADIANCE, conical_light, solar_pressure
from gracejax.frames import orbit_frame
from gracejax.frames.satellite import unit
from gracejax.runtime.tracing import Given


class SpherePressure(Perturbation):
    """The pressure of sunlight on a sphere, with the conical shadows of the Earth and the Moon."""

    area_to_mass: Given = eqx.field(converter=values_or_unknown)
    """Its cross-section over its mass, in m^2/kg."""
    coefficient: Given = eqx.field(default=1.0, converter=values_or_unknown)
    """The radiation coefficient: one for a sphere that absorbs all light or is a mirror."""

    def acceleration(self, state: State) -> Float[Array, "epoch 3"]:
        sun = state.environment.bodies["sun"] - state.position
        pressure = conical_light(state)[:, None] * solar_pressure(sun, SOLAR_IRRADIANCE)
        return -pressure * self.coefficient * self.area_to_mass * unit(sun)


class AlongTrack(Perturbation):
    """A constant acceleration along track, in m/s^2. It stands for drag and for thermal thrust."""

    size: Given = eqx.field(converter=values_or_unknown)
    """The acceleration, which is positive forwards."""

    def acceleration(self, state: State) -> Float[Array, "epoch 3"]:
        return jnp.multiply(self.size, orbit_frame(state.position, state.velocity)[:, 0])
