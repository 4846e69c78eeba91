"""An arc's whitened observation equations, as one block for the estimator."""

import functools
import math
import threading
from collections.abc import Sequence
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from gracejax.dynamics.green import Green
from gracejax.estimation import Block
from gracejax.estimation.block import VARIANCE_LIMITS
from gracejax.estimation.whitening import Whitening
from gracejax.frames import Environment
from gracejax.frames.environment import Series
from gracejax.frames.satellite import angular_rate
from gracejax.gravity import GravityField, Numbering
from gracejax.recovery import grid
from gracejax.recovery.arc import Arc
from gracejax.recovery.gravity_design import (
    GravityDesign,
    coarse_stride,
    interpolation_matrix,
    whitened_positions,
)
from gracejax.recovery.linearization import LinearOrbit
from gracejax.recovery.partials import Sampling, own_partials, ranging_partials
from gracejax.sensors import range_rate
from gracejax.settings import RecoveryOptions

# Variance groups: range rate by segment, each satellite's positions by segment, accelerometer noise, priors.
RANGE_RATE = slice(0, grid.SEGMENTS)
POSITIONS = (slice(grid.SEGMENTS, 2 * grid.SEGMENTS), slice(2 * grid.SEGMENTS, 3 * grid.SEGMENTS))
BOTH_POSITIONS = slice(grid.SEGMENTS, 3 * grid.SEGMENTS)
ACCELEROMETER = 3 * grid.SEGMENTS
PRIORS = ACCELEROMETER + 1
GROUPS = PRIORS + 1
# Positions have a floor. If ranging had none, noise-free data would outweigh them by its round-off.
LEAST_VARIANCE = 1e-2


class Segment(NamedTuple):
    """`W`, `Q` and `T` of `W B = Q T`, and `Q' W`."""

    whitening: Whitening
    basis: Float[Array, "epoch compressed"]
    compression: Float[Array, "compressed coarse"]
    projection: Float[Array, "compressed epoch"]


@jax.jit
def factor_segment(
    covariance: Float[Series, " lag"],
    weight: Float[Series, " epoch"],
    interpolation: Float[Series, "epoch coarse"],
) -> Segment:
    whitening = Whitening(covariance, weight)
    basis, compression = jnp.linalg.qr(whitening(interpolation))
    return Segment(whitening, basis, compression, whitening.transposed(basis).T)


class SegmentCache:
    """Segments without gaps or outliers share their factors, as long as the spectrum stays the same."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._clean: dict[tuple[bytes, int, float], Segment] = {}

    def __call__(
        self, covariance: Float[np.ndarray, " lag"], weight: Float[np.ndarray, " epoch"], stride: int
    ) -> Segment:
        if weight.min() != weight.max():
            return factor_segment(covariance, weight, interpolation_matrix(stride))
        key = covariance.tobytes(), stride, float(weight[0])
        with self._lock:
            if key not in self._clean:
                self._clean[key] = factor_segment(covariance, weight, interpolation_matrix(stride))
            return self._clean[key]


@functools.partial(jax.jit, static_argnums=3)
def _compress(
    segment: Segment, columns: Sequence[Array], index: int, rough: tuple[int, ...]
) -> tuple[Float[Array, "compressed column"], Float[Array, "rest column"]]:
    """A segment's rows within the band, and rows with the Gram matrix of what `rough` columns have beyond it."""
    parts = [jax.lax.dynamic_slice_in_dim(part, index * grid.SEGMENT, grid.SEGMENT) for part in columns]
    rows, chosen = jnp.concatenate(parts, axis=1), np.array(rough)
    whitened = segment.whitening(rows[:, chosen])
    exact = segment.basis.T @ whitened
    rest = jnp.linalg.qr(whitened - segment.basis @ exact, mode="r")
    inside = (segment.projection @ rows).at[:, chosen].set(exact)
    return inside, jnp.zeros((len(rest), rows.shape[1])).at[:, chosen].set(rest)


