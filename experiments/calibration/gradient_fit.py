"""optax against Gauss-Newton, for calibration parameters that enter nonlinearly, and for the surface's properties."""

import dataclasses

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree
from mission import save, simulated

from gracejax import forces
from gracejax.calibration import GradientFit, delayed, fit_by_gradient, spectral_loss, whitened
from gracejax.calibration.response import lagged
from gracejax.estimation import Block, least_squares
from gracejax.frames import environment_at, quaternion
from gracejax.report.page import new_figure
from gracejax.sensors import Accelerometer

simulation, (day,) = simulated(1)
time, noise = np.arange(17281) * 5.0, Accelerometer()
environment = environment_at(day.start, time, simulation.rotation)
state = forces.State(day.orbits[0, :, :3], day.orbits[0, :, 3:], environment)
attitude = forces.SampledAttitude(environment.gps_time, day.attitudes[0])
figure = new_figure(3.6)
panels = iter(figure.subplots(1, 2))


@eqx.filter_jit
def modeled(values: dict, state: forces.State, attitude: forces.SampledAttitude) -> jax.Array:
    plates = forces.Plates.grace()
    plates = dataclasses.replace(
        plates, visible=jnp.asarray(plates.visible).at[jnp.array([2, 4, 7]), 1].set(values["array_diffuse"])
    )
    craft = forces.Spacecraft(plates, 601.2, attitude)
    drag = forces.Drag(craft, gas_surface=forces.SchaafChambre(values["accommodation"], 1.0))
    return quaternion.to_body(
        attitude(state), drag.acceleration(state) + forces.SolarPressure(craft).acceleration(state)
    )


def show(title: str, fit: GradientFit, truth: dict) -> None:
    print(f"{title}: {len(fit.losses) - 1} steps, converged {fit.converged}")
    for name, true in truth.items():
        print(f"  {name}: true {true}, found {fit.values[name]} +- {fit.sigma[name]}", flush=True)
    axes = next(panels)
    axes.semilogy(np.maximum(fit.losses - fit.losses[-1], 1e-5))
    axes.set(title=title, xlabel="Step", ylabel="Loss above its minimum")


surface = {"accommodation": 0.85, "array_diffuse": 0.24}
signal = modeled(jax.tree.map(np.array, surface), state, attitude)
temperature = 0.3 * np.sin(2 * np.pi * time / 5630 + 1) + 0.2 * np.sign(np.sin(2 * np.pi * time / 9000))
truth = {
    "delay": 0.35,
    "quadratic": 2e5,
    "lag": 600.0,
    "thermal": np.array([2e-9, 2e-8, 3e-9]),
    "scale": 0.96,
}
start = {"delay": 0.0, "quadratic": 0.0, "lag": 200.0, "thermal": np.full(3, 1e-9), "scale": 1.0}
size = {
    "delay": 0.02,
    "quadratic": 5e3,
    "lag": 10.0,
    "thermal": np.array([2e-11, 5e-10, 2e-11]),
    "scale": 3e-4,
}


def reading(values: dict, signal: jax.Array) -> jax.Array:
    late = delayed(signal, values["delay"], 5)
    return (
        late / values["scale"]
        + values["quadratic"] * late**2
        + jnp.outer(lagged(temperature, values["lag"], 5), values["thermal"])
    )


readings = jax.jit(lambda: noise.measure(reading(truth, signal), jax.random.key(1), 5))()
fit = fit_by_gradient(
    lambda v, y, a: spectral_loss(y - reading(v, a), noise.asd, 5), start, size, readings, signal
)
show("Instrument", fit, truth)

point, unravel = ravel_pytree(start)
rows = jax.jit(lambda x, y, a: whitened(y - reading(unravel(x), a), noise.asd, 5).ravel())
jacobian = jax.jit(jax.jacfwd(rows))
for _ in range(8):
    step = least_squares(Block(-jacobian(point, readings, signal), rows(point, readings, signal))).check()
    point += step.shared
sigma = ravel_pytree(fit.sigma)[0]
print(
    f"  optax less Gauss-Newton: at most {np.abs((ravel_pytree(fit.values)[0] - point) / sigma).max():.1e} sigma;"
)
print(f"  their sigmas differ by at most {np.abs(sigma / step.sigma - 1).max():.1e}")


def surface_loss(values: dict, readings: jax.Array, *place: eqx.Module) -> jax.Array:
    spectrum = Accelerometer(
        level=noise.level * jnp.exp(values["log_level"]), knee=noise.knee * jnp.exp(values["log_knee"])
    )
    return spectral_loss(readings - modeled(values, *place), spectrum.asd, 5)


readings = jax.jit(Accelerometer.measure, static_argnums=3)(
    Accelerometer(knee=2 * noise.knee), signal, jax.random.key(2), 5
)
start = {"accommodation": 1.0, "array_diffuse": 0.3, "log_knee": 0.0, "log_level": 0.0}
size = {"accommodation": 1e-3, "array_diffuse": 1e-3, "log_knee": 0.03, "log_level": 0.01}
fit = fit_by_gradient(surface_loss, start, size, readings, state, attitude)
show("Surface and noise", fit, surface | {"log_knee": np.log(2), "log_level": 0.0})

save(figure, "gradient_fit")
