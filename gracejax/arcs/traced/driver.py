"""The adjustment of arcs that are stacked by their structure, and stay on the device."""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, PyTree

from gracejax.arcs.arc import Arc
from gracejax.arcs.arc_fit import ArcFit
from gracejax.arcs.layout import ArcState, Layout, shared_unknowns
from gracejax.arcs.likelihood import whitening_log_determinant
from gracejax.arcs.model import Model
from gracejax.arcs.results import Adjustment
from gracejax.arcs.step import Item
from gracejax.arcs.traced.derivative import last_step
from gracejax.arcs.traced.iteration import Carry, Start, iterate, layouts_of, with_states
from gracejax.arcs.variational.equations import Variational, stride_for
from gracejax.arcs.variational.short_period import ShortPeriodAsColumns
from gracejax.errors import InputError
from gracejax.estimation.gauss_newton import Iteration
from gracejax.estimation.shared_prior import SharedPrior
from gracejax.forces import Force
from gracejax.runtime.batches import alike, item_of, map_items, stack, sum_items
from gracejax.runtime.device import has_accelerator
from gracejax.runtime.tracing import with_derivative, without_gradient
from gracejax.settings.adjustment import AdjustmentOptions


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


def iterated(start: Start, iterations: int, threshold: float | None) -> tuple[Carry, Iteration]:
    """The results of `iterate`, with their implicit derivatives."""
    run: Callable[[PyTree], PyTree] = functools.partial(iterate, iterations=iterations, threshold=threshold)
    if iterations > 1:
        run = _one_at_a_time(run)
    return with_derivative(lambda inputs: run(without_gradient(inputs)), last_step)(start)


@eqx.filter_jit
def _adjusted(batches: list[Item], model: Model, iterations: int, threshold: float) -> Adjustment:
    carry, iteration = iterated(Start(batches, model, SharedPrior.of(model.columns)), iterations, threshold)
    model = model.at(carry.estimate + carry.solved.step)
    whitening = sum_items(
        lambda item: whitening_log_determinant(item.arc, item.equations, item.state, model),
        jnp.zeros(()),
        with_states(batches, carry.before),
    )

    def fit(item: tuple[Item, Array]) -> ArcFit:
        (arc, equations, state), root = item
        layout = equations.layout(arc, model)
        return ArcFit.of(arc, state, layout, equations.residuals(arc, state, model), root[: layout.own.size])

    fits = map_items(fit, list(zip(with_states(batches, carry.after), carry.own_roots, strict=True)))
    columns = [model.columns, *(layout.own for layout in layouts_of(batches, model))]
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
