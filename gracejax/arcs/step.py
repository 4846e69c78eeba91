"""One step of an adjustment: linearize, solve, estimate the variance components, move the arcs and weight them anew.

Both drivers take this step. They differ in where its items lie, and in how they solve for the shared parameters.
"""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import numpy as np
from jaxtyping import Bool, Float

from gracejax.arcs import reweighting
from gracejax.arcs.arc import Arc
from gracejax.arcs.equations import Equations
from gracejax.arcs.layout import ArcState, Layout
from gracejax.arcs.model import Model
from gracejax.estimation import diagnosis, streaming
from gracejax.estimation.block import Block, Reduced, Values
from gracejax.estimation.variance_components import Components, variance_components
from gracejax.runtime.calls import Call, Then
from gracejax.runtime.executors import Items
from gracejax.runtime.tracing import array_module, either

# The stages whose results the streamed driver keeps in its store.
ORBITS = "orbits"
PARTIALS = "partials"
EQUATIONS = "equations"
FITTING = "fitting"
MOVING = "moving"


class Item(NamedTuple):
    """An arc with its equations and its current state, or a batch of those that `stack` made."""

    arc: Arc
    equations: Equations
    state: ArcState

    def layout(self, model: Model) -> Layout:
        return self.equations.layout(self.arc, model)


class Eliminated(NamedTuple):
    """An arc's block with its own parameters eliminated, and how well the data determine those."""

    block: Reduced
    weakness: Float[Values, "... own"]
    """One or more for an undetermined parameter."""
    touched: Bool[Values, "... own"]
    """Whether any observation depends on each."""
    stride: Float[Values, "..."]
    """The longest step of those parameters, in sigmas."""


class SharedStep(NamedTuple):
    """What a driver's solver finds for the shared parameters."""

    vector: Float[Values, " parameter"]
    sigma: Float[Values, " parameter"]
    probes: Float[Values, "parameter probe"]
    """Vectors whose outer products add up to their covariance, on average. A frozen step needs none."""
    rank: Any
    """How many of them the data determine, rather than the priors."""
    solver: Any = None
    """Whatever else the solver has for its driver."""


class VarianceFactors(eqx.Module):
    """An arc's variance factors before and after a step."""

    groups: tuple[str, ...] = eqx.field(static=True)
    """The name of each factor's group."""
    before: Float[Values, "*arc group"]
    variance: Float[Values, "*arc group"]
    redundancy: Float[Values, "*arc group"]


class Stepped(NamedTuple):
    """All that a step has found."""

    shared: SharedStep
    linear: Items[Any]
    partials: Items[Any]
    eliminated: Items[Eliminated]
    images: Items[Values]
    """Each block's images of the shared step and of the probes."""
    variances: Items[VarianceFactors]
    moved: Items[ArcState]
    factors: dict[str, Any]
    """The variance factors, pooled by name."""
    change: Any
    """How much the logarithms of the variance factors changed."""
    distance: Any
    """The farthest (m) that an orbit moved."""
    shared_stride: Any
    """The longest step, in sigmas, of a shared unknown that need not act linearly."""
    stride: Any
    """The same for the arcs' own unknowns too."""


