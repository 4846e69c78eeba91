"""The Gauss-Newton iteration as a traced loop, in which the whole normals are solved directly."""

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from gracejax.arcs import reweighting
from gracejax.arcs.layout import ArcState, Layout
from gracejax.arcs.model import Model
from gracejax.arcs.results import touched_by_name
from gracejax.arcs.step import Eliminated, Item, SharedStep, step
from gracejax.estimation.block import Reduced
from gracejax.estimation.gauss_newton import Iteration, Outcome, gauss_newton
from gracejax.estimation.least_squares import standard_probes
from gracejax.estimation.normal_equations import NormalEquations, Solved
from gracejax.estimation.shared_prior import PRIOR_ITERATIONS, SharedPrior
from gracejax.estimation.unknown import Columns
from gracejax.frames.environment import Series
from gracejax.runtime import loops
from gracejax.runtime.batches import item_of
from gracejax.runtime.executors import Scanned


class Carry(NamedTuple):
    """What one step of the iteration hands to the next. Lists have an entry for each batch."""

    before: list[ArcState]
    """The arcs' states before the step."""
    after: list[ArcState]
    """The arcs' states after the step."""
    estimate: Float[Series, " parameter"]
    """The shared parameters before the step, less their a priori values."""
    prior: SharedPrior
    solved: Solved
    root: Float[Array, "parameter parameter"]
    """A root of the shared parameters' covariance, from which each variance group's share of them is taken."""
    own_roots: list[Array]
    """A root of the covariance of each arc's own unknowns."""
    weakness: list[Array]
    """The measures of weakness of the shared parameters, and then of each batch's own."""
    blocks: list[Reduced]
    """The equations of the step, which its derivative uses again."""


def with_states(batches: Sequence[Item], states: Sequence[ArcState]) -> list[Item]:
    return [batch._replace(state=state) for batch, state in zip(batches, states, strict=True)]


def layouts_of(batches: Sequence[Item], model: Model) -> list[Layout]:
    return [Layout.of(item_of(batch.arc, 0), model) for batch in batches]


class Start(NamedTuple):
    """What an iteration begins with."""

    batches: list[Item]
    model: Model
    prior: SharedPrior


def iterate(start: Start, iterations: int, threshold: float | None) -> tuple[Carry, Iteration]:
    """The last step and the outcome of at most `iterations` Gauss-Newton steps from the a priori values.

    Without a `threshold` of outliers, all weights are frozen from the start.
    """
    batches, a_priori, first_prior = start
    layouts = layouts_of(batches, a_priori)
    reweights = threshold is not None

    def advance(carry: Carry, count: Any, frozen: Any) -> tuple[Carry, Outcome]:
        frozen = frozen if reweights else np.True_
        model = a_priori.at(carry.estimate + carry.solved.step)
        # The streamed driver has normals only in the first iteration and when the weights are frozen. Taking the
        # priors' factors and the covariance from those alone gives both drivers the same weights.
        renewed = (count == 0) | frozen
        solve = functools.partial(_shared_step, carry, model, renewed, reweights and iterations > 1)
        stepped = step(
            Scanned(with_states(batches, carry.after)), model, solve, count, frozen, threshold or 0.0
        )

        normals, prior, solved, root = stepped.shared.solver
        eliminated = stepped.eliminated.gathered()
        blocks = stepped.eliminated.select(lambda each: each.block)
        own_roots = blocks.map("results", lambda block, images: block.own_root(images[:, 1:]), stepped.images)
        own = [layout.own for layout in layouts]
        of_arcs = (
            each.weakness.max(axis=0)[: columns.size] for each, columns in zip(eliminated, own, strict=True)
        )
        weakness = _weakness(
            [model.columns, *own],
            [solved.weakness, *of_arcs],
            [
                jnp.diag(normals.matrix) + normals.absorbed > 0,
                *(each.touched.any(axis=0) for each in eliminated),
            ],
        )
        # Residuals that are not finite leave every parameter weak, but that is not the cause to report.
        undetermined = (jnp.concatenate(weakness).max() >= 1) & jnp.isfinite(normals.square_sum)
        following = Carry(
            before=carry.after,
            after=stepped.moved.gathered(),
            estimate=model.estimate,
            prior=prior,
            solved=solved,
            root=root,
            own_roots=own_roots.gathered(),
            weakness=weakness,
            blocks=blocks.gathered(),
        )
        return following, reweighting.outcome(stepped.change, stepped.distance, stepped.stride, undetermined)

    states = [batch.state for batch in batches]
    size = a_priori.columns.size
    vector = jnp.zeros(size)
    matrix = jnp.zeros((size, size))
    unsolved = Solved(vector, matrix, jnp.zeros(()), vector, matrix, jnp.zeros(()))
    first = Carry(states, states, vector, first_prior, unsolved, matrix, [], [], [])
    if iterations > 1:  # a loop must start with the shapes that it goes on with
        shapes = jax.tree.map(jnp.zeros_like, jax.eval_shape(lambda: advance(first, 0, np.True_)[0]))
        first = first._replace(own_roots=shapes.own_roots, weakness=shapes.weakness, blocks=shapes.blocks)
    settled = None if reweights else Iteration(settled=np.True_)
    return gauss_newton(advance, first, iterations, loops.while_loop, settled)


