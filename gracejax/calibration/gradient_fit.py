"""Maximum likelihood by gradient, for parameters that enter in any way."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Bool, Float, PyTree

from gracejax.errors import DataWarning, InputError, UndeterminedError
from gracejax.estimation.gauss_newton import plain_loop
from gracejax.estimation.linear_algebra import inverse_root, one_at_a_time
from gracejax.runtime import loops
from gracejax.runtime.tracing import Traceable, array_module, as_values, is_traced, pytree, without_gradient

_FLAT = 5e-5  # a change of the loss: that of a step of 0.01 sigma at the minimum
_FLAT_STEPS = 3
_HALVINGS = 20
_NEAR = 0.1  # sigmas from the minimum
_PROBE = 1e-3  # of a parameter's size, for the Hessian
_LEAST_CURVATURE = 1e-9  # of the Hessian with a unit diagonal
_LBFGS = optax.lbfgs(1.0, memory_size=30, linesearch=None)


@pytree("names")
@dataclass(frozen=True)
class GradientFit:
    """The result of `fit_by_gradient`."""

    values: Any
    """The estimates, in the same tree as the starting values."""
    sigma: Any
    """Their standard deviations, in the same tree."""
    covariance: Float[Traceable, "parameter parameter"]
    """The inverse Hessian of the loss, or the inverse normal matrix of residuals, in the order of `names`."""
    names: list[str]
    losses: Float[Traceable, " step"]
    """The loss at the start, and after each step. A traced fit repeats the last one up to its limit of steps."""
    converged: Any
    """Whether all values are determined, and within a tenth of a sigma of the minimum.

    Check this under `jit` or `vmap`, where a failure cannot raise.
    """


class _Local(NamedTuple):
    """The loss about a point, in units of the parameters' sizes."""

    value: Float[Array, ""]
    slope: Float[Array, " parameter"]
    normal: Float[Array, "parameter parameter"] | None
    """The normal matrix, if the loss is a sum of squares."""


class _Descent(NamedTuple):
    point: Float[Array, " parameter"]
    local: _Local
    move: Float[Array, " parameter"]
    """The step that is tried next."""
    optimizer: Any
    halvings: Any
    count: Any
    """The steps taken so far."""
    losses: Float[Array, " step"]
    is_running: Bool[Array, ""]


def fit_by_gradient(
    loss: Callable[..., Float[Array, "..."]],
    initial: PyTree,
    size: PyTree,
    *arguments: Any,
    optimizer: optax.GradientTransformation | None = None,
    steps: int = 300,
) -> GradientFit:
    """Minimize the negative log-likelihood `loss(values, *arguments)`, by L-BFGS unless `optimizer` is given.

    A loss that returns an array gives residuals of unit variance, such as `whitened` makes. Half the sum of their
    squares is then minimized, by Gauss-Newton.

    `initial` is any tree of numbers and arrays, and `size` the same tree of their rough uncertainties, which
    sets the units in which the optimizer works. Give large arrays as `arguments`, not in a closure. The fit can stand
    under `jit` and `vmap`, and its values have derivatives if the loss has second ones.
    """
    initial = jax.tree.map(as_values, initial)
    start, unravel = ravel_pytree(initial)
    unit = _units(initial, size)
    names = [
        jax.tree_util.keystr(path, simple=True, separator=".") + (str(list(index)) if index else "")
        for path, leaf in jax.tree.leaves_with_path(initial)
        for index in np.ndindex(leaf.shape)
    ]
    compiled = eqx.filter_jit(lambda x, given: _about(lambda x: loss(unravel(start + unit * x), *given), x))

    def evaluate(point: Array) -> _Local:
        return compiled(point, arguments)

    first = without_gradient(evaluate(jnp.asarray(np.zeros(len(unit)))))
    if not (is_traced(first) or np.isfinite(np.r_[first.value, first.slope]).all()):
        raise InputError("The loss or its gradient is not finite at the starting values. Start elsewhere.")
    last = _minimize(evaluate, first, optimizer, steps)
    final, hessian = _with_hessian(evaluate, last.point)
    covariance, weakness = _inverse(hessian)
    distance = without_gradient(jnp.sqrt(final.slope @ covariance @ final.slope))
    losses = last.losses
    converged = (distance < _NEAR) & ~weakness.any()
    if not is_traced(converged):
        _check(hessian, np.asarray(weakness), float(distance), names)
        losses, converged = losses[: int(last.count) + 1], bool(converged)
    # By the implicit function theorem, the minimum follows a change of the slope.
    point = last.point - covariance @ (final.slope - without_gradient(final.slope))
    covariance = covariance * unit * unit[:, None]
    values, sigma = (
        jax.tree.map(as_values, unravel(x)) for x in (start + unit * point, jnp.diag(covariance) ** 0.5)
    )
    return GradientFit(values, sigma, as_values(covariance), names, as_values(losses), converged)


def _units(initial: PyTree, size: PyTree) -> Float[Traceable, " parameter"]:
    arrays = array_module(size)
    try:
        parts = jax.tree.map(lambda leaf, own: arrays.broadcast_to(own, leaf.shape).ravel(), initial, size)
    except ValueError:
        raise InputError("`size` does not match `initial`. Give a size for each of its entries.") from None
    unit = arrays.concatenate(jax.tree.leaves(parts))
    if not (is_traced(unit) or (np.isfinite(unit) & (unit > 0)).all()):
        raise InputError(
            "`size` holds a value that is not positive. Give each parameter's rough uncertainty."
        )
    return unit


