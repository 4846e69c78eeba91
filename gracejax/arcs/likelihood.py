"""The part of the marginal log-likelihood that an arc's block does not hold: the determinant of its whitening.

A block has the rows `W y` of the measurements `y`, and `W' W` is the inverse of their covariance. The density of
`y` is that of the rows times `|det W|`. Compressing the rows keeps their sum of squares, and so changes nothing.
"""

import functools

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from gracejax.arcs.arc import Arc, Measurement
from gracejax.arcs.epochs import Spacing
from gracejax.arcs.equations import Equations
from gracejax.arcs.layout import ArcState
from gracejax.arcs.measuring import is_compressible
from gracejax.arcs.model import Model
from gracejax.arcs.variational.equations import Variational, stride_for
from gracejax.arcs.variational.whitening import recursion_of, scan_segments
from gracejax.estimation import Noise
from gracejax.estimation.linear_algebra import triangular_root
from gracejax.estimation.noise import autocovariance_of
from gracejax.estimation.whitening import Whitening, log_determinant_slope
from gracejax.frames.environment import Series
from gracejax.runtime.tracing import without_gradient


def whitening_log_determinant(
    arc: Arc, equations: Equations, state: ArcState, model: Model
) -> Float[Array, ""]:
    """The log determinant of what whitens the arc's measurements and the priors of its own unknowns.

    The variance factors are no part of it, since they are applied to the block afterwards.
    """
    assert isinstance(equations, Variational)
    prior_scale = equations.layout(arc, model).own.prior_scale
    total = jnp.sum(jnp.log(jnp.where(prior_scale > 0, prior_scale, 1)))
    has_coarse_grid = (equations.stride or stride_for(arc, model)) > 1
    for measurement, noise, weight in zip(
        arc.measurements, state.noises(arc), without_gradient(state.weights), strict=True
    ):
        compressed = has_coarse_grid and is_compressible(arc, measurement)
        total += _in_time(measurement, noise, weight, arc.spacing(measurement), compressed)
        total += _across_channels(measurement, weight)
    return total


def _in_time(
    measurement: Measurement,
    noise: Noise,
    weight: Float[Series, " epoch"],
    spacing: Spacing,
    compressed: bool,
) -> Float[Array, ""]:
    """As in the equations, the whitening is a recursion if the noise has one and the rows are not compressed."""
    (step, length), channels = spacing, measurement.channels
    if not compressed and (recursion := recursion_of(measurement, noise, weight, step)) is not None:
        return recursion.log_determinant(channels)
    covariance, weights = autocovariance_of(noise, length, step, channels), jnp.reshape(weight, (-1, length))
    return lax.map(lambda lags: _in_segments(lags, weights), covariance).sum() * (channels // len(covariance))


@jax.custom_jvp
def _in_segments(lags: Float[Array, " lag"], weights: Float[Array, "segment epoch"]) -> Float[Array, ""]:
    """The log determinant for one channel with this autocovariance. It has no derivative by the weights."""
    return scan_segments(lambda weight: Whitening(lags, weight).log_determinant, _first, weights).sum()


@_in_segments.defjvp
def _in_segments_derivative(
    primals: tuple[Array, Array], tangents: tuple[Array, Array]
) -> tuple[Array, Array]:
    lags, weights = primals
    slope = scan_segments(functools.partial(log_determinant_slope, lags), _first, weights).sum(axis=0)
    return _in_segments(lags, weights), slope @ tangents[0]


def _first(value: Array, _: Array) -> Array:
    return value


def _across_channels(measurement: Measurement, weight: Float[Series, " epoch"]) -> Float[Array, ""]:
    """The log determinant of the matrices that decorrelate the channels of each epoch, if there are any."""
    if measurement.whitening is None:
        return jnp.zeros(())
    used = jnp.where(weight[:, None, None] > 0, measurement.whitening, jnp.eye(measurement.channels))
    return jnp.sum(jnp.log(jnp.abs(jnp.diagonal(lax.map(triangular_root, used), axis1=1, axis2=2))))
