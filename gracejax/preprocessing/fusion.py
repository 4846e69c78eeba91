"""Attitude from star camera and angular accelerations together.

The least-squares fusion is Klinger's (2018, chapter 6), with three small turns an epoch as unknowns. The
complementary filter is Frommknecht's (2008).
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float

from gracejax.estimation.gauss_newton import Outcome, gauss_newton
from gracejax.estimation.robust import modified_huber_weights
from gracejax.estimation.variance_components import updated_variance
from gracejax.frames import quaternion
from gracejax.preprocessing.banded import solve_banded
from gracejax.runtime import fourier, loops
from gracejax.sensors.angular_accelerometer import body_rates, sensed_angular_acceleration

STAR_SIGMA = 1e-4  # rad
ACCELERATION_SIGMA = np.array([5e-6, 2e-7, 5e-7])  # rad/s^2; VCE scales them together
_ARC, _OVERLAP = 360, 30  # epochs; the overlap is dropped at both ends, where an arc is weakest
_ITERATIONS, _SETTLED = 15, 1e-3
_VARIANCE_LIMITS = (1e-4, 1e4)
_GUESS = 1e-8  # weight of an interpolated attitude: it only keeps an arc without data regular
_REACH = np.arange(9)  # the unknowns that an angular acceleration sees: those of three epochs


class Fusion(NamedTuple):
    attitude: Float[Array, "*arc epoch 4"]
    weight: Float[Array, "*arc epoch 2"]
    """Robust weights of star camera and accelerometer: one for a good epoch, and zero without data."""
    variance: Float[Array, "*arc 2"]
    """Each arc's factors on the squares of `STAR_SIGMA` and `ACCELERATION_SIGMA`."""
    redundancy: Float[Array, "*arc 2"]
    covariance: Float[Array, "*arc epoch 3 3"]
    """That of each attitude's error, in rad^2 about the SRF's axes. The errors of neighboring epochs are correlated."""


def _turned(attitude: Array, turn: Array) -> Array:
    return quaternion.multiply(attitude, quaternion.from_rotation_vector(turn))


def _sensed(attitude: Array, step: float) -> Array:
    return sensed_angular_acceleration(*body_rates(attitude, step))


def _by_epoch(rows: Float[Array, "inner 9 column"]) -> Float[Array, "unknown column"]:
    """Sums what each angular acceleration adds to the unknowns of its three epochs."""
    parts = (jnp.pad(rows[:, 3 * k : 3 * k + 3], ((k, 2 - k), (0, 0), (0, 0))) for k in range(3))
    return sum(parts, jnp.zeros(())).reshape(-1, rows.shape[-1])


def _adjust(
    local: Float[Array, "inner 3 9"],
    border: Float[Array, "inner 3 6"],
    misfits: tuple[Float[Array, "epoch 3"], Float[Array, "inner 3"]],
    weight: Float[Array, "epoch 2"],
) -> tuple[Array, Array, Array, Array, Array]:
    """One step in units of the stated sigmas: turns, biases, and each epoch's squares, redundancies and covariance."""
    star, sensed = weight[:, 0], weight[1:-1, 1, None, None]
    rest = jnp.concatenate([border, misfits[1][..., None]], axis=-1)
    blocks = jnp.pad(jnp.einsum("eai,eaj->eij", sensed * local, local), ((0, 0), (0, 0), (0, 9)))
    band = _by_epoch(blocks[:, _REACH[:, None], _REACH[:, None] + _REACH]).at[:, 0].add(jnp.repeat(star, 3))
    right = _by_epoch(jnp.einsum("eai,eaj->eij", sensed * local, rest))
    right = right.at[:, -1].add((star[:, None] * misfits[0]).ravel())
    solved, inverse = solve_banded(band, right)

    # With the turns eliminated, the biases see these rows.
    unknowns = 3 * np.arange(len(local))[:, None] + _REACH
    rows = -solved.reshape(-1, 3, 7).at[..., -1].add(-misfits[0]), rest - local @ solved[unknowns]
    normals = jnp.einsum("eai,eaj->ij", star[:, None, None] * rows[0], rows[0])
    normals += jnp.einsum("eai,eaj->ij", sensed * rows[1], rows[1])
    covariance = jnp.linalg.inv(normals[:6, :6] + 1e-12 * jnp.eye(6))
    bias = covariance @ normals[:6, 6]

    near = inverse[unknowns[:, np.minimum(_REACH[:, None], _REACH)], np.abs(_REACH[:, None] - _REACH)]
    own = inverse[:, 0].reshape(-1, 3).sum(axis=1), jnp.sum((local @ near) * local, axis=(1, 2))
    squares = [jnp.sum((part[..., 6] - part[..., :6] @ bias) ** 2, axis=1) for part in rows]
    leverage = [
        first + jnp.sum((part[..., :6] @ covariance) * part[..., :6], axis=(1, 2))
        for first, part in zip(own, rows, strict=True)
    ]
    square, cofactor = (jnp.stack([pair[0], jnp.pad(pair[1], 1)], axis=1) for pair in (squares, leverage))
    axis, coupling = np.arange(3), solved[:, :6].reshape(-1, 3, 6)
    block = inverse.reshape(-1, 3, 9)[:, np.minimum(axis[:, None], axis), np.abs(axis[:, None] - axis)]
    turn = (solved[:, 6] - solved[:, :6] @ bias).reshape(-1, 3)
    return turn, bias, square, 3 - weight * cofactor, block + coupling @ covariance @ coupling.mT


