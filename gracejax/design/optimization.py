"""Gradient descent on a design, within bounds, ending on repeat orbits."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Array, Float

from gracejax.data.constants import DAY
from gracejax.design.errors_by_order import FormalErrors
from gracejax.design.feasibility import explanation
from gracejax.design.mission import Mission
from gracejax.design.propagation_of_errors import chosen_method, formal_errors, quick_look
from gracejax.dynamics.repeat_orbits import LOWEST_ALTITUDE, RepeatOrbit, repeat_orbits
from gracejax.errors import InputError
from gracejax.settings.design import Method

Cost = Callable[[FormalErrors], Float[Array, ""]]
_FIRST_STEP = 0.2  # of the span between the bounds
_CANDIDATES = 3  # repeat orbits tried for each pair
_REACH = 20e3  # m that an altitude without bounds may move to find one
_LONGEST_CYCLE = 400  # days


@dataclass(frozen=True)
class Optimum:
    """The best design found, with each pair on a repeat orbit."""

    mission: Mission
    values: dict[str, float]
    """Of the parameters that varied, and of every altitude."""
    repeat_orbits: tuple[RepeatOrbit, ...]
    errors: FormalErrors
    cost: float
    history: Float[np.ndarray, " step"]
    """The cost of each feasible step of the descent, which takes every ground track as dense."""
    evaluations: int
    """Quick looks in all, most of them with their gradient."""


@eqx.filter_jit
def _log_cost(
    values: dict[str, np.ndarray], mission: Mission, max_degree: int, method: Method, cost: Cost
) -> tuple[tuple[Array, Array], dict[str, Array]]:
    def evaluate(own: dict[str, Array]) -> tuple[Array, Array]:
        errors = formal_errors(mission.with_values(own), max_degree, method, True)
        return jnp.log(cost(errors)), errors.status

    return jax.value_and_grad(evaluate, has_aux=True)(values)


def optimize(
    mission: Mission,
    bounds: Mapping[str, tuple[float, float]],
    max_degree: int,
    method: Method = "auto",
    *,
    cost: Cost = FormalErrors.water_height_error,
    steps: int = 40,
    progress: Callable[[str, int, int], None] = lambda stage, done, total: None,
) -> Optimum:
    """Minimize a positive `cost` over the parameters in `bounds`, named as in `Mission.with_values`.

    Adam descends from the middle of the bounds, so it finds a local minimum. Then each pair moves to the best
    of the nearest repeat orbits that close within the duration and resolve the degree.
    """
    method = chosen_method(method, [pair.formation for pair in mission.pairs], max_degree)
    low, high = np.array(list(bounds.values()), float).reshape(-1, 2).T
    if not bounds or "formation" in bounds or steps < 1 or not np.all((low < high) & np.isfinite(high - low)):
        raise InputError(
            "Give one step or more, and one parameter or more, each with a lower bound below its upper one."
        )
    mission, evaluations = mission.as_arrays(), steps

    def evaluate(values: Mapping[str, float]) -> tuple[float, int, np.ndarray]:
        arrays = {name: np.asarray(values[name], float) for name in values}
        (value, status), gradient = _log_cost(arrays, mission, max_degree, method, cost)
        return float(value), int(status), np.array([gradient[name] for name in bounds]) * (high - low)

    def named(point: np.ndarray) -> dict[str, float]:
        return altitudes | dict(zip(bounds, (low + point * (high - low)).tolist(), strict=True))

    names = ["altitude", *(f"altitude_{number}" for number in range(2, len(mission.pairs) + 1))]
    names[0] = "altitude_1" if "altitude_1" in bounds else names[0]
    altitudes = {name: float(pair.altitude) for name, pair in zip(names, mission.pairs, strict=True)}
    descent = optax.adam(optax.cosine_decay_schedule(_FIRST_STEP, steps), b1=0.5, b2=0.8)
    point = best = np.full(len(bounds), 0.5)
    state, update, history = descent.init(point), jax.jit(descent.update), list[float]()
    for step in range(steps):
        progress("descending", step, steps)
        value, status, gradient = evaluate(named(point))
        if status or not np.isfinite([value, *gradient]).all():
            if not history:
                start = mission.with_values(named(point)).as_arrays()
                cause = explanation(status, start, max_degree) if status else "Give a cost that is positive."
                raise InputError(f"The descent cannot start from the middle of the bounds. {cause}")
            point = (point + best) / 2
            continue
        best = point if value < min(history, default=np.inf) else best
        history.append(value)
        change, state = update(gradient, state)
        point = np.clip(point + np.asarray(change), 0, 1)

    values, orbits = named(best), []
    for index, name in enumerate(names):
        candidates = _nearest_repeat_orbits(mission.with_values(values), index, bounds.get(name), max_degree)
        costs = [evaluate(values | {name: orbit.altitude}) for orbit in candidates]
        orbits.append(candidates[int(np.argmin([np.inf if status else value for value, status, _ in costs]))])
        values[name], evaluations = orbits[-1].altitude, evaluations + len(candidates)
    final = mission.with_values(values)
    errors = quick_look(final, max_degree, method)
    return Optimum(
        final,
        values,
        tuple(orbits),
        errors,
        float(eqx.filter_jit(cost)(errors)),
        np.exp(history),
        evaluations + 1,
    )


def _nearest_repeat_orbits(
    mission: Mission, index: int, bounds: tuple[float, float] | None, max_degree: int
) -> list[RepeatOrbit]:
    altitude, days = float(mission.pairs[index].altitude), min(int(mission.duration / DAY), _LONGEST_CYCLE)
    low, high = bounds or (altitude - _REACH, altitude + _REACH)
    found = repeat_orbits(max(low, LOWEST_ALTITUDE), high, float(mission.pairs[index].inclination), days)
    dense = [orbit for orbit in found if orbit.revolutions > 2 * max_degree]
    if not dense:
        raise InputError(
            f"There is no repeat orbit between {low / 1e3:.1f} and {high / 1e3:.1f} km that closes within {days} "
            f"days and resolves degree {max_degree}. Widen the bounds of the altitude, add days, or lower the degree."
        )
    return sorted(dense, key=lambda orbit: abs(orbit.altitude - altitude))[:_CANDIDATES]
