"""The traced driver: a whole adjustment as one pure function, for `jit`, `vmap` and `grad`.

Arcs of one structure are stacked, and stay on the device. Derivatives are those of the last step, with its
weights held fixed; at convergence that is what the implicit function theorem gives, less the curvature of the
models times the residuals.
"""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, PyTree

from gracejax.arcs import reweighting
from gracejax.arcs.arc import Arc
from gracejax.arcs.layout import ArcState, Layout, shared_unknowns
from gracejax.arcs.likelihood import whitening_log_determinant
from gracejax.arcs.model import Model
from gracejax.arcs.results import Adjustment, ArcFit, touched_by_name
from gracejax.arcs.variational.equations import Variational, stride_for
from gracejax.arcs.variational.short_period import ShortPeriodAsColumns
from gracejax.errors import InputError
from gracejax.estimation import Block, diagnosis
from gracejax.estimation.batched import OwnVariation, Solved, Sums, with_variations
from gracejax.estimation.block import Reduced
from gracejax.estimation.gauss_newton import Iteration, Outcome, gauss_newton
from gracejax.estimation.least_squares import standard_probes
from gracejax.estimation.shared_prior import PRIOR_ITERATIONS, SharedPrior
from gracejax.estimation.unknown import Columns
from gracejax.estimation.variance_components import Components, estimate_components, misfit
from gracejax.forces import Force
from gracejax.frames.environment import Series
from gracejax.runtime.batches import alike, item_of, map_items, scan_items, stack, sum_items
from gracejax.runtime.device import has_accelerator
from gracejax.runtime.tracing import held, variation, with_derivative
from gracejax.settings.adjustment import AdjustmentOptions


class Item(NamedTuple):
    """An arc with its equations and its current state, or a batch of those that `stack` made."""

    arc: Arc
    equations: Variational
    state: ArcState


def batched(
    arcs: Sequence[Arc], states: Sequence[ArcState], model: Model, options: AdjustmentOptions
) -> tuple[list[list[Item]], list[list[int]]]:
    """The arcs as items, in lists that can each be stacked, and the index of each item among `arcs`."""
    members = alike(list(zip(arcs, states, strict=True)))
    strides = [
        1 if options.design == "full-rate" else min(stride_for(arcs[i], model) for i in own)
        for own in members
    ]
    equations = Variational if model.short_period is None else ShortPeriodAsColumns
    lists = [
        [Item(arcs[i], equations(stride), states[i]) for i in own]
        for own, stride in zip(members, strides, strict=True)
    ]
    return lists, members


def refuse_untraceable(options: AdjustmentOptions) -> None:
    """Raise `InputError` if the options ask for equations that cannot be traced."""
    if options.approach != "variational":
        raise InputError(f"The {options.approach} approach cannot be traced. Use the variational one.")


def adjust_traced(
    arcs: Sequence[Arc], forces: Sequence[Force], options: AdjustmentOptions, epoch: Any
) -> Adjustment:
    """The adjustment of `adjust` by the traced driver. A failure only sets the result's `status`.

    `epoch` is the GPS second from which shared time bases count, or None for the start of the earliest arc.
    """
    refuse_untraceable(options)
    if options.solver != "normals" or options.precision == "mixed":
        raise InputError(
            "The traced driver sums the whole normals in double precision. Use the streamed one."
        )
    if estimated := [m.key for arc in arcs for m in arc.measurements if m.sensor.noise.is_estimated]:
        raise InputError(
            f"The traced driver cannot estimate the shape of the noise of {estimated[0]}. Use the streamed one."
        )
    epoch = stack([arc.start for arc in arcs]).min() if epoch is None else epoch
    model = Model.of(forces, (unknown for arc in arcs for unknown in shared_unknowns(arc)), epoch)
    if model.short_period is not None and model.short_period.estimated:
        raise InputError(
            "The traced driver cannot estimate the size of short-period gravity. Use the streamed one."
        )
    layouts = [Layout.of(arc, model) for arc in arcs]
    names = [name for layout in layouts for name in layout.names]
    for arc in arcs:
        model.check_span(arc)
    states = [ArcState.begin(arc, layout, names) for arc, layout in zip(arcs, layouts, strict=True)]
    lists, members = batched(arcs, states, model, options)
    found = _adjusted(list(map(stack, lists)), model, options.iterations, options.outlier_threshold)
    places = dict(zip((i for own in members for i in own), found.arcs, strict=True))
    # Gaps that are known outside a transformation stay known within it.
    fits = [dataclasses.replace(places[index], has_reading=arc.has_reading) for index, arc in enumerate(arcs)]
    return dataclasses.replace(found, arcs=fits)