def fuse_arc(
    attitude: Float[Array, "epoch 4"],
    angular_acceleration: Float[Array, "epoch 3"],
    observed: Bool[Array, "epoch 2"],
    step: float,
) -> Fusion:
    """Fuse one arc by Gauss-Newton, VCE and modified Huber weights, with an offset and a drift of each angular bias.

    `observed` tells where star camera and accelerometer have data. Elsewhere `attitude` is a first guess.
    """
    count = len(attitude)
    observed = jnp.asarray(observed).at[np.array([0, -1]), 1].set(False)
    border = np.kron(np.vander(np.linspace(-1, 1, count - 2), 2)[:, None], np.eye(3))
    triples = np.arange(count - 2)[:, None] + np.arange(3)
    # The partials depend on the attitude through the rate alone, which the fusion hardly changes.
    partials = jax.jacfwd(lambda turn, three: _sensed(_turned(three, turn.reshape(3, 3)), step)[0])
    local = jax.vmap(partials, (None, 0))(jnp.zeros(9), attitude[triples])
    local *= STAR_SIGMA / ACCELERATION_SIGMA[:, None]

    def iterate(carry: tuple[Array, Fusion], count: Any, frozen: Any) -> tuple[tuple[Array, Fusion], Outcome]:
        bias, last = carry
        misfits = (
            quaternion.to_rotation_vector(quaternion.multiply(quaternion.conjugate(last.attitude), attitude))
            / STAR_SIGMA,
            (angular_acceleration[1:-1] - _sensed(last.attitude, step)) / ACCELERATION_SIGMA - border @ bias,
        )
        weight = jnp.maximum(last.weight, np.array([_GUESS, 0])) / last.variance
        turn, change, square, redundancy, cofactor = _adjust(local, jnp.asarray(border), misfits, weight)
        total = jnp.sum(observed * redundancy, axis=0)
        squares = jnp.sum(last.weight * square, axis=0) / last.variance
        variance = updated_variance(last.variance, squares, total, np.array(_VARIANCE_LIMITS))
        robust = observed * modified_huber_weights(
            jnp.sqrt(square / jnp.maximum(redundancy, 0.01) / variance)
        )
        moved = jnp.abs(jnp.log(variance / last.variance)).max()
        robust, variance = jnp.where(frozen, last.weight, robust), jnp.where(frozen, last.variance, variance)
        fused = Fusion(
            _turned(last.attitude, STAR_SIGMA * turn), robust, variance, total, STAR_SIGMA**2 * cofactor
        )
        return (bias + change, fused), Outcome(settled=moved <= _SETTLED, still=np.True_)

    first = Fusion(attitude, observed.astype(float), jnp.ones(2), jnp.zeros(2), jnp.zeros((count, 3, 3)))
    return gauss_newton(iterate, (jnp.zeros(6), first), _ITERATIONS, loops.while_loop)[0][1]


@jax.jit
def fuse(
    attitude: Float[ArrayLike, "epoch 4"],
    angular_acceleration: Float[ArrayLike, "epoch 3"],
    observed: Bool[ArrayLike, "epoch 2"],
    step: float = 5.0,
) -> Fusion:
    """Combine a star camera's attitude with the accelerometer's angular accelerations by least squares.

    `attitude` holds quaternions from inertial axes to the SRF, and `angular_acceleration` is in rad/s^2 in the SRF,
    both every `step` seconds. The two columns of `observed` tell where each has data. The series is fitted in
    overlapping arcs of 360 epochs, which run side by side (Klinger 2018).

    The result has the fused `attitude` with its `covariance` (rad^2, about the SRF's axes) and the robust `weight` of
    both sensors at each epoch, and each arc's `variance` factors and `redundancy`.
    """
    count = jnp.shape(attitude)[0]
    length, stride = min(_ARC, count), _ARC - 2 * _OVERLAP
    starts = np.unique(np.minimum(np.arange(0, count, stride), count - length))
    epochs = starts[:, None] + np.arange(length)
    arcs = jax.vmap(fuse_arc, (0, 0, 0, None))(
        jnp.asarray(attitude)[epochs],
        jnp.asarray(angular_acceleration)[epochs],
        jnp.asarray(observed)[epochs],
        step,
    )
    nearest = np.searchsorted((starts[1:] + starts[:-1] + length) / 2, np.arange(count))
    place = nearest, np.arange(count) - starts[nearest]
    return arcs._replace(
        attitude=arcs.attitude[place], weight=arcs.weight[place], covariance=arcs.covariance[place]
    )


@jax.jit
def complementary_filter(
    attitude: Float[ArrayLike, "epoch 4"],
    angular_acceleration: Float[ArrayLike, "epoch 3"],
    observed: Bool[ArrayLike, "epoch 2"],
    step: float = 5.0,
    crossover: Float[ArrayLike, "*axis"] = 0.03,
) -> Float[Array, "epoch 4"]:
    """Quaternions that follow the star camera below the frequency `crossover`, and the accelerometer above it.

    `crossover` is in Hz, for all axes or for each. The other arguments are those of `fuse`.
    """
    q = jnp.asarray(attitude)
    known = jnp.asarray(observed)[1:-1, 1:]
    misfit = jnp.asarray(angular_acceleration)[1:-1] - _sensed(q, step)
    bias = jnp.sum(known * misfit, axis=0) / jnp.maximum(known.sum(), 1)
    misfit = jnp.pad(known * (misfit - bias), ((1, 1), (0, 0)))
    frequency = jnp.fft.rfftfreq(2 * len(q))[:, None] / step
    high_pass = frequency**4 / (frequency**4 + jnp.asarray(crossover) ** 4)
    second_difference = -((2 * jnp.sin(jnp.pi * step * frequency.at[0].set(frequency[1])) / step) ** 2)
    mirrored = fourier.rfft(jnp.concatenate([misfit, misfit[::-1]]), axis=0)
    return _turned(q, fourier.irfft(mirrored * high_pass / second_difference, axis=0)[: len(q)])
