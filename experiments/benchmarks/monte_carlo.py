"""1,000 draws of a day's noise through `solve` under `vmap`, against one solution.

Each draw has noise in the range rates and the positions. The sigmas also hold the priors of the day's own unknowns,
such as the accelerometers' slow noise. So those are drawn too, and enter as the readings that they would change.
"""

import dataclasses
import resource
import time
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from gracejax import recovery
from gracejax.arcs.measuring import linear_measurements
from gracejax.arcs.variational.columns import partials_of
from gracejax.runtime.batches import item_of
from gracejax.simulation import Simulation, SimulationOptions

DEGREE, DRAWS = 12, 1000


def timed(work: Callable[[], Any]) -> tuple[float, Any]:
    """The least seconds of three runs after one that compiles, and the result."""
    times = []
    for _ in range(4):
        begin = time.perf_counter()
        result = jax.block_until_ready(work())
        times.append(time.perf_counter() - begin)
    return min(times[1:]), result


def drawn_errors(problem: recovery.LinearProblem) -> list[np.ndarray]:
    """For each measurement of the day, its errors by draw, epoch and channel."""
    (arc, equations, state), orbits, *_ = item_of(problem.days[0], 0)
    layout = equations.layout(arc, problem.model)
    bind = layout.binding(arc, problem.model, state.own)
    sensors = [bind(measurement.sensor) for measurement in arc.measurements]
    linear = linear_measurements(arc, sensors, (), [o.orbit for o in orbits], [o.correction for o in orbits])
    columns = partials_of(arc, problem.model, bind, orbits, linear, layout.own.unknowns)
    scale = np.asarray(layout.own.prior_scale)
    own = np.random.default_rng(0).normal(size=(DRAWS, len(scale))) / np.where(scale > 0, scale, np.inf)
    errors = []
    for index, (measurement, noise) in enumerate(zip(arc.measurements, state.noises(arc), strict=True)):
        given = len(measurement.values), measurement.channels, arc.spacing(measurement).step
        keys = jax.random.split(jax.random.key(index), DRAWS)
        random = jax.lax.map(lambda key, noise=noise, given=given: noise.draw(key, *given), keys)
        errors.append(np.asarray(random) + np.tensordot(own, columns[index].assembled(), (1, 2)))
    return errors


@jax.jit
def change(problem: recovery.LinearProblem, inputs: recovery.Inputs) -> jax.Array:
    return recovery.solve(problem, inputs).change


@jax.jit
def changes(
    problem: recovery.LinearProblem, inputs: recovery.Inputs, rates: Any, positions: Any
) -> jax.Array:
    def draw(rate: jax.Array, position: jax.Array) -> jax.Array:
        readings = {"range_rate": inputs.range_rate + rate, "positions": inputs.positions + position}
        return change(problem, dataclasses.replace(inputs, **readings))

    return jax.vmap(draw)(rates, positions)


def main() -> None:
    case = SimulationOptions(days=1, max_degree=DEGREE, reference_degree=DEGREE, background="static")
    mission, options = Simulation(case), recovery.RecoveryOptions(max_degree=DEGREE)
    days = [day.observations() for day in mission]
    problem, inputs = recovery.linear_problem(days, mission.reference, (), options, rotation=mission.rotation)
    rates, *positions = drawn_errors(problem)
    errors = jax.device_put((rates[..., 0], np.stack(positions, axis=2)))
    del rates, positions
    one, _ = timed(lambda: change(problem, inputs))
    many, found = timed(lambda: changes(problem, inputs, *errors))
    estimate = recovery.solve(problem, inputs)
    ratio = np.std(estimate.numbering.pack(found), axis=0) / np.sqrt(np.diag(estimate.covariance))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9
    print(
        f"one solution: {one:.2f} s; {DRAWS} draws: {many:.2f} s, {many / one:.1f} times as long; {peak:.2f} GB"
    )
    print(f"scatter over sigma: {ratio.min():.3f} to {ratio.max():.3f}, and {ratio.mean():.3f} on average")


if __name__ == "__main__":
    main()
