"""The compression of a densely sampled measurement to the frequencies that gravity reaches.

A coefficient of degree L puts no signal above about L + 4 cycles per revolution, a fraction of what 5 s data
hold. So the full-rate design is `B Ac`, with `B` an interpolation from a coarse grid. With a segment's
whitening `W` and `W B = Q T`, the few rows `T Ac` and `Q' W l` carry all that it knows about gravity. Columns
that are not band-limited, the residual among them, get a few more rows for what they hold beyond the band.

Each lower degree has a narrower band still. If the columns of `B` are first turned so that its leading ones span
these nested bands, then the triangle `T` leaves each degree zero below its own rows: a staircase.
"""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from gracejax.data.constants import EARTH_ROTATION_RATE
from gracejax.estimation.block import EMPTY
from gracejax.estimation.linear_algebra import product, qr
from gracejax.estimation.whitening import Whitening
from gracejax.frames.environment import Series
from gracejax.runtime.tracing import without_gradient
from gracejax.signal import stencils
from gracejax.signal.grid import Grid

Steps = tuple[tuple[int, int], ...]
"""Pairs of a degree, and the number of a segment's leading rows that it reaches."""
BEYOND = 5  # degrees: a signal is negligible above the band of its own degree plus so many
_LOWEST_STEP, _STEP_HEIGHT = 16, 6  # degrees
# The shares of a band's power that may lie beyond its rows. The lowest also holds secular terms, which are large.
_LOWEST_LEAK, _LEAK = 1e-13, 1e-2
_LONGEST_STRIDE = 6
_PIECE = 360  # epochs that one matrix interpolates; every stride of a coarse grid divides it
_RATE_UNIT = 1e-5  # rad/s; rates are rounded up to this, so that all days have the same staircase


def _highest_frequency(degree: int, angular_rate: float) -> float:
    """The highest frequency (Hz) in the signal of a degree, along an orbit of that rate (rad/s)."""
    return (degree * (angular_rate + EARTH_ROTATION_RATE) + 4 * angular_rate) / (2 * np.pi)


def coarse_stride(grid: Grid, max_degree: int, angular_rate: float, strides: Sequence[int]) -> int:
    """The longest stride that divides `strides` and resolves the degree, along an orbit of that rate (rad/s)."""
    highest = _highest_frequency(max_degree, angular_rate)
    longest = min(stencils.BAND / (2 * highest * grid.step), _LONGEST_STRIDE)
    return max(
        (k for k in range(1, int(longest) + 1) if not any(stride % k for stride in strides)), default=1
    )


@dataclass(frozen=True)
class CoarseGrid:
    """Every `stride`-th epoch of a segment, and those within reach of it."""

    grid: Grid
    stride: int
    bands: tuple[tuple[int, float], ...] = ()
    """Each degree of the staircase and its highest frequency (Hz), if the rows are to be one."""

    @classmethod
    def with_staircase(cls, grid: Grid, stride: int, max_degree: int, angular_rate: float) -> "CoarseGrid":
        rate = math.ceil(angular_rate / _RATE_UNIT) * _RATE_UNIT
        # The higher bands may leak a little, and so need not reach the weak signal beyond two further cycles.
        degrees = (
            *range(_LOWEST_STEP + _STEP_HEIGHT, max_degree, _STEP_HEIGHT),
            max(max_degree, _LOWEST_STEP + 1),
        )
        higher = ((degree, (degree + 2) * rate / (2 * np.pi)) for degree in degrees)
        return cls(grid, stride, ((_LOWEST_STEP, _highest_frequency(_LOWEST_STEP, rate)), *higher))

    @property
    def steps(self) -> Steps:
        return _matrices(self)[2]

    @property
    def rotation(self) -> Float[np.ndarray, "coarse coarse"]:
        """Orthonormal series on the grid, of which the leading ones span each of the `bands`."""
        return _matrices(self)[1]

    @property
    def interpolation(self) -> Float[np.ndarray, "epoch coarse"]:
        """Those series at the segment's full-rate epochs."""
        return _matrices(self)[0]


