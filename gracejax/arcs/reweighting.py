"""New weights from the residuals of a step, and the rules by which both drivers judge their iteration."""

from collections.abc import Mapping, Sequence
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from gracejax.arcs.arc import Arc, Measurement
from gracejax.arcs.layout import Layout
from gracejax.arcs.model import Model
from gracejax.estimation import Noise
from gracejax.estimation.block import Reduced, Values
from gracejax.estimation.gauss_newton import Outcome
from gracejax.estimation.robust import modified_huber_weights, robust_scale
from gracejax.frames.environment import Series
from gracejax.runtime.tracing import array_module

SETTLED = 0.1  # change of a log variance factor
_ALIKE = 1.6  # up to this ratio an arc takes the pooled factor, and from its square on its own
_FIRST_DAMPED = 3  # the fourth iteration
_NEAR, _STILL, _DIVERGED = 1.0, 0.02, 2e5  # metres that an orbit moves
LINEAR = 3.0  # sigmas: over such a step, any unknown whose sigma means something acts linearly


def outcome(change: Any, moved: Any, stride: Any, undetermined: Any = np.False_) -> Outcome:
    """The verdict on a step that changed weights by `change`, an orbit by `moved` m and an unknown by `stride`
    sigmas.
    """
    return Outcome(
        settled=(change < SETTLED) & (moved < _NEAR),
        still=(moved < _STILL) & (stride < LINEAR),
        diverged=~((moved < _DIVERGED) & (stride < np.inf)),
        undetermined=undetermined,
    )


def own_stride(block: Reduced) -> Float[Array, ""]:
    """The longest step of a block's own parameters, in sigmas, with the shared ones held."""
    root = block.own_root(jnp.zeros((len(block.residual), 0)))
    return jnp.max(jnp.abs(root @ (block.residual @ block.basis)) / jnp.linalg.norm(root, axis=1), initial=0)


def sweep_settings(layout: Layout, model: Model) -> tuple[int, np.ndarray, float]:
    """The last arguments of `estimate_components`. With no shared parameters, its sweeps are exact."""
    sweeps, tolerance = (4, 1.5) if model.columns.size else (25, 1.03)
    return sweeps if layout.estimates_priors else 1, layout.rules.reluctance, tolerance


def pooled_factors(
    names: Sequence[str], variance: Float[Values, " group"], redundancy: Float[Values, " group"]
) -> dict[str, Any]:
    """The mean factor of the groups of each name, weighted by redundancy; zero where they have none."""
    arrays, factors = array_module(redundancy), {}
    for name in dict.fromkeys(names):
        weight = arrays.maximum(redundancy, 0) * (np.array(names) == name)
        factors[name] = (weight.sum() > 1e-6) * (weight @ variance) / arrays.maximum(weight.sum(), 1e-6)
    return factors


def arc_factors(
    pooled: Mapping[str, Any],
    names: Sequence[str],
    variance: Float[Values, " group"],
    redundancy: Float[Values, " group"],
    earlier: Mapping[str, Any],
    count: Any,
) -> dict[str, Any]:
    """The factors by name from which one arc's noise models take the proportions of their parts.

    They are the `pooled` ones, which are better known and let arcs share their whitening, unless the arc's own are far
    from those. One noisy day rules a pooled mean, and would bend the spectra of all the good days. The arc's own
    factor is the median by redundancy, so that a noisy segment does not do the same to the others.

    A greater factor lets the noise take more of the residuals, which lowers its next estimate. So that the two do not
    swing for ever, an own factor goes only half the way from the `earlier` one once the `count` of steps is high.
    """
    arrays = array_module(pooled, variance, redundancy, earlier, count)
    factors = {name: arrays.asarray(factor) for name, factor in pooled.items()}
    order = arrays.argsort(variance)
    for name in dict.fromkeys(names):
        total = arrays.cumsum((arrays.maximum(redundancy, 0) * (np.array(names) == name))[order])
        own = variance[order][arrays.argmax(total >= total[-1] / 2)]
        is_known = (total[-1] > 1e-6) & (pooled[name] > 0)
        departure = arrays.log(arrays.where(is_known, own / arrays.where(is_known, pooled[name], 1), 1))
        share = arrays.clip(arrays.abs(departure) / np.log(_ALIKE) - 1, 0, 1)
        factor = pooled[name] * arrays.exp(share * departure)
        last = earlier.get(name, 0.0)
        is_damped = (count >= _FIRST_DAMPED) & (share > 0) & (last > 0)
        factors[name] = arrays.asarray(arrays.where(is_damped, arrays.sqrt(factor * last), factor))
    return factors


def variance_change(
    names: Sequence[str],
    before: Float[Values, " group"],
    after: Float[Values, " group"],
    redundancy: Float[Values, " group"],
) -> Any:
    """How much the logarithms of the variance factors changed.

    That is the larger of their RMS change and the change of a pooled factor. A single factor counts a fifth:
    among hundreds, a few always creep on without moving the solution.
    """
    arrays = array_module(redundancy)
    each = arrays.abs(arrays.log(after / before))
    typical = arrays.sqrt(arrays.sum(each**2) / arrays.maximum(arrays.count_nonzero(each), 1))
    old, new = (arrays.stack(list(pooled_factors(names, v, redundancy).values())) for v in (before, after))
    pooled = arrays.abs(arrays.log(arrays.where(old > 0, new, 1) / arrays.where(old > 0, old, 1)))
    return arrays.max(arrays.stack([typical, each.max() / 5, pooled.max()]))


@eqx.filter_jit
def outlier_weights(
    arc: Arc, noises: Sequence[Noise], residuals: Sequence[Float[Series, "_epoch _channel"]], threshold: float
) -> tuple[Float[Array, " _epoch"], ...]:
    """The stated weights, lowered for outliers. An epoch counts as little as its worst channel.

    Each channel is judged by its own robust scatter: over the arc, or over each segment where a measurement has
    both a reading at every epoch and a variance factor for each segment.
    """

    def weights(measurement: Measurement, noise: Noise, residual: Series) -> Array:
        (step, segment), group = arc.spacing(measurement), measurement.sensor.group
        is_by_segment = group.by_segment and measurement.time is None and step == arc.grid.step
        length = segment if is_by_segment else len(residual)
        stated = jnp.reshape(measurement.weight, (-1, length))
        standard = residual.T.reshape(-1, *stated.shape) * jnp.sqrt(stated)
        variance = jnp.atleast_2d(noise.autocovariance(segment, step))[:, :1, None]
        sigma = jnp.maximum(robust_scale(standard, stated > 0), jnp.sqrt(group.least * variance))
        return (
            stated * jnp.maximum(modified_huber_weights(standard / sigma, threshold), 1e-30).min(axis=0)
        ).ravel()

    return tuple(map(weights, arc.measurements, noises, residuals))