def step(
    items: Items[Item],
    model: Model,
    solve: Callable[[Any], SharedStep],
    count: Any,
    frozen: Any,
    threshold: float,
) -> Stepped:
    """The step from `model` that follows `count` others. A `frozen` one keeps the weights.

    `solve` takes the items of `Eliminated`, and `threshold` is that of outliers.
    """
    linear = items.keep(ORBITS, lambda item: item.equations.linearization(item.arc, item.state, model))
    partials = items.keep(
        PARTIALS, lambda item, near: item.equations.partials(item.arc, item.state, model, near), linear
    )
    eliminated = items.keep(EQUATIONS, functools.partial(_eliminated, model), linear, partials)
    blocks = eliminated.select(lambda each: each.block)

    shared = solve(eliminated)
    arrays = array_module(shared.vector)
    vectors = arrays.concatenate([shared.vector[:, None], shared.probes], axis=1)
    images: Items[Any] = blocks.keep(FITTING, lambda block: Call(streaming.image, block, vectors))

    def sweeps(item: Item) -> tuple[Any, ...]:
        return reweighting.sweep_settings(item.layout(model), model)

    def unchanged(item: Item, block: Reduced) -> Components:
        return Components(item.state.variance, arrays.where(count > 0, item.state.redundancy, block.count))

    components = either(
        frozen,
        lambda: items.map("variance components", unchanged, blocks),
        lambda: variance_components(blocks, images, shared.rank, sweeps, items),
    )
    variances = items.map("variance components", functools.partial(_variances, model), components)
    factors, change = _pooled(variances.gathered())

    shift = model.step(shared.vector)
    after = model.at(model.estimate + shared.vector)

    def move(item: Item, near: Any, block: Reduced, image: Values, found: VarianceFactors) -> Any:
        def weighted(state: ArcState) -> ArcState:
            new = dataclasses.replace(state, variance=found.variance, redundancy=found.redundancy)
            weigh = functools.partial(_reweighted, item._replace(state=new), after, factors, count, threshold)
            return either(frozen, lambda: new, weigh)

        def moved(own: Values) -> Any:
            return item.equations.move(item.arc, item.state, model, near, own, shift)

        return Then(weighted, Then(moved, item.equations.own_step(block, image)))

    moved = items.keep(MOVING, move, linear, blocks, images, variances)
    dense = slice(model.columns.size - model.dense.size, None)
    shared_stride = arrays.abs(shared.vector[dense] / shared.sigma[dense]).max(initial=0)
    return Stepped(
        shared=shared,
        linear=linear,
        partials=partials,
        eliminated=eliminated,
        images=images,
        variances=variances,
        moved=moved,
        factors=factors,
        change=change,
        distance=_joined(moved.select(lambda each: each.moved).gathered()).max(),
        shared_stride=shared_stride,
        stride=_joined([shared_stride, *eliminated.select(lambda each: each.stride).gathered()]).max(),
    )


def _eliminated(model: Model, item: Item, linear: Any, partials: Any) -> Any:
    block = item.equations.block(item.arc, item.state, model, linear, partials)

    def with_design(found: Eliminated) -> Eliminated:
        return found._replace(block=dataclasses.replace(found.block, design=block.design))

    return Then(with_design, Call(_eliminate, block.without_design(), item.state.variance))


@eqx.filter_jit
def _eliminate(block: Block, variance: Float[Values, " group"]) -> Eliminated:
    reduced = block.eliminate(variance)
    weakness = diagnosis.own_weakness(reduced.factor)
    return Eliminated(reduced, weakness, diagnosis.own_touched(block.local), reweighting.own_stride(reduced))


def _variances(model: Model, item: Item, components: Components) -> VarianceFactors:
    return VarianceFactors(tuple(item.layout(model).names), item.state.variance, *components)


def _joined(parts: list[Any]) -> Float[Values, " value"]:
    arrays = array_module(parts)
    return arrays.concatenate([arrays.ravel(part) for part in parts])


def _pooled(arcs: list[VarianceFactors]) -> tuple[dict[str, Any], Any]:
    """The new variance factors by name, and how much all of them changed."""
    names = [name for arc in arcs for name in arc.groups * int(np.prod(arc.before.shape[:-1]))]
    before = _joined([arc.before for arc in arcs])
    after = _joined([arc.variance for arc in arcs])
    redundancy = _joined([arc.redundancy for arc in arcs])
    factors = reweighting.pooled_factors(names, after, redundancy)
    return factors, reweighting.variance_change(names, before, after, redundancy)


def _reweighted(item: Item, model: Model, pooled: dict[str, Any], count: Any, threshold: float) -> ArcState:
    """The state with the factors that shape its noise, and with weights against outliers, from its residuals."""
    arc, equations, state = item
    names = item.layout(model).names
    factors = reweighting.arc_factors(pooled, names, state.variance, state.redundancy, state.factors, count)
    state = dataclasses.replace(state, factors=factors)
    if equations.orbits_lag and not count:
        return state
    residuals = equations.residuals(arc, state, model)
    weights = reweighting.outlier_weights(arc, state.noises(arc), residuals, threshold)
    return dataclasses.replace(state, weights=weights)