def _interpolation(stride: int, epochs: int, step: int) -> Float[np.ndarray, "epoch coarse"]:
    """The matrix from every `stride`-th of so many `epochs`, and from those within reach, to all of them."""
    taps = stencils.band_limited(stride, stride * step)[1]
    first, phase = np.divmod(np.arange(epochs), stride)
    matrix = np.zeros((epochs, epochs // stride + taps.shape[1]))
    np.put_along_axis(matrix, first[:, None] + 1 + np.arange(taps.shape[1]), taps[phase], axis=1)
    return matrix


@dataclass(frozen=True)
class Interpolation:
    """The map from every `coarse`-th epoch of the `grid`, with its margins, to every `stride`-th."""

    grid: Grid
    coarse: int
    stride: int

    def __call__(self, rows: Float[Array, "_coarse channel column"]) -> Float[Array, "_epoch channel column"]:
        matrix = _interpolation(self.coarse, _PIECE, self.grid.step)[:: self.stride].astype(rows.dtype)
        within = np.arange(0, self.grid.steps, _PIECE)[:, None] // self.coarse + np.arange(matrix.shape[1])
        return jnp.matmul(matrix, rows.reshape(len(rows), -1)[within]).reshape(-1, *rows.shape[1:])


@functools.cache
def _matrices(coarse: CoarseGrid) -> tuple[np.ndarray, np.ndarray, Steps]:
    step = coarse.stride * coarse.grid.step
    matrix = _interpolation(coarse.stride, coarse.grid.segment, coarse.grid.step)
    size = matrix.shape[1]

    rotation, steps, taken = np.eye(size), list[tuple[int, int]](), 0
    lag = np.subtract.outer(np.arange(size), np.arange(size))
    for degree, frequency in coarse.bands:
        # Of the series that no lower band has taken, those that hold power in this one (Slepian 1978).
        rest, width = rotation[:, taken:], min(2 * frequency * step, 1)
        power, series = np.linalg.eigh(-rest.T @ (width * np.sinc(width * lag)) @ rest)
        rotation[:, taken:] = rest @ series
        taken += int(np.sum(-power > (_LEAK if steps else _LOWEST_LEAK)))
        steps.append((degree, taken))
    return matrix @ rotation, rotation, (*steps, (EMPTY, size)) if steps else ()


@functools.cache
def slow_series(grid: Grid) -> Float[np.ndarray, "epoch slow"]:
    """Orthonormal series through a segment, which span the band of the coarsest grid. It holds the smooth columns."""
    return np.ascontiguousarray(np.linalg.qr(_interpolation(_LONGEST_STRIDE, grid.segment, grid.step))[0])


class Band(NamedTuple):
    """`W`, `Q` and `T` of `W B = Q T`, and `Q' W`, for one segment."""

    whitening: Whitening
    basis: Float[Array, "epoch compressed"]
    compression: Float[Array, "1 compressed coarse"]
    projection: Float[Array, "compressed _input"]
    """It takes a column at the full rate, or its coefficients in any `slow` series that `factor_band` was given."""


@eqx.filter_jit
def factor_band(
    covariance: Float[Series, "1 lag"],
    weight: Float[Series, " epoch"],
    interpolation: Float[Series, "epoch coarse"],
    rotation: Float[Series, "coarse coarse"],
    slow: Float[Series, "epoch slow"] | None = None,
) -> Band:
    """The factors of one segment. They have no derivative: the module `variations` supplies that of the rows."""
    whitening = Whitening(*without_gradient((covariance[0], weight)))
    basis, compression = qr(whitening(interpolation))
    projection = whitening.transposed(basis).T if slow is None else product(basis.T, whitening(slow))
    return Band(whitening, basis, (compression @ rotation.T)[None], projection)


class Compressed(NamedTuple):
    """A segment's whitened rows: first those of the band, and then a few with the Gram matrix of what lies beyond."""

    columns: Float[Array, "*segment row column"]
    residual: Float[Array, "*segment row"]


def compress(
    band: Band,
    smooth: Float[Array, "_input smooth"],
    rough: Float[Array, "epoch rough"],
    residual: Float[Array, " epoch"],
) -> tuple[Compressed, Float[Array, "beyond epoch"]]:
    """The compressed rows of a segment's `smooth` and `rough` columns, and the rows of `P` beyond the band.

    `P` is the projection that gives them. The columns do not depend on the residual, so that many residuals under
    `vmap` share them.
    """
    whitened = band.whitening(rough)
    exact = product(whitened.T, band.basis).T
    beyond, rest = qr(whitened - band.basis @ exact)
    inside = jnp.concatenate([band.projection @ smooth, exact], axis=1)
    outside = jnp.pad(rest, ((0, 1), (smooth.shape[1], 0)))

    left, parts = band.whitening(residual[:, None])[:, 0], []
    for basis in (band.basis, beyond):
        parts.append(left @ basis)
        left -= basis @ parts[-1]
    length = jnp.linalg.norm(left, keepdims=True)
    beyond = jnp.c_[beyond, left / jnp.where(length > 0, length, 1)]
    rows = Compressed(jnp.concatenate([inside, outside]), jnp.concatenate([*parts, length]))
    return rows, band.whitening.transposed(beyond).T