def _shared_step(
    carry: Carry, model: Model, renewed: Any, estimate_priors: bool, eliminated: Scanned[Eliminated]
) -> SharedStep:
    """The step of the shared parameters. Their priors and covariance are those of `carry`, unless `renewed`."""
    size = model.columns.size
    normals = NormalEquations.of([each.block for each in eliminated.batches], size)
    prior, solved = _solve(normals, carry.prior, model.estimate, estimate_priors and renewed)
    root = jnp.where(renewed, solved.root, carry.root)
    variance = jnp.sum(root**2, axis=1)
    probes = root @ standard_probes(size, 0)
    return SharedStep(
        solved.step, jnp.sqrt(variance), probes, prior.rank(variance), (normals, prior, solved, root)
    )


class _PriorSearch(NamedTuple):
    count: Any
    prior: SharedPrior
    solved: Solved
    following: SharedPrior
    settled: Any


def _solve(
    normals: NormalEquations, prior: SharedPrior, estimate: Series, estimate_priors: Any
) -> tuple[SharedPrior, Solved]:
    """The prior and the step of the shared parameters. If `estimate_priors`, the prior's factors are iterated."""
    if not prior.is_estimated or estimate_priors is False:
        return prior, normals.solve(prior.weight, estimate)

    def update(last: _PriorSearch) -> _PriorSearch:
        solved = normals.solve(last.following.weight, estimate)
        following, settled = last.following.updated(estimate + solved.step, jnp.sum(solved.root**2, axis=1))
        return _PriorSearch(last.count + 1, last.following, solved, following, settled | ~estimate_priors)

    nothing = jax.tree.map(jnp.zeros_like, jax.eval_shape(normals.solve, prior.weight, estimate))
    first = _PriorSearch(0, prior, nothing, prior, False)
    found = loops.while_loop(lambda last: ~last.settled & (last.count < PRIOR_ITERATIONS), update, first)
    return found.prior, found.solved


def _weakness(columns: Sequence[Columns], measures: Sequence[Array], touched: Sequence[Any]) -> list[Array]:
    """The measures of weakness, made infinite for an unknown that no observation of any arc touches."""
    by_name = list(map(touched_by_name, columns, touched))

    def untouched(name: str) -> Array:
        return ~jnp.array([each[name] for each in by_name if name in each] or [True]).any()

    return [
        jnp.where(
            jnp.concatenate(
                [np.zeros(0, bool), *(jnp.full(u.size, untouched(u.name)) for u in own.unknowns)]
            ),
            np.inf,
            measure,
        )
        for own, measure in zip(columns, measures, strict=True)
    ]
