"""The sensitivity of C20 and of Greenland's mass to every accelerometer sample, each from one reverse pass."""

import jax
import jax.numpy as jnp
import numpy as np
from mission import save, simulated, with_readings

from gracejax import recovery
from gracejax.data.constants import EARTH_RADIUS
from gracejax.data.tables import bundled
from gracejax.gravity import water_height
from gracejax.report.page import new_figure

NAMES = ("C20", "Greenland's mass (Gt)")
PROBE = 2e-10  # m/s^2; the scale matrix makes the solution nonlinear in the readings
SPOTS = ((0, 0, 4000, 0), (1, 1, 9001, 2), (2, 0, 13500, 1))  # day, satellite, epoch, axis

mask = bundled("land_mask")
latitude, longitude = np.meshgrid(mask["latitude"], (mask["longitude"] + 180) % 360 - 180, indexing="ij")
west, east = (
    np.interp(latitude, [60, 70, 77, 83], [-55, -57, -73, -58]),
    np.interp(latitude, [66, 68], [-28, -12]),
)
greenland = mask["land"] * (latitude > 59) * (longitude > west) * (longitude < east)
area = greenland * np.cos(np.radians(latitude)) * 2 * np.pi**2 * EARTH_RADIUS**2 / latitude.size


@jax.jit
def quantities(change: jax.Array) -> jax.Array:
    height = water_height(change, np.radians(mask["latitude"]), np.radians(mask["longitude"]))
    return jnp.stack([change[0, 2, 0], jnp.sum(height * area) / 1e9])


simulation, flown = simulated(3)
days, options = [day.observations() for day in flown], recovery.RecoveryOptions(max_degree=20, iterations=1)
problem, inputs = recovery.linear_problem(
    days, simulation.reference, (), options, rotation=simulation.rotation
)


def solved(acceleration: jax.Array) -> jax.Array:
    return quantities(recovery.solve(problem, inputs.replace(acceleration=acceleration)).change)


def recovered(shift: np.ndarray) -> jax.Array:
    moved = [with_readings(day, lambda i, r, d=d: r.values + shift[d, i, :-1]) for d, day in enumerate(days)]
    return quantities(
        recovery.recover(moved, simulation.reference, (), options, rotation=simulation.rotation).change
    )


gradient = np.asarray(jax.jacrev(solved)(inputs.acceleration))

figure = new_figure(5.5)
for axes, name, values in zip(figure.subplots(2, sharex=True), NAMES, gradient, strict=True):
    series = values[:, 0, :-1].reshape(-1, 3)
    axes.plot(np.arange(len(series)) / 720, 1e-9 * series, linewidth=0.7, label=["x", "y", "z"])
    axes.set_title(f"Change of {name} for 1 nm/s² in one sample of satellite C")
axes.set_xlabel("Hours")
axes.legend(ncols=3)
save(figure, "sensitivity")

print(f"Greenland: {area.sum() / 1e12:.2f} million km^2; {gradient[0].size:,} samples")
print("solve:", solved(inputs.acceleration), " recover:", recovered(0 * gradient[0]), flush=True)
for spot in SPOTS:
    shift = np.zeros_like(gradient[0])
    shift[spot] = PROBE * (10 if spot[3] == 1 else 1)
    exact = gradient[:, *spot]
    for name, resolve in (("solve", lambda s: solved(inputs.acceleration + s)), ("recover", recovered)):
        difference = (resolve(shift) - resolve(-shift)) / (2 * shift[spot])
        print(
            f"{spot} gradient {exact}, relative difference from {name}: {difference / exact - 1}", flush=True
        )
