"""The quick look: from a mission to its errors, as one differentiable function."""

import functools
import math
import warnings
from collections.abc import Callable, Sequence
from typing import Any, get_args

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from gracejax.data.constants import DAY
from gracejax.design import hill_method, numerical, range_acceleration, semi_analytic
from gracejax.design.errors_by_order import MIN_DEGREE, FormalErrors, invert_blocks
from gracejax.design.feasibility import CORRELATED, Status, explanation, geometry_status, mission_degree
from gracejax.design.mission import Mission
from gracejax.errors import DataWarning, InputError
from gracejax.forces import TideErrors
from gracejax.recovery.memory import available_memory
from gracejax.runtime.device import has_accelerator
from gracejax.runtime.tracing import is_traced
from gracejax.settings.design import Method

_BY_ORDER: dict[str, Callable[..., jax.Array]] = {
    "hill": hill_method.normals,
    "semi-analytic": semi_analytic.normals,
    "semi-analytic-earth-fixed": functools.partial(semi_analytic.normals, variant="earth-fixed"),
    "semi-analytic-along-only": functools.partial(semi_analytic.normals, variant="along-only"),
    "range-acceleration": range_acceleration.normals,
}
_TRACED_DAYS = (
    31  # the longest duration with a short-period process or a series, if its value cannot be looked at
)


def chosen_method(method: Method, missions: Sequence[Mission], max_degree: int) -> Method:
    """The method that serves all these missions; it warns if the one that was asked for flatters them."""
    if method not in get_args(Method):
        raise InputError(f"{method!r} is no method. Use one of {', '.join(get_args(Method))}.")
    if max_degree < MIN_DEGREE:
        raise InputError(f"The maximum degree is {max_degree}. Give {MIN_DEGREE} or more.")
    turning = sorted({pair.formation for mission in missions for pair in mission.pairs} - {"inline"})
    aliased = any(mission.aliasing for mission in missions)
    unlike = not all(member.is_plain_pair for mission in missions for member in mission.equipped)
    if method == "auto":
        method = "numerical" if aliased or unlike else "hill" if turning else "semi-analytic"
    if aliased and method != "numerical":
        raise InputError(f"The {method} method knows no aliasing. Use the method numerical, or leave it out.")
    if unlike and method != "numerical":
        raise InputError(f"The {method} method knows pairs with ranging only. Use the method numerical.")
    if method.startswith("semi-analytic") and turning:
        raise InputError(
            "The semi-analytic method knows inline pairs only. Use the method hill or numerical."
        )
    if method == "range-acceleration" and turning:
        warnings.warn(
            f"The range-acceleration method takes the velocity term as known, which flatters a {turning[0]}: its "
            "errors can be many times too small. Use the method hill or numerical.",
            DataWarning,
            stacklevel=3,
        )
    needed = max(numerical.needed_memory(mission, max_degree) for mission in missions)
    if method == "numerical" and not has_accelerator() and needed > available_memory():
        raise InputError(
            f"The numerical method needs about {needed / 1e9:.0f} GB at degree {max_degree}, more than is "
            "available. Lower the maximum degree or that of the aliasing, or use the method hill."
        )
    return method


def longest_duration(mission: Mission, durations: Any = None) -> float:
    """A bound in seconds on the mission's duration, or on these `durations`, for which its aliasing is compiled.

    It sets how many waves stand for a short-period process, and through how many arcs a series goes. It is zero if
    there is neither.
    """
    durations = mission.duration if durations is None else durations
    if all(isinstance(source, TideErrors) for source in mission.aliasing):
        return 0.0
    return float(DAY * (_TRACED_DAYS if is_traced(durations) else max(math.ceil(np.max(durations) / DAY), 1)))


@eqx.filter_jit
def formal_errors(
    mission: Mission, max_degree: int, method: Method, longest: float = 0.0, any_track: bool = False
) -> FormalErrors:
    """The errors with their status, which are infinite unless the design is feasible.

    `longest` comes from `longest_duration`. `any_track` takes the ground track as dense, which makes the errors
    of the fast methods continuous in altitude. The numerical method follows the real track in any case.
    """
    track = geometry_status(mission, 0 if any_track else max_degree)
    if method == "numerical":
        errors, determined = numerical.errors(mission, max_degree, longest)
        # Its normals show by themselves whether the tracks of all pairs together are dense enough.
        track = jnp.where((track == Status.UNRESOLVED.value) & determined, Status.FEASIBLE.value, track)
        track = jnp.where((longest > 0) & (mission.duration > longest), Status.OUT_OF_RANGE.value, track)
    else:
        normals = (_BY_ORDER[method](member, mission.duration, max_degree) for member in mission.flown)
        blocks, determined = invert_blocks(functools.reduce(jnp.add, normals))
        errors = FormalErrors(blocks, track)
    status = jnp.where((track == Status.FEASIBLE.value) & ~determined, Status.SINGULAR.value, track)

    def marked(leaf: jax.Array) -> jax.Array:
        """The only scalars are the status of the errors, and that of their parts."""
        return jnp.where(status == Status.FEASIBLE.value, leaf, jnp.inf) if leaf.ndim else status

    return jax.tree.map(marked, errors)


def quick_look(mission: Mission, max_degree: int, method: Method = "auto") -> FormalErrors:
    """The errors of a mission's gravity field from degree 2 to `max_degree`, without a simulation.

    The method "auto" is "semi-analytic" for inline pairs, "hill" for pairs in other formations, and "numerical" for
    other members and for aliasing. `jit`, `vmap` and `grad` work for every number in the mission; a duration that
    they trace may be at most 31 days if there is a short-period process or a series. Outside them, an impossible
    design raises `InputError`.
    """
    method, mission = chosen_method(method, [mission], max_degree), mission.as_arrays()
    errors = formal_errors(mission, max_degree, method, longest_duration(mission))
    if is_traced(mission, errors.status):
        return errors
    if errors.status:
        raise InputError(explanation(int(errors.status), mission, max_degree))
    if (
        method != "numerical"
        and (degree := int(mission_degree(mission, max_degree, CORRELATED))) < max_degree
    ):
        warnings.warn(
            f"The ground track nearly repeats, so the errors above degree {degree} are optimistic. "
            "Move the altitude by a few kilometres, add days, or use the method numerical.",
            DataWarning,
            stacklevel=2,
        )
    return errors
