"""Gradient descent on a design from several starts, within bounds, ending on repeat orbits."""

import dataclasses
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Array, Float, Int
from scipy.stats import qmc

from gracejax.data.constants import DAY
from gracejax.design.errors_by_order import Cost, FormalErrors
from gracejax.design.feasibility import Status, explanation
from gracejax.design.mission import Mission
from gracejax.design.propagation_of_errors import chosen_method, formal_errors, longest_duration
from gracejax.dynamics.repeat_orbits import LOWEST_ALTITUDE, RepeatOrbit, repeat_orbits
from gracejax.errors import InputError
from gracejax.runtime import loops
from gracejax.settings.design import Method

_FIRST_STEP = 0.2  # of the span between the bounds
_CANDIDATES = 3  # repeat orbits tried for each pair
_REACH = 20e3  # m that an altitude without bounds may move to find one
_LONGEST_CYCLE = 400  # days


@dataclass(frozen=True)
class Optimum:
    """The best design found, with each pair on a repeat orbit."""

    mission: Mission
    values: dict[str, float]
    """The value of each parameter that varied, and of every altitude, in SI units and radians."""
    repeat_orbits: tuple[RepeatOrbit, ...]
    """The orbit of each pair."""
    errors: FormalErrors
    cost: float
    history: Float[np.ndarray, " step"]
    """The cost at each feasible step of the descent that led here, before the move to repeat orbits."""
    evaluations: int
    """The number of quick looks from all starts together, most of them with their gradient."""
    alternatives: tuple["Optimum", ...] = ()
    """The designs that the other starts led to, best first. Their errors show what each choice trades away."""


class _Problem(NamedTuple):
    """What to minimize. A point has a coordinate from 0 to 1 between the bounds of each parameter."""

    mission: Mission
    names: tuple[str, ...]
    low: Float[Any, " parameter"]
    high: Float[Any, " parameter"]
    max_degree: int
    method: Method
    longest: float
    cost: Cost

    def values(self, point: Any) -> dict[str, Any]:
        return dict(zip(self.names, self.low + point * (self.high - self.low), strict=True))

    def errors(self, values: Mapping[str, Any], any_track: bool) -> FormalErrors:
        mission = self.mission.with_values(values).as_arrays()
        return formal_errors(mission, self.max_degree, self.method, self.longest, any_track)


@eqx.filter_jit
def _descend(
    problem: _Problem, start: Float[np.ndarray, " parameter"], steps: int
) -> tuple[Float[Array, "step parameter"], Float[Array, " step"], Int[Array, " step"]]:
    """Each point of the descent, the logarithm of its cost, and its `Status`; the cost is infinite if it has none."""

    def log_cost(point: Array) -> tuple[Array, Array]:
        errors = problem.errors(problem.values(point), any_track=True)
        return jnp.log(problem.cost(errors)), errors.status

    adam = optax.apply_if_finite(optax.adam(optax.cosine_decay_schedule(_FIRST_STEP, steps), 0.5, 0.8), steps)

    def step(
        last: tuple[Array, Array, Any], _: None
    ) -> tuple[tuple[Array, Array, Any], tuple[Array, Array, Array]]:
        point, feasible, state = last
        (value, status), gradient = jax.value_and_grad(log_cost, has_aux=True)(point)
        good = (status == Status.FEASIBLE.value) & jnp.isfinite(value + gradient.sum())
        change, state = adam.update(jnp.where(good, gradient, jnp.nan), state)
        # From an impossible design, the way leads halfway back to the last feasible one.
        following = jnp.where(
            good, optax.projections.projection_hypercube(point + change), (point + feasible) / 2
        )
        return (following, jnp.where(good, point, feasible), state), (
            point,
            jnp.where(good, value, jnp.inf),
            status,
        )

    return loops.scan(step, (jnp.asarray(start), jnp.full_like(start, 0.5), adam.init(start)), length=steps)[
        1
    ]