class _Carry(NamedTuple):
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


@eqx.filter_jit
def _adjusted(batches: list[Item], model: Model, iterations: int, threshold: float) -> Adjustment:
    iterate: Callable[[PyTree], PyTree] = functools.partial(
        _iterate, iterations=iterations, threshold=threshold
    )
    if iterations > 1:
        iterate = _one_at_a_time(iterate)
    carry, iteration = with_derivative(lambda inputs: iterate(held(inputs)), _last_step)((batches, model))
    model = model.at(carry.estimate + carry.solved.step)
    whitening = sum_items(
        lambda item: whitening_log_determinant(item.arc, item.equations, item.state, model),
        jnp.zeros(()),
        _with_states(batches, carry.before),
    )

    def fit(item: tuple[Item, Array]) -> ArcFit:
        (arc, equations, state), root = item
        layout = equations.layout(arc, model)
        return ArcFit.of(arc, state, layout, equations.residuals(arc, state, model), root[: layout.own.size])

    fits = map_items(fit, list(zip(_with_states(batches, carry.after), carry.own_roots, strict=True)))
    columns = [model.columns, *(layout.own for layout in _layouts(batches, model))]
    return Adjustment(
        [item_of(batch, index) for batch in fits for index in range(len(batch.start))],
        model,
        jnp.linalg.norm(carry.solved.root, axis=1),
        carry.solved.root,
        carry.prior.factors,
        iteration,
        list(zip(columns, carry.weakness, strict=True)),
        carry.solved.log_likelihood + whitening,
    )


def _one_at_a_time(function: Callable[[PyTree], PyTree]) -> Callable[[PyTree], PyTree]:
    """The function, such that `vmap` on a CPU runs its members in turn.

    Together they would be no faster there, and would need far more memory.
    """
    if has_accelerator():
        return function

    def sequential(inputs: PyTree) -> PyTree:
        arrays, rest = eqx.partition(inputs, eqx.is_array)
        return jax.custom_batching.sequential_vmap(lambda own: function(eqx.combine(own, rest)))(arrays)

    return sequential


def _with_states(batches: Sequence[Item], states: Sequence[ArcState]) -> list[Item]:
    return [batch._replace(state=state) for batch, state in zip(batches, states, strict=True)]


def _layouts(batches: Sequence[Item], model: Model) -> list[Layout]:
    return [Layout.of(item_of(batch.arc, 0), model) for batch in batches]


def _back_substituted(block: Reduced, step: Array, root: Array) -> tuple[Array, Array, Array]:
    """The step of the block's own parameters, the root of their covariance, and the images that `misfit` takes."""
    probes = root @ standard_probes(len(step), 0)
    images = block.image(jnp.concatenate([step[:, None], probes], axis=1))
    return block.own_parameters(images[:, :1]), block.own_root(images[:, 1:]), images


def _solve(
    sums: Sums, prior: SharedPrior, estimate: Series, estimate_priors: Any
) -> tuple[SharedPrior, Solved]:
    """The prior and the step of the shared parameters. If `estimate_priors`, the prior's factors are iterated."""
    if not prior.is_estimated or estimate_priors is False:
        return prior, sums.solve(prior.weight, estimate)

    def update(last: tuple[Any, ...]) -> tuple[Any, ...]:
        count, _, _, prior, _ = last
        solved = sums.solve(prior.weight, estimate)
        following, settled = prior.updated(estimate + solved.step, jnp.sum(solved.root**2, axis=1))
        return count + 1, prior, solved, following, settled | ~estimate_priors

    nothing = jax.tree.map(jnp.zeros_like, jax.eval_shape(sums.solve, prior.weight, estimate))
    first = 0, prior, nothing, prior, False
    return lax.while_loop(lambda last: ~last[4] & (last[0] < PRIOR_ITERATIONS), update, first)[1:3]


def _weakness(columns: Sequence[Columns], measures: Sequence[Array], touched: Sequence[Array]) -> list[Array]:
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


