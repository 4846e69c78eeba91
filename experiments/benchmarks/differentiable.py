"""The cost of derivatives of the solution over that of the solve, and its working memory by the number of days.

Usage: differentiable.py [MAX_DEGREE]
"""

import dataclasses
import math
import sys
import time

import jax

from gracejax import recovery
from gracejax.commands.runtime import enable_compilation_cache
from gracejax.simulation import Simulation, SimulationOptions

enable_compilation_cache()
simulation = Simulation(SimulationOptions(days=1, max_degree=12, reference_degree=12, background="static"))
options = recovery.RecoveryOptions(
    max_degree=int(sys.argv[1]) if sys.argv[1:] else 12, regularization="kaula"
)
days = [day.observations() for day in simulation]
problem, inputs = recovery.linear_problem(
    days, simulation.reference, (), options, rotation=simulation.rotation
)


def c20(inputs: recovery.Inputs, problem: recovery.LinearProblem) -> jax.Array:
    return recovery.solve(problem, inputs).change[0, 2, 0]


def longer(tree: object, count: int) -> object:
    return jax.tree.map(lambda leaf: jax.ShapeDtypeStruct((count, *leaf.shape[1:]), leaf.dtype), tree)


functions = {
    "solve": c20,
    "jvp": lambda inputs, problem: jax.jvp(lambda x: c20(x, problem), (inputs,), (inputs,)),
    "grad": jax.value_and_grad(c20),
}
compiled = {name: jax.jit(function).lower(inputs, problem).compile() for name, function in functions.items()}
seconds = dict.fromkeys(compiled, math.inf)
for name in 5 * list(compiled):  # in turns, so that all feel the same load of the machine
    begin = time.perf_counter()
    jax.block_until_ready(compiled[name](inputs, problem))
    seconds[name] = min(seconds[name], time.perf_counter() - begin)
for name, least in seconds.items():
    print(f"{name}: {least:.2f} s, {least / seconds['solve']:.2f} times the solve", flush=True)

many = dataclasses.replace(longer(inputs.replace(noise=None), 30), noise=inputs.noise)
month = dataclasses.replace(problem, days=longer(problem.days, 30), starts=longer(problem.starts, 30))
for label, program in (
    ("1 day", compiled["grad"]),
    ("30 days", jax.jit(functions["grad"]).lower(many, month).compile()),
):
    memory = program.memory_analysis()
    working, given = memory.temp_size_in_bytes / 1e6, memory.argument_size_in_bytes / 1e6
    print(f"grad, {label}: {working:.0f} MB of working memory, {given:.0f} MB of arguments")