def rough_columns(arc: Arc) -> tuple[int, ...]:
    """The own parameters that are not band-limited, such as scales with thruster pulses, and the residual."""
    rough = []
    for satellite in arc.satellites:
        rough += [True] * 6 + [
            not p.is_band_limited for p in satellite.parameters for _ in range(math.prod(p.shape))
        ]
    return tuple(np.flatnonzero([*rough, True]).tolist())


@eqx.filter_jit
def _prefit(
    orbits: Sequence[LinearOrbit], observed_rate: Series, observed_positions: Series
) -> tuple[Float[Array, "step 1"], Float[Array, "position 2 3"]]:
    states = jnp.stack([linear.orbit[grid.INSIDE][:-1] for linear in orbits])
    corrections = jnp.stack([linear.correction[:-1] for linear in orbits])
    rate, rate_change = jax.jvp(range_rate, (states,), (corrections,))
    positions, changes = (
        part[:, :: grid.STEPS // len(observed_positions), :3].swapaxes(0, 1) for part in (states, corrections)
    )
    return (observed_rate - rate - rate_change)[:, None], observed_positions - positions - changes


@eqx.filter_jit
def gravity_response(
    orbits: Sequence[LinearOrbit],
    ranging: Array,
    environment: Environment,
    sampling: Sampling,
    gm: Series,
    radius: Series,
) -> tuple[Green, Float[Array, "chunk point 3"]]:
    green = sampling.green(
        [linear.transition for linear in orbits], ranging, gm / radius**2 * environment.rotation.mT
    )
    inputs = sampling.extended(sampling.chunks.input_epochs)
    points = [environment.to_earth_fixed(linear.orbit[:, :3])[inputs] / radius for linear in orbits]
    return green, jnp.concatenate(points, axis=1)


@jax.jit
def _position_filter(
    covariance: Float[Series, "3 lag"], weight: Float[Series, "position 2"]
) -> Float[Array, "segment 2 3 lag lag"]:
    length = covariance.shape[1]

    def by_axis(own: Array) -> Array:
        return jax.lax.map(lambda axis: Whitening(axis, own)(jnp.eye(length)), covariance)

    weights = jnp.reshape(weight, (-1, length, 2)).mT.reshape(-1, length)
    return jax.lax.map(by_axis, weights).reshape(-1, 2, 3, length, length)


@jax.jit
def _stack_rows(
    segments: Sequence[tuple[Array, Array]],
    position_partials: Sequence[Array],
    position_residual: Array,
    position_scale: Series,
    prior_scale: Series,
    prior_residual: Series,
    position_whitening: Series | None,
    position_filter: Series | None,
) -> tuple[Float[Array, "row own"], Float[Array, " row"]]:
    first, second = position_partials
    partials = jnp.stack(
        [jnp.concatenate([first, 0 * second], axis=-1), jnp.concatenate([0 * first, second], axis=-1)], axis=1
    )
    positions = whitened_positions(
        jnp.concatenate([partials, position_residual[..., None]], axis=-1),
        position_scale,
        position_whitening,
        position_filter,
    )
    priors = prior_scale[:, None] * jnp.concatenate(
        [jnp.eye(len(prior_scale)), prior_residual[:, None]], axis=1
    )
    inside, rest = zip(*segments, strict=True)
    rows = jnp.concatenate([*inside, positions.reshape(-1, positions.shape[-1]), *rest, priors])
    return rows[:, :-1], rows[:, -1]


def priors_of(arc: Arc) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each own parameter: one over its prior sigma, the way back to its prior mean, and its group."""
    rows = []
    for satellite in arc.satellites:
        rows.append(np.tile([[0.0], [0.0], [PRIORS]], 6))
        for parameter, value in zip(satellite.parameters, satellite.values, strict=True):
            group = ACCELEROMETER if parameter.is_instrument_noise else PRIORS
            rows.append(
                np.reshape(
                    np.broadcast_arrays(1 / np.asarray(parameter.sigma), -np.asarray(value), group), (3, -1)
                )
            )
    scale, residual, groups = np.concatenate(rows, axis=1)
    return scale, residual, groups.astype(int)


def variance_limits(options: RecoveryOptions) -> Float[np.ndarray, "2 group"]:
    limits = np.outer([LEAST_VARIANCE, VARIANCE_LIMITS[1]], np.ones(GROUPS))
    limits[0, BOTH_POSITIONS] = (options.position_floor / options.position_sigma) ** 2
    limits[:, PRIORS] = 1
    return limits


def arc_stride(arc: Arc, options: RecoveryOptions) -> int:
    if options.design == "full-rate":
        return 1
    orbits = np.concatenate([satellite.orbit[::20] for satellite in arc.satellites])
    return coarse_stride(options.max_degree, float(angular_rate(orbits).max()), arc.position_stride)


def arc_block(
    arc: Arc,
    orbits: Sequence[LinearOrbit],
    covariance: Float[np.ndarray, " lag"],
    reference: GravityField,
    options: RecoveryOptions,
    factor: SegmentCache,
    position_covariance: Float[np.ndarray, "3 position_lag"] | None = None,
) -> Block:
    """The equations for a step of the gravity coefficients and of the arc's own parameters.

    `position_covariance` is that of each axis of the whitened positions, in units of their stated variance.
    """
    ranging = ranging_partials(*(linear.orbit for linear in orbits))
    rate_partials, position_partials = zip(
        *(
            own_partials(satellite, linear, partials, arc.environment, arc.position_stride)
            for satellite, linear, partials in zip(arc.satellites, orbits, ranging, strict=True)
        ),
        strict=True,
    )
    rate_residual, position_residual = _prefit(orbits, arc.range_rate, arc.positions)
    sampling = Sampling(arc_stride(arc, options), arc.position_stride)
    weights = arc.range_rate_weight.reshape(grid.SEGMENTS, -1)
    compression, segments, rough = [], [], rough_columns(arc)
    for index, weight in enumerate(weights):
        segment = factor(covariance, weight, sampling.stride)
        compression.append(segment.compression)
        segments.append(
            jax.block_until_ready(_compress(segment, (*rate_partials, rate_residual), index, rough))
        )

    position_scale, position_filter = np.sqrt(arc.position_weight) / options.position_sigma, None
    if position_covariance is not None:
        position_scale = np.full_like(position_scale, 1 / options.position_sigma)
        position_filter = _position_filter(position_covariance, arc.position_weight)
    prior_scale, prior_residual, prior_group = priors_of(arc)
    local, residual = _stack_rows(
        segments,
        position_partials,
        position_residual,
        position_scale,
        prior_scale,
        prior_residual,
        arc.position_whitening,
        position_filter,
    )
    in_segment = np.arange(len(arc.positions)) * grid.SEGMENTS // len(arc.positions)
    position_group = (in_segment[:, None] + [part.start for part in POSITIONS]).ravel()
    inside, rest = (np.repeat(np.arange(grid.SEGMENTS), len(part)) for part in segments[0])
    count = np.bincount(position_group, 3 * (arc.position_weight.ravel() > 0), GROUPS)
    count += np.bincount(prior_group, prior_scale > 0, GROUPS)
    count[RANGE_RATE] = (weights > 0).sum(axis=1)

    constants = np.asarray(reference.gm), np.asarray(reference.radius)
    green, points = gravity_response(orbits, ranging, arc.environment, sampling, *constants)
    numbering = Numbering(options.min_degree, options.max_degree)
    design = GravityDesign(
        green,
        points,
        tuple(compression),
        position_scale,
        sampling,
        numbering,
        arc.position_whitening,
        position_filter,
    )
    group = np.concatenate([inside, np.repeat(position_group, 3), rest, prior_group])
    return Block(design, residual, local, group, count, variance_limits(options))
