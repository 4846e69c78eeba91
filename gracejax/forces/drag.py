"""Drag and lift on the plates, in air that turns with the Earth and has winds."""

import jax.numpy as jnp
from jaxtyping import Array, Float

from gracejax.forces.atmosphere import PARTICLE_MASS, AnalyticAtmosphere, Atmosphere
from gracejax.forces.force import Perturbation, State
from gracejax.forces.gas_surface import Flow, GasSurface, SchaafChambre
from gracejax.forces.spacecraft import Spacecraft
from gracejax.frames import quaternion
from gracejax.frames.satellite import unit


class Drag(Perturbation):
    """Drag and lift on a spacecraft's plates, summed over the plates and the species of the air.

    The air of `atmosphere` turns with the Earth and has that model's winds. `gas_surface` says how it exchanges
    momentum with a plate.
    """

    spacecraft: Spacecraft
    atmosphere: Atmosphere = AnalyticAtmosphere()
    gas_surface: GasSurface = SchaafChambre()

    def acceleration(self, state: State) -> Float[Array, "epoch 3"]:
        air, plates = self.atmosphere(state), self.spacecraft.plates
        attitude = self.spacecraft.attitude(state)
        turning = jnp.cross(state.environment.angular_velocity, state.position)
        east = turning / jnp.sqrt(jnp.sum(turning**2, axis=-1, keepdims=True) + 1e-20)
        wind = air.wind[:, :1] * east + air.wind[:, 1:] * jnp.cross(unit(state.position), east)
        velocity = quaternion.to_body(attitude, state.velocity - turning - wind)
        speed = jnp.linalg.norm(velocity, axis=-1, keepdims=True)
        flow = Flow(speed[..., None], air.temperature[:, None, None], PARTICLE_MASS[:, None])
        by_species = self.gas_surface.coefficients((velocity @ plates.normal.T / speed)[:, None], flow)
        # A CPU sums along a short axis several times as fast if the terms are written out.
        p, q = (sum(jnp.unstack(air.density[..., None] * part, axis=1)) * plates.area for part in by_species)
        force = -speed / 2 * (speed * (p @ plates.normal) + q.sum(axis=1, keepdims=True) * velocity)
        return quaternion.to_inertial(attitude, force / self.spacecraft.mass)

    def check_span(self, first: float, last: float) -> None:
        self.atmosphere.check_span(first, last)
        self.spacecraft.attitude.check_span(first, last)
