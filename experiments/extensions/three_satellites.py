"""Any number of satellites: three in a row, with two ranging links in one arc, recover a field."""

import jax
import numpy as np

import gracejax as gj
from gracejax.estimation import WhiteNoise
from gracejax.sensors import KBand, PositionSensor, RangeRateSensor

DEGREE, NAMES = 10, ("A", "B", "C")

reference = gj.gravity.bundled_field(DEGREE)
truth = reference.plus(gj.simulation.water_and_ice(DEGREE))
true_forces = [gj.forces.StaticGravity(truth)]
noise = KBand()
links = [RangeRateSensor(("A", "B"), noise), RangeRateSensor(("B", "C"), noise)]
receivers = [PositionSensor(name, WhiteNoise(0.02)) for name in NAMES]

# The satellites follow each other along one orbit, 30 s apart.
states = gj.propagate(true_forces, [6.85e6, 0, 0, 0, 130, 7630], "2020-01-01", 60, step=30).state
arcs, keys = [], iter(jax.random.split(jax.random.key(0), 10))
for day in range(2):
    start = gj.frames.gps_seconds("2020-01-01") + 86400 * day
    orbits = [gj.propagate(true_forces, state, start, 86400) for state in states]
    arc, states = gj.Arc(start, list(map(gj.Satellite, NAMES, orbits))), [orbit.state[-1] for orbit in orbits]
    for link in links:
        arc = gj.arcs.simulate(arc, link, arc.time, next(keys))
    for receiver in receivers:
        arc = gj.arcs.simulate(arc, receiver, arc.time[::60], next(keys))
    arcs.append(arc)

fit = gj.adjust(arcs, [gj.forces.Harmonics(2, DEGREE, reference)])

signal = gj.gravity.Numbering(2, DEGREE).pack(truth.coefficients - reference.coefficients)
error, sigma = fit["gravity"].value - signal, fit["gravity"].sigma
ratio, left = np.sqrt(np.mean((error / sigma) ** 2)), np.linalg.norm(error) / np.linalg.norm(signal)
print(f"True over formal errors: {ratio:.2f}. The error is {left:.1%} of the signal.")
for link in ("range_rate:A-B", "range_rate:B-C"):
    print(f"{link}: residuals of {1e6 * np.std(fit.residuals[link]):.3f} µm/s")
assert fit.converged and 0.7 < ratio < 1.3 and (np.abs(error) < 4 * sigma).all() and left < 0.1
