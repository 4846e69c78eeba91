"""The whitened partials by the gravity coefficients, on a coarse grid.

A coefficient of degree L puts no signal above about L + 4 cycles per revolution, a fraction of what 5 s data
hold. So the full-rate design is `B Ac`, with `B` an interpolation from a coarse grid. With a segment's
whitening `W` and `W B = Q T`, the few rows `T Ac` and `Q' W l` carry all that it knows about gravity.
"""

import functools
import math
from collections.abc import Callable

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from gracejax.data.constants import EARTH_ROTATION_RATE
from gracejax.dynamics.green import Green
from gracejax.estimation import Design
from gracejax.estimation.block import Result
from gracejax.frames.environment import Series
from gracejax.gravity import Numbering
from gracejax.gravity.synthesis import accelerator_share, gradients
from gracejax.recovery import grid
from gracejax.recovery.partials import Sampling
from gracejax.signal import stencils

_CPU_BAND = 1.5e8  # bytes; wider bands are no faster


def coarse_stride(max_degree: int, angular_rate: float, position_stride: int) -> int:
    """The longest stride that resolves the degree along an orbit whose fastest rate is given (rad/s)."""
    highest = (max_degree * (angular_rate + EARTH_ROTATION_RATE) + 4 * angular_rate) / (2 * np.pi)
    longest = min(stencils.BAND / (2 * highest * grid.STEP), grid.LONGEST_STRIDE)
    return max((stride for stride in range(1, int(longest) + 1) if position_stride % stride == 0), default=1)


@functools.cache
def interpolation_matrix(stride: int) -> Float[np.ndarray, "segment coarse"]:
    """From the coarse epochs of a segment, and those within reach of it, to its full-rate epochs."""
    if stride == 1:
        return np.eye(grid.SEGMENT, grid.SEGMENT + 2 * stencils.POLYNOMIAL_HALF, stencils.POLYNOMIAL_HALF)
    taps = stencils.band_limited(stride, stride * grid.STEP)[1]
    coarse, phase = np.divmod(np.arange(grid.SEGMENT), stride)
    matrix = np.zeros((grid.SEGMENT, grid.SEGMENT // stride + taps.shape[1]))
    np.put_along_axis(matrix, coarse[:, None] + 1 + np.arange(taps.shape[1]), taps[phase], axis=1)
    return matrix


def band_width(rows: int, columns: int) -> int:
    """The columns of a design that are built at one time: the work takes about three times their memory."""
    budget = _CPU_BAND if jax.default_backend() == "cpu" else accelerator_share()
    return math.ceil(columns / math.ceil(8 * rows * columns / budget))


def whitened_positions(
    rows: Float[Array, "position 2 3 column"],
    scale: Float[Series, "position 2"],
    whitening: Float[Series, "position 2 3 3"] | None,
    in_time: Float[Series, "segment 2 3 epoch epoch"] | None,
) -> Float[Array, "position 2 3 column"]:
    """Decorrelated across the axes of each epoch, then along each axis within a segment."""
    if whitening is not None:
        rows = jnp.sum(rows[:, :, None] * whitening[..., None], axis=-2)
    if in_time is not None:
        segments = rows.reshape(grid.SEGMENTS, -1, *rows.shape[1:])
        rows = jnp.einsum("ksapq,kqsac->kpsac", in_time, segments).reshape(rows.shape)
    return rows * scale[..., None, None]


class GravityDesign(Design):
    """Rows: each segment's compressed range rates, then positions by epoch, satellite and axis."""

    green: Green
    points: Float[Series, "chunk point 3"]
    """Earth-fixed positions of both satellites at the input epochs, in reference radii."""
    compression: tuple[Float[Series, "compressed coarse"], ...]
    """`T` of each segment."""
    position_scale: Float[Series, "position 2"]
    sampling: Sampling
    numbering: Numbering = eqx.field(static=True)
    position_whitening: Float[Series, "position 2 3 3"] | None = None
    position_filter: Float[Series, "segment 2 3 epoch epoch"] | None = None

    @property
    def shape(self) -> tuple[int, int]:
        positions = 6 * self.position_scale.shape[-2]
        return grid.SEGMENTS * self.compression[0].shape[-2] + positions, self.numbering.size

    def _whitened(self, rows: Float[Array, "chunk row column"]) -> Float[Array, "whitened column"]:
        ranges, positions = self.sampling.split(rows)
        length = grid.SEGMENT // self.sampling.stride
        segments = [t @ ranges[k * length : k * length + t.shape[1]] for k, t in enumerate(self.compression)]
        positions = whitened_positions(
            positions, self.position_scale, self.position_whitening, self.position_filter
        )
        return jnp.concatenate([*segments, positions.reshape(-1, rows.shape[-1])])

    def matrix(self) -> Float[Array, "row parameter"]:
        return self._whitened(self.green(self.numbering.basis_gradients, self.points))

    def map_columns(self, function: Callable[[Float[Array, "row column"]], Result]) -> Result:
        size, width = self.numbering.size, band_width(*self.shape)
        if width == size:
            return function(self.matrix())

        def band(first: Array | int) -> Result:
            table = functools.partial(self.numbering.basis_gradients, first=first, count=width)
            return function(self._whitened(self.green(table, self.points)))

        def fill(index: Array, whole: Result) -> Result:
            first = jnp.minimum(index * width, size - width)  # the last band overlaps its neighbor
            return jax.tree.map(
                lambda a, b: lax.dynamic_update_slice_in_dim(a, b, first, -1), whole, band(first)
            )

        empty = jax.tree.map(lambda a: jnp.zeros((*a.shape[:-1], size), a.dtype), jax.eval_shape(band, 0))
        return lax.fori_loop(0, math.ceil(size / width), fill, empty)

    def apply(self, vectors: Float[Series, "parameter column"]) -> Float[Array, "row column"]:
        accelerations = gradients(self.numbering.unpack(vectors.T), jnp.reshape(self.points, (-1, 3)))
        tables = accelerations.reshape(*self.points.shape[:2], -1, 3).transpose(0, 2, 3, 1)
        return self._whitened(self.green(lambda table: table, tables))
