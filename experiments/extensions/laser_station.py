"""A new sensor with unknowns: laser ranges from the ground give a station's coordinates and its range bias."""

import jax
import jax.numpy as jnp
import numpy as np

import gracejax as gj
from gracejax.estimation import WhiteNoise


class LaserStation(gj.Sensor):
    """The distance (m) from a station, whose `place` is Earth-fixed, to the satellite."""

    place: jax.Array
    bias: jax.Array

    def measure(self, satellite):
        position = satellite.environment.to_earth_fixed(satellite.position)
        return jnp.linalg.norm(position - self.place, axis=-1) + self.bias


truth = {"place": np.array([4194426.5, 1162694.0, 4647246.6]), "bias": 0.03}
place, bias = gj.Unknown("place", truth["place"] + [40, -25, 30]), gj.Unknown("bias", 0.0)
station = LaserStation("A", WhiteNoise(0.01), place, bias)
receiver = gj.sensors.PositionSensor("A", WhiteNoise(0.02))
forces = [gj.forces.StaticGravity(gj.gravity.bundled_field(8))]

state, arcs = [7.2e6, 0, 0, 0, 2550, 7000], []
for day, keys in enumerate(jax.random.split(jax.random.key(0), (2, 2))):
    start = gj.frames.gps_seconds("2020-01-01") + 86400 * day
    orbit = gj.propagate(forces, state, start, 86400)
    arc, state = gj.Arc(start, [gj.Satellite("A", orbit)]), orbit.state[-1]

    time = arc.time[::6]
    sight = gj.frames.environment_at(start, time).to_earth_fixed(orbit.position[:-1:6]) - truth["place"]
    elevation = np.arcsin(
        sight @ truth["place"] / np.linalg.norm(sight, axis=1) / np.linalg.norm(truth["place"])
    )
    arc = gj.arcs.simulate(arc, station, time[elevation > np.radians(10)], keys[0], truth=truth)
    arcs.append(gj.arcs.simulate(arc, receiver, arc.time[::60], keys[1]))

fit = gj.adjust(arcs, forces)

for name, true in truth.items():
    error, sigma = fit[name].value - true, fit[name].sigma
    print(f"{name}: off by {np.round(1e3 * error, 1)} mm, with sigmas of {np.round(1e3 * sigma, 1)} mm")
    assert (np.abs(error) < 3 * sigma).all() and (sigma < 0.01).all()
assert fit.converged
