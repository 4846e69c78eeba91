"""A new sensor that feels the field itself: a gradiometer like GOCE's recovers the coefficients to degree 20."""

import jax
import jax.numpy as jnp
import numpy as np

import gracejax as gj
from gracejax.estimation import ColoredNoise, WhiteNoise

DEGREE = 20


class Gradiometer(gj.Sensor):
    """The gravity gradients (1/s^2) along track, across track and radially."""

    senses_gravity = True

    def measure(self, satellite):
        axes = gj.frames.orbit_frame(satellite.position, satellite.velocity)
        return jnp.einsum("eai,eij,eaj->ea", axes, satellite.gravity_gradient, axes)


def spectrum(frequency):
    """10 mE per root hertz, and rising below 5 mHz."""
    return 1e-11 * jnp.sqrt(1 + (5e-3 / frequency) ** 2)


reference, truth = gj.gravity.bundled_field(3), gj.gravity.bundled_field(DEGREE)
true_forces = [gj.forces.StaticGravity(truth)]
gradiometer = Gradiometer("GOCE", ColoredNoise(spectrum))
receiver = gj.sensors.PositionSensor(
    "GOCE", WhiteNoise(30.0)
)  # so coarse that the gradients must do the work

state, arcs = [6.64e6, 0, 0, 0, -130, 7750], []
for day, keys in enumerate(jax.random.split(jax.random.key(0), (3, 2))):
    start = gj.frames.gps_seconds("2010-01-01") + 86400 * day
    orbit = gj.propagate(true_forces, state, start, 86400)
    arc, state = gj.Arc(start, [gj.Satellite("GOCE", orbit)]), orbit.state[-1]
    arc = gj.arcs.simulate(arc, gradiometer, arc.time[::6], keys[0], forces=true_forces)
    arcs.append(gj.arcs.simulate(arc, receiver, arc.time[::60], keys[1]))

fit = gj.adjust(arcs, [gj.forces.Harmonics(2, DEGREE, reference)])

signal = gj.gravity.Numbering(2, DEGREE).pack(truth.plus(-reference.coefficients).coefficients)
error, sigma = fit["gravity"].value - signal, fit["gravity"].sigma
ratio, left = np.sqrt(np.mean((error / sigma) ** 2)), np.linalg.norm(error) / np.linalg.norm(signal)
print(f"True over formal errors: {ratio:.2f}. The error is {left:.1%} of the signal.", fit.variance_factors)
assert fit.converged and 0.8 < ratio < 1.25 and (np.abs(error) < 4.5 * sigma).all() and left < 0.05