def _summed(batches: Sequence[Item], model: Model) -> tuple[Sums, list[Any], list[Reduced], list[Array]]:
    """The normal equations, and for each batch its linearized orbits, its blocks and which own unknowns they touch."""

    def accumulate(sums: Sums, item: Item) -> tuple[Sums, tuple[Any, Reduced, Array]]:
        arc, equations, state = item
        linear = equations.linearize(arc, state, model)
        block = equations.block(arc, state, model, linear)
        reduced = block.eliminate(state.variance)
        return sums.plus(reduced), (linear, reduced, diagnosis.own_touched(block.local))

    sums, built = scan_items(accumulate, Sums.zero(model.columns.size), batches)
    linears, blocks, touched = map(list, zip(*built, strict=True))
    return sums, linears, blocks, touched


def _iterate(inputs: tuple[list[Item], Model], iterations: int, threshold: float) -> tuple[_Carry, Iteration]:
    """The last step and the outcome of at most `iterations` Gauss-Newton steps from the a priori values."""
    batches, a_priori = inputs
    layouts, size = _layouts(batches, a_priori), a_priori.columns.size
    names = [
        name
        for layout, batch in zip(layouts, batches, strict=True)
        for name in layout.names * len(batch.arc.start)
    ]

    def step(carry: _Carry, count: Any, frozen: Any) -> tuple[_Carry, Outcome]:
        model, items = a_priori.at(carry.estimate + carry.solved.step), _with_states(batches, carry.after)
        sums, linears, blocks, touched = _summed(items, model)
        # The streamed driver has normals only in the first iteration and when the weights are frozen. Taking the
        # priors' factors and the covariance from those alone gives both drivers the same weights.
        renewed = (count == 0) | frozen
        prior, solved = _solve(sums, carry.prior, model.estimate, iterations > 1 and renewed)
        root = jnp.where(renewed, solved.root, carry.root)
        shared, after = model.step(solved.step), model.at(model.estimate + solved.step)

        def move(
            given: tuple[Item, Any, Reduced],
        ) -> tuple[ArcState, Array, tuple[Array, Array], Array, Array]:
            (arc, equations, state), linear, block = given
            own, own_root, images = _back_substituted(block, solved.step, root)
            new = equations.advance(arc, state, model, linear, own, shared)
            return (
                new,
                own_root,
                misfit(block, images),
                reweighting.own_stride(block),
                diagnosis.own_weakness(block.factor)[: len(state.own)],
            )

        moved = map_items(move, list(zip(items, linears, blocks, strict=True)))
        states, roots, misfits, strides, own_weakness = map(list, zip(*moved, strict=True))
        variance, change = jnp.sum(root**2, axis=1), 0.0
        if iterations == 1:
            states = [dataclasses.replace(s, redundancy=b.count) for s, b in zip(states, blocks, strict=True)]
        else:
            weighing = (
                _with_states(batches, states),
                blocks,
                misfits,
                prior.rank(variance),
                after,
                names,
                threshold,
                count,
            )
            states, change = lax.cond(frozen, lambda: (states, jnp.zeros(())), lambda: _reweighted(*weighing))

        weakness = _weakness(
            [model.columns, *(layout.own for layout in layouts)],
            [solved.weakness, *(each.max(axis=0) for each in own_weakness)],
            [jnp.diag(sums.normal) + sums.absorbed > 0, *(each.any(axis=0) for each in touched)],
        )
        dense = slice(size - model.dense.size, None)
        stride = jnp.concatenate([*strides, jnp.abs(solved.step[dense]) * lax.rsqrt(variance[dense])]).max()
        farthest = jnp.concatenate([state.moved for state in states]).max()
        # Residuals that are not finite leave every parameter weak, but that is not the cause to report.
        undetermined = (jnp.concatenate(weakness).max() >= 1) & jnp.isfinite(sums.square)
        carry = _Carry(carry.after, states, model.estimate, prior, solved, root, roots, weakness, blocks)
        return carry, reweighting.outcome(change, farthest, stride, undetermined)

    states, probes = [batch.state for batch in batches], standard_probes(size, 0).shape[1]
    eliminated = [layout.own.size + layout.short_period for layout in layouts]
    zero, blocks = Sums.zero(size), []
    if iterations > 1:  # a loop must start with the shapes that it goes on with
        blocks = jax.tree.map(jnp.zeros_like, jax.eval_shape(lambda: _summed(batches, a_priori)[2]))
    first = _Carry(
        states,
        states,
        zero.right,
        SharedPrior.of(a_priori.columns),
        Solved(zero.right, zero.normal, zero.square, zero.right, zero.normal, zero.square),
        zero.normal,
        [
            jnp.zeros((len(state.own), count, count + probes))
            for state, count in zip(states, eliminated, strict=True)
        ],
        [zero.right, *(jnp.zeros(state.own.shape[1]) for state in states)],
        blocks,
    )
    return gauss_newton(step, first, iterations, lax.while_loop)


