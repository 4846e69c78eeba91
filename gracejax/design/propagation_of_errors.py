"""The quick look: from a mission to its formal errors, as one differentiable function."""

import functools
import warnings
from collections.abc import Callable
from typing import get_args

import equinox as eqx
import jax
import jax.numpy as jnp

from gracejax.design import range_acceleration, semi_analytic
from gracejax.design.errors_by_order import MIN_DEGREE, FormalErrors, invert_blocks
from gracejax.design.feasibility import CORRELATED, Status, explanation, geometry_status, mission_degree
from gracejax.design.mission import Mission
from gracejax.errors import DataWarning, InputError
from gracejax.settings.design import Method

_TOOLS: dict[str, Callable[..., jax.Array]] = {
    "semi-analytic": semi_analytic.normals,
    "semi-analytic-earth-fixed": functools.partial(semi_analytic.normals, variant="earth-fixed"),
    "semi-analytic-along-only": functools.partial(semi_analytic.normals, variant="along-only"),
    "range-acceleration": range_acceleration.normals,
}


def chosen_method(method: Method, formations: list[str], max_degree: int) -> Method:
    """The tool that serves all these formations."""
    if method not in get_args(Method):
        raise InputError(f"{method!r} is no method. Use one of {', '.join(get_args(Method))}.")
    if max_degree < MIN_DEGREE:
        raise InputError(f"The maximum degree is {max_degree}. Give {MIN_DEGREE} or more.")
    inline = set(formations) == {"inline"}
    if method.startswith("semi-analytic") and not inline:
        raise InputError("The semi-analytic tool knows inline pairs only. Use the method range-acceleration.")
    return method if method != "auto" else "semi-analytic" if inline else "range-acceleration"


@eqx.filter_jit
def formal_errors(mission: Mission, max_degree: int, method: Method, any_track: bool = False) -> FormalErrors:
    """`any_track` takes the ground track as dense, which makes the errors continuous in altitude."""
    normals = functools.reduce(jnp.add, (_TOOLS[method](mission, pair, max_degree) for pair in mission.pairs))
    blocks, determined = invert_blocks(normals)
    status = geometry_status(mission, 0 if any_track else max_degree)
    status = jnp.where((status == Status.FEASIBLE.value) & ~determined, Status.SINGULAR.value, status)
    return FormalErrors(jnp.where(status == Status.FEASIBLE.value, blocks, 0), status)


def quick_look(mission: Mission, max_degree: int, method: Method = "auto") -> FormalErrors:
    """The formal errors of a mission. "auto" is semi-analytic for inline pairs, else range-acceleration.

    `jit`, `vmap` and `grad` work for every number in the mission. Outside them, an impossible design raises
    `InputError`.
    """
    method = chosen_method(method, [pair.formation for pair in mission.pairs], max_degree)
    mission = mission.as_arrays()
    errors = formal_errors(mission, max_degree, method)
    if not any(isinstance(leaf, jax.core.Tracer) for leaf in (*jax.tree.leaves(mission), errors.status)):
        if errors.status:
            raise InputError(explanation(int(errors.status), mission, max_degree))
        if (degree := int(mission_degree(mission, max_degree, CORRELATED))) < max_degree:
            warnings.warn(
                f"The ground track nearly repeats, so the errors above degree {degree} are optimistic. "
                "Move the altitude by a few kilometres, or add days.",
                DataWarning,
                stacklevel=2,
            )
    return errors
