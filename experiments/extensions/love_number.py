"""A new force with an unknown that all days share: the Love number k2, estimated together with the field."""

import jax
import jax.numpy as jnp
import numpy as np

import gracejax as gj

DEGREE, K2 = 8, 0.3019


class LunarTide(gj.forces.Force):
    """The attraction of the bulge that the Moon raises on the Earth."""

    k2: jax.Array

    def acceleration(self, state):
        moon = state.environment.bodies["moon"]
        r, d = (jnp.linalg.norm(vector, axis=-1, keepdims=True) for vector in (state.position, moon))
        cosine = jnp.sum(state.position * moon, axis=-1, keepdims=True) / (r * d)
        size = 1.5 * self.k2 * 4.9028e12 * 6378136.3**5 / (d**3 * r**4)
        return size * ((1 - 5 * cosine**2) * state.position / r + 2 * cosine * moon / d)


options = gj.simulation.SimulationOptions(
    days=3, max_degree=DEGREE, reference_degree=DEGREE, background="static"
)
mission = gj.simulation.Simulation(options, forces=[LunarTide(K2)])
forces = [gj.forces.Harmonics(2, DEGREE, mission.reference), LunarTide(gj.Unknown("k2", 0.25, sigma=1))]
arcs = [gj.recovery.daily_arc(day.observations(), forces, rotation=mission.rotation) for day in mission]

fit = gj.adjust(arcs, forces)

signal = gj.gravity.Numbering(2, DEGREE).pack(
    mission.true_field.coefficients - mission.reference.coefficients
)
ratio = np.sqrt(np.mean(((fit["gravity"].value - signal) / fit["gravity"].sigma) ** 2))
print(f"k2 = {fit['k2'].value:.5f} ± {fit['k2'].sigma:.5f}. The field's true over formal errors: {ratio:.2f}")
assert fit.converged and abs(fit["k2"].value - K2) < 3 * fit["k2"].sigma < 0.003 and 0.7 < ratio < 1.3