def _reweighted(
    batches: Sequence[Item],
    blocks: Sequence[Reduced],
    misfits: Sequence[tuple[Series, Series]],
    rank: Series,
    model: Model,
    names: Sequence[str],
    threshold: float,
    count: Any,
) -> tuple[list[ArcState], Array]:
    """The states with new variance factors and weights against outliers, and how much the factors changed."""
    shares = sum(share.sum() for _, share in misfits)

    def components(given: tuple[Item, Reduced, tuple[Array, Array]]) -> Components:
        item, block, (residual, share) = given
        settings = reweighting.sweep_settings(Layout.of(item.arc, model), model)
        return estimate_components(
            block, residual, share * rank / jnp.where(shares > 0, shares, 1), *settings
        )

    found = map_items(components, list(zip(batches, blocks, misfits, strict=True)))
    variance, redundancy = (
        jnp.concatenate([part.ravel() for part in kind]) for kind in zip(*found, strict=True)
    )
    before = jnp.concatenate([batch.state.variance.ravel() for batch in batches])
    factors = reweighting.pooled_factors(names, variance, redundancy)

    def weigh(given: tuple[Item, Components]) -> ArcState:
        (arc, equations, state), new = given
        own = reweighting.arc_factors(factors, Layout.of(arc, model).names, *new, state.factors, count)
        state = dataclasses.replace(state, variance=new.variance, redundancy=new.redundancy, factors=own)
        weights = reweighting.outlier_weights(
            arc, state.noises(arc), equations.residuals(arc, state, model), threshold
        )
        return dataclasses.replace(state, weights=weights)

    states = map_items(weigh, list(zip(batches, found, strict=True)))
    return states, reweighting.variance_change(names, before, variance, redundancy)


def _last_step(
    inputs: tuple[list[Item], Model], result: tuple[_Carry, Iteration]
) -> tuple[_Carry, Iteration]:
    """The last step once more, as a function of the inputs that has the derivatives of the whole iteration."""
    (batches, a_priori), (carry, iteration) = inputs, result
    model = a_priori.at(carry.estimate)

    def following(batch: Item, state: ArcState) -> Item:
        """The fitted orbits follow the given ones. That leaves the estimates alone, but not their sigmas."""
        orbits = (
            fitted + variation(jnp.asarray(s.orbit))
            for fitted, s in zip(state.orbits, batch.arc.satellites, strict=True)
        )
        return batch._replace(state=dataclasses.replace(state, orbits=tuple(orbits)))

    def build(given: tuple[Item, Any]) -> tuple[Block, Array, Array]:
        (arc, equations, state), factor = given
        block = equations.block(arc, state, model, equations.linearize(arc, state, model))
        return block, jnp.asarray(state.variance), factor

    items = list(map(following, batches, carry.before))
    prior = dataclasses.replace(SharedPrior.of(model.columns), variance=carry.prior.variance)
    probes = carry.solved.root @ standard_probes(len(carry.estimate), 0)
    factored = [(item, block.factor) for item, block in zip(items, carry.blocks, strict=True)]
    solved, variations = with_variations(carry.solved, build, factored, prior.weight, carry.estimate, probes)

    def move(given: tuple[Item, Reduced, OwnVariation]) -> tuple[ArcState, Array]:
        """The own unknowns follow the shared ones through the step's own block, so no block is built again."""
        (arc, equations, state), block, direct = given
        own = block.own_parameters(block.image(solved.step[:, None])) + direct.step
        root = _back_substituted(block, solved.step, solved.root)[1] + direct.root
        linear = equations.linearize(arc, state, model)
        return equations.advance(arc, state, model, linear, own, model.step(solved.step)), root

    moved = map_items(move, list(zip(items, carry.blocks, variations, strict=True)))
    states, roots = map(list, zip(*moved, strict=True))
    return carry._replace(after=states, solved=solved, own_roots=roots), iteration
