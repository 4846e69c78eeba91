"""The estimated field as a pure function of its inputs, with derivatives by the implicit function theorem.

At the solution `J' C^-1 r = 0`, for the design `J`, the covariance `C` and the post-fit residuals `r`. With
`u = C^-1 r`, a change of the inputs therefore moves the parameters by

    (J' C^-1 J)^-1 (J' C^-1 (dr - dC u) + dJ' u).

That reuses the factor of the normals, and takes one more pass through the days. No factorization is
differentiated, and no day's equations are kept.
"""

import dataclasses
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array, Bool, Float

from gracejax.errors import InputError, UndeterminedError
from gracejax.estimation import diagnosis
from gracejax.estimation.gram import add_gram
from gracejax.estimation.least_squares import inverse_root
from gracejax.gravity import GravityField
from gracejax.recovery.day_system import DayNoise, Rows, day_system, residuals
from gracejax.recovery.problem import Inputs, LinearDay, LinearProblem


class FieldEstimate(eqx.Module):
    """The result of `solve`."""

    field: GravityField
    """Reference plus estimate."""
    change: Float[Array, "2 size size"]
    """The estimate alone: C and S up to the highest estimated degree."""
    misfit: Float[Array, ""]
    """Half the weighted sum of squared post-fit residuals, priors included."""
    determined: Bool[Array, ""]
    """Check this under `jit` or `vmap`, where a singular system or an input that is not finite cannot raise."""


class _Solved(NamedTuple):
    step: Float[Array, " parameter"]
    misfit: Float[Array, ""]
    weakness: Float[Array, " parameter"]


def solve(problem: LinearProblem, inputs: Inputs) -> FieldEstimate:
    """The least-squares field for these inputs; `jit`, `vmap`, `grad` and `jvp` work for all of them."""
    days = problem.days
    shapes = {
        "range_rate": days.range_rate.shape,
        "positions": days.positions.shape,
        "acceleration": days.acceleration.shape,
        "force": days.acceleration.shape,
        "scale": (len(problem.starts), 2, 3, 3),
    }
    for name, shape in shapes.items():
        if (given := jnp.shape(getattr(inputs, name))) != shape:
            raise InputError(f"The input {name} has the shape {given}. Give it the problem's: {shape}.")
    estimate, weakness = _estimate(problem, jax.tree.map(lambda leaf: jnp.asarray(leaf, float), inputs))
    if not isinstance(estimate.determined, jax.core.Tracer) and not estimate.determined:
        if not jnp.isfinite(estimate.misfit):
            raise InputError("The solution is not finite. Give finite inputs and positive noise parameters.")
        found = diagnosis.undetermined(lax.stop_gradient(weakness), days.design.numbering.names)
        raise UndeterminedError(found, "Lower max_degree, add days, or regularize.")
    return estimate


@eqx.filter_jit
def _estimate(problem: LinearProblem, inputs: Inputs) -> tuple[FieldEstimate, Float[Array, " parameter"]]:
    solved, numbering = _solve(inputs, problem=problem), problem.days.design.numbering
    determined = jnp.isfinite(solved.misfit) & (solved.weakness.max() < 1)
    field, change = (
        problem.field.plus(numbering.unpack(solved.step)),
        numbering.unpack(problem.change + solved.step),
    )
    return FieldEstimate(field, change, solved.misfit, determined), solved.weakness


def _daily(inputs: Inputs) -> Any:
    return dataclasses.replace(inputs, noise=None)  # type: ignore[arg-type]


def _factor(problem: LinearProblem, inputs: Inputs) -> tuple[_Solved, Float[Array, "parameter parameter"]]:
    def accumulate(totals: Any, item: tuple[LinearDay, Inputs]) -> tuple[Any, None]:
        block, _ = day_system(problem, item[0], dataclasses.replace(item[1], noise=inputs.noise))
        rows, right, absorbed = block.normal_rows()
        square = jnp.sum(block.project(block.residual) ** 2)
        return (add_gram(totals[0], rows), totals[1] + right, totals[2] + absorbed, totals[3] + square), None

    pull = problem.prior * problem.change
    priors = jnp.diag(problem.prior), -pull, jnp.zeros_like(pull), pull @ problem.change
    (normal, right, absorbed, square), _ = lax.scan(accumulate, priors, (problem.days, _daily(inputs)))
    root = inverse_root(normal)
    explained = right @ root
    weakness = diagnosis.weakness(jnp.sum(root**2, axis=1), jnp.diag(normal), absorbed)
    return _Solved(root @ explained, (square - explained @ explained) / 2, weakness), root


@eqx.filter_custom_jvp
def _solve(inputs: Inputs, *, problem: LinearProblem) -> _Solved:
    return _factor(problem, inputs)[0]


def _day_derivative(
    problem: LinearProblem, day: LinearDay, inputs: Inputs, tangent: Inputs, step: Float[Array, " parameter"]
) -> tuple[Float[Array, " parameter"], Float[Array, ""]]:
    """The day's share in the derivatives of the reduced right-hand side and of the misfit."""
    block, whiten = day_system(problem, day, inputs)
    own = block.own_parameters(block.image(step[:, None]))

    postfit = block.project(block.residual) - block.apply(step[:, None])[:, 0]
    like = Rows(day.range_rate, day.positions, own)  # type: ignore[arg-type]
    (weighted,) = jax.vjp(whiten, like)[1](postfit)

    def effects(varied: Inputs) -> tuple[Rows, Array, Rows]:
        rows, pull_back = jax.vjp(lambda values: residuals(day, varied, values), own)
        return rows, pull_back(weighted)[0], DayNoise.of(problem, day, varied).times(weighted)

    _, changes = eqx.filter_jvp(effects, (inputs,), (tangent,))
    known = (like, own, like)
    rows, turned, spread = jax.tree.map(lambda a, b: jnp.zeros_like(a) if b is None else b, known, changes)
    # In the space of the rows, the own parameters leave without squaring their condition number.
    moved = block.project(whiten(jax.tree.map(jnp.subtract, rows, spread)))
    moved += block.basis @ solve_triangular(block.factor, turned, trans="T")
    misfit = sum(
        (jnp.vdot(u, dr - dc / 2) for u, dr, dc in zip(weighted, rows, spread, strict=True)), jnp.zeros(())
    )
    return block.design.adjoint(moved[: block.design.shape[0]]), misfit


@_solve.def_jvp
def _solve_derivative(primals: Any, tangents: Any, *, problem: LinearProblem) -> tuple[_Solved, _Solved]:
    (inputs,), (tangent,) = primals, tangents
    solved, root = _factor(problem, inputs)

    @jax.checkpoint
    def accumulate(totals: Any, item: tuple[LinearDay, Inputs, Inputs]) -> tuple[Any, None]:
        day, values, changes = item
        values, changes = (
            dataclasses.replace(values, noise=inputs.noise),
            dataclasses.replace(changes, noise=tangent.noise),
        )
        return jax.tree.map(
            jnp.add, totals, _day_derivative(problem, day, values, changes, solved.step)
        ), None

    zero = jnp.zeros_like(solved.step)
    (right, misfit), _ = lax.scan(
        accumulate, (zero, jnp.zeros(())), (problem.days, _daily(inputs), _daily(tangent))
    )
    return solved, _Solved(root @ (right @ root), misfit, zero)