def optimize(
    mission: Mission,
    bounds: Mapping[str, tuple[float, float]],
    max_degree: int,
    method: Method = "auto",
    *,
    cost: Cost = FormalErrors.water_height_error,
    steps: int = 40,
    progress: Callable[[str, int, int], None] = lambda stage, done, total: None,
    starts: int = 4,
) -> Optimum:
    """Minimize a positive `cost` over the parameters in `bounds`, named as in `Mission.with_values`.

    Adam takes `steps` steps from the middle of the bounds, and from `starts - 1` points spread between them. Each
    pair then moves to the best of the nearest repeat orbits that close within the duration and resolve the degree.
    With drag, no altitude goes below that of the least lifetime.
    """
    method, mission = chosen_method(method, [mission], max_degree), mission.as_arrays()
    if not bounds or "formation" in bounds or min(steps, starts) < 1:
        raise InputError("Give one step or more, one start or more, and bounds for one number or more.")
    if not all(-np.inf < low < high < np.inf for low, high in bounds.values()):
        raise InputError("Give each parameter a finite lower bound below its upper one.")
    bounds = _lasting(mission, bounds)
    low, high = np.array(list(bounds.values()), float).T
    longest = longest_duration(mission, bounds.get("duration"))
    problem = _Problem(mission, tuple(bounds), low, high, max_degree, method, longest, cost)
    spread = qmc.Halton(len(bounds), scramble=False).fast_forward(2).random(starts - 1)

    found, evaluations, failures = list[Optimum](), starts * steps, list[InputError]()
    for done, start in enumerate([np.full(len(bounds), 0.5), *spread]):
        progress("descending", done, starts)
        points, logarithms, status = jax.device_get(_descend(problem, start, steps))
        try:
            if not np.isfinite(logarithms).any():
                first = mission.with_values(problem.values(start)).as_arrays()
                cause = (
                    explanation(status[0], first, max_degree)
                    if status[0]
                    else "Give a cost that is positive."
                )
                raise InputError(
                    f"The descent found no feasible design. In the middle of the bounds: {cause}"
                )
            history = np.exp(logarithms[np.isfinite(logarithms)])
            found.append(
                _on_repeat_orbits(problem, problem.values(points[logarithms.argmin()]), bounds, history)
            )
            evaluations += found[-1].evaluations
        except InputError as failure:  # another start may do better
            failures.append(failure)
    if not found:
        raise failures[0]
    best, *others = sorted(found, key=lambda optimum: optimum.cost)
    return dataclasses.replace(best, evaluations=evaluations, alternatives=tuple(others))


def _lasting(mission: Mission, bounds: Mapping[str, tuple[float, float]]) -> dict[str, tuple[float, float]]:
    """The bounds, less the altitudes at which drag ends the mission too soon."""
    lowest, raised = mission.drag.lowest_altitude() if mission.drag else -np.inf, dict(bounds)
    for name, (low, high) in bounds.items():
        if name.startswith("altitude") and high <= lowest:
            raise InputError(
                f"An orbit lasts long enough from {lowest / 1e3:.1f} km up, but {name} ends at {high / 1e3:.1f} km. "
                "Raise that bound, add fuel, or ask for a shorter lifetime."
            )
        raised[name] = (max(low, lowest), high) if name.startswith("altitude") else (low, high)
    return raised


def _on_repeat_orbits(
    problem: _Problem,
    point: Mapping[str, Any],
    bounds: Mapping[str, tuple[float, float]],
    history: np.ndarray,
) -> Optimum:
    """The design at the end of a descent, with one pair after the other moved to its best repeat orbit nearby."""
    mission, cost = problem.mission, eqx.filter_jit(problem.cost)
    names = ["altitude", *(f"altitude_{number}" for number in range(2, len(mission.pairs) + 1))]
    names[0] = "altitude_1" if "altitude_1" in bounds else names[0]
    values = {name: float(pair.altitude) for name, pair in zip(names, mission.pairs, strict=True)}
    values |= {name: float(value) for name, value in point.items()}
    orbits, evaluations = [], 0
    for index, name in enumerate(names):
        candidates = _nearest_repeat_orbits(
            mission.with_values(values), index, bounds.get(name), problem.max_degree
        )
        tried = [problem.errors(values | {name: orbit.altitude}, any_track=False) for orbit in candidates]
        costs = [np.inf if errors.status else float(cost(errors)) for errors in tried]
        choice, evaluations = int(np.argmin(costs)), evaluations + len(candidates)
        orbits.append(candidates[choice])
        values[name] = candidates[choice].altitude
    final, errors = mission.with_values(values), tried[choice]
    if errors.status:
        raise InputError(explanation(int(errors.status), final.as_arrays(), problem.max_degree))
    return Optimum(final, values, tuple(orbits), errors, costs[choice], history, evaluations)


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