def _about(loss: Callable[[Array], Array], point: Float[Array, " parameter"]) -> _Local:
    loss = jax.jit(loss)  # which traces it once
    if not jax.eval_shape(loss, point).ndim:
        return _Local(*jax.value_and_grad(loss)(loops.varying(point)), None)
    design, residual = jax.jacfwd(lambda x: (loss(x).ravel(),) * 2, has_aux=True)(point)
    return _Local(residual @ residual / 2, residual @ design, design.T @ design)


def _minimize(
    evaluate: Callable[[Array], _Local],
    first: _Local,
    optimizer: optax.GradientTransformation | None,
    steps: int,
) -> _Descent:
    """Each turn evaluates the loss once, so that a costly one is not compiled again in a line search."""
    if optimizer is None and first.normal is None:
        optimizer = _LBFGS

    def advance(last: _Descent) -> _Descent:
        return _turn(optimizer, last, without_gradient(evaluate(last.point + last.move)))

    loop = loops.while_loop if is_traced(first) else plain_loop
    return loop(lambda last: last.is_running, advance, _begin(optimizer, first, steps))


def _next_move(
    optimizer: optax.GradientTransformation | None, state: Any, point: Array, local: _Local
) -> tuple[Float[Array, " parameter"], Any]:
    """The optimizer's step and state, or without one the step of Gauss-Newton."""
    if optimizer is None:
        assert local.normal is not None
        root = inverse_root(local.normal)
        return -root @ (local.slope @ root), state
    remembered = optimizer.update(local.slope, state, point)
    afresh = optimizer.update(local.slope, optimizer.init(point), point)
    leads_uphill = local.slope @ remembered[0] > 0
    return jax.tree.map(lambda new, old: jnp.where(leads_uphill, new, old), afresh, remembered)


@eqx.filter_jit
def _begin(optimizer: optax.GradientTransformation | None, first: _Local, steps: int) -> _Descent:
    point = jnp.zeros(len(first.slope))
    move, state = _next_move(optimizer, optimizer and optimizer.init(point), point, first)
    none = jnp.zeros((), int)
    is_running = jnp.isfinite(first.value) & (steps > 0)
    return _Descent(point, first, move, state, none, none, jnp.full(steps + 1, first.value), is_running)


@eqx.filter_jit
def _turn(optimizer: optax.GradientTransformation | None, last: _Descent, trial: _Local) -> _Descent:
    """The descent with its move taken if that lowers the loss, and otherwise halved."""
    point = last.point + last.move
    count = last.count + 1
    losses = jnp.where(np.arange(len(last.losses)) >= count, trial.value, last.losses)
    flat_steps = 1 if optimizer is None else _FLAT_STEPS
    is_flat = (count >= flat_steps) & (losses[count - flat_steps] - trial.value < _FLAT)
    move, state = _next_move(optimizer, last.optimizer, point, trial)
    taken = _Descent(
        point, trial, move, state, 0 * count, count, losses, ~is_flat & (count + 1 < len(losses))
    )
    halved = last._replace(
        move=last.move / 2, halvings=last.halvings + 1, is_running=last.halvings + 1 < _HALVINGS
    )
    is_lower = (trial.value <= last.local.value) & jnp.isfinite(trial.slope).all()
    return jax.tree.map(lambda new, old: jnp.where(is_lower, new, old), taken, halved)


def _with_hessian(
    evaluate: Callable[[Array], _Local], point: Float[Array, " parameter"]
) -> tuple[_Local, Float[Array, "parameter parameter"]]:
    """The loss about the point, and its normal matrix or else the central differences of its slope."""
    final = evaluate(point)
    if final.normal is not None:
        return final, without_gradient(final.normal)

    def slope(probe: Array) -> Array:
        return without_gradient(evaluate(point + probe).slope)

    probes = _PROBE * np.r_[np.eye(len(point)), -np.eye(len(point))]
    slopes = jax.lax.map(slope, probes) if is_traced(point) else as_values(list(map(slope, probes)))
    difference = slopes[: len(point)] - slopes[len(point) :]
    return final, jnp.asarray((difference + difference.T) / (4 * _PROBE))


@jax.jit
def _inverse(
    hessian: Float[Array, "parameter parameter"],
) -> tuple[Float[Array, "parameter parameter"], Float[Array, " parameter"]]:
    """The inverse, and each parameter's share in the directions that have no curvature."""
    diagonal = jnp.diag(hessian)
    inverse_sigma = jnp.where(diagonal > 0, diagonal, 1) ** -0.5
    scale = jnp.outer(inverse_sigma, inverse_sigma)
    curvature, directions = one_at_a_time(lambda matrix: tuple(jnp.linalg.eigh(matrix)), hessian * scale)
    return (directions / curvature) @ directions.T * scale, directions**2 @ (curvature < _LEAST_CURVATURE)


def _check(
    hessian: Float[Array, "parameter parameter"],
    weakness: Float[np.ndarray, " parameter"],
    distance: float,
    names: list[str],
) -> None:
    if not np.isfinite(hessian).all():
        raise InputError(
            "The gradient is not finite near the minimum. Check the loss, or give smaller sizes."
        )
    if weakness.any():
        found = [names[i] for i in np.argsort(-weakness) if weakness[i] >= 0.1 * weakness.max()]
        raise UndeterminedError(
            found,
            "Add a prior to the loss, fix one of them, or start nearer the minimum. A constant bias needs mean=True "
            "in `spectral_loss` or `whitened`.",
        )
    if not distance < _NEAR:
        warnings.warn(
            f"The fit stopped {distance:.2g} sigma from the minimum. Raise `steps`, or give sizes nearer the sigmas.",
            DataWarning,
            stacklevel=3,
        )
