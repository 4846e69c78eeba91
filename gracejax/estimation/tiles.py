"""The normal matrix of the streaming driver, summed in tiles on the device: whole, or its diagonal blocks alone."""

import enum
import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

from gracejax.estimation.block import Values
from gracejax.runtime.device import has_accelerator

# The tiles on the diagonal are summed whole, so narrow ones waste less. But each copies the columns to its right.
_TILE, _FEWEST_TILES, _MOST_TILES = 400, 4, 12
_ACCELERATOR_TILE = 2000  # there, the launches and programs of narrower ones cost more than the waste


class Precision(enum.IntEnum):
    """The bits of the mantissa with which rows enter the sum. All but `DOUBLE` are summed in float32."""

    TENSOR = 7
    """bfloat16, which a GPU multiplies on its tensor cores, and some CPUs nearly twice as fast as float32."""
    SINGLE = 23
    DOUBLE = 52

    @property
    def dtype(self) -> type:
        return np.float64 if self is Precision.DOUBLE else np.float32

    @property
    def label(self) -> str:
        """The name of the type to which the rows are rounded."""
        return "bfloat16" if self is Precision.TENSOR else np.dtype(self.dtype).name


@dataclass(frozen=True)
class Tiling:
    """Which elements of the normal matrix are summed, and in what order."""

    size: int
    index: Int[np.ndarray, "block column"]
    """The parameters of each diagonal block. Where a block has too few, it is padded with `size`."""
    levels: tuple[float, ...]
    """For each tile of a block's columns, the highest level among them; see `Design.staircase`."""

    @classmethod
    def whole(cls, size: int, levels: Float[np.ndarray, " parameter"] | None = None) -> "Tiling":
        """The whole matrix, with its parameters sorted by their `levels`."""
        levels = np.full(size, np.inf) if levels is None else levels
        least = _ACCELERATOR_TILE if has_accelerator() else _TILE
        tiles = 1 if size < least else min(max(_FEWEST_TILES, size // least), _MOST_TILES)
        order, width = np.argsort(levels, kind="stable"), math.ceil(size / tiles)
        highest = tuple(float(levels[order[: (k + 1) * width]].max(initial=0)) for k in range(tiles))
        return cls(size, np.r_[order, np.full(tiles * width - size, size)][None], highest)

    @classmethod
    def blocks(cls, bounds: Sequence[int]) -> "Tiling":
        """The diagonal blocks between these bounds."""
        edges = np.unique(bounds)[:, None]
        index = edges[:-1] + np.arange(np.diff(bounds).max())
        return cls(bounds[-1], np.where(index < edges[1:], index, bounds[-1]), (np.inf,))

    @property
    def is_whole(self) -> bool:
        return len(self.index) == 1

    def by_parameter(self, values: Float[Values, "block column ..."]) -> Float[np.ndarray, "parameter ..."]:
        """Values for the columns of all blocks, in the order of the parameters."""
        places = np.argsort(self.index, axis=None, kind="stable")[: self.size]
        return np.asarray(values).reshape(-1, *values.shape[2:])[places]

    def by_column(self, values: Float[Values, "parameter ..."]) -> Float[np.ndarray, "block column ..."]:
        """The reverse of `by_parameter`, with zeros in the padding."""
        return np.concatenate([values, np.zeros((1, *values.shape[1:]))])[self.index]


class Rows(eqx.Module):
    """A block's share of the normals: the Gram matrix of `values`, in which the first `negative` are subtracted."""

    values: Float[Array, "row parameter"]
    right: Float[Values, " parameter"]
    absorbed: Float[Values, " parameter"]
    """The squared length of what the elimination of the block's own parameters took from each column."""
    negative: int = eqx.field(default=0, static=True)
    steps: tuple[tuple[float, int], ...] = eqx.field(default=(), static=True)
    """Pairs of a level and a number of rows: columns up to that level are zero below so many rows."""

    def height(self, level: float) -> int:
        return min((rows for top, rows in self.steps if top >= level), default=len(self.values))


def add_tiles(
    panels: list[Array],
    rows: Float[Array, "row parameter"],
    index: Int[Values, "block column"],
    heights: tuple[int, ...],
    negative: int,
    precision: Precision,
) -> list[Array]:
    """The panels with the Gram matrix of `rows` added. The given ones are used up.

    Panel k holds the rows of tile k, from the diagonal on. Only the first `heights[k]` rows reach it. Each tile is a
    program of its own, since one for all would hold all their copies of the columns at once.
    """
    columns = _sorted_columns(rows, index, precision)
    return [
        _add_tile(panel, columns, height, negative) for panel, height in zip(panels, heights, strict=True)
    ]


@functools.partial(jax.jit, static_argnums=2)
def _sorted_columns(
    rows: Float[Array, "row parameter"], index: Int[Values, "block column"], precision: Precision
) -> Float[Array, "row block column"]:
    # `take` would transpose the rows, and each tile would turn its part back.
    places = jnp.broadcast_to(index.ravel().astype(np.int32), (len(rows), index.size))
    columns = jnp.take_along_axis(rows, places, axis=1, mode="fill", fill_value=0).reshape(-1, *index.shape)
    return columns.astype(jnp.bfloat16 if precision is Precision.TENSOR else precision.dtype)


@functools.partial(jax.jit, static_argnums=(2, 3), donate_argnums=0)
def _add_tile(
    panel: Float[Array, "block width _rest"],
    columns: Float[Array, "row block column"],
    height: int,
    negative: int,
) -> Float[Array, "block width _rest"]:
    _, width, rest = panel.shape
    part = columns[:height, :, -rest:]
    own = jnp.where(np.arange(height)[:, None, None] < negative, -part[..., :width], part[..., :width])
    return panel + jnp.einsum(
        "rbi,rbj->bij", own, part, precision=lax.Precision.HIGHEST, preferred_element_type=panel.dtype
    )


@functools.partial(jax.jit, static_argnums=(0, 1))
def _zeros(shapes: tuple[tuple[int, ...], ...], dtype: type) -> list[Array]:
    return [jnp.zeros(shape, dtype) for shape in shapes]


class TiledSum:
    """A normal matrix while it is summed, perhaps roughly. Each device keeps its own part until `collect`."""

    def __init__(self, tiling: Tiling, precision: Precision = Precision.DOUBLE) -> None:
        self.tiling, self.precision, self.count = tiling, precision, 0
        self.right, self.absorbed = np.zeros((2, tiling.size))
        self._by_device: dict[int, list[Any]] = {}
        (blocks, columns), tiles = tiling.index.shape, len(tiling.levels)
        self._shapes = tuple((blocks, columns // tiles, columns // tiles * k) for k in range(tiles, 0, -1))

    @classmethod
    def of_matrix(cls, matrix: Float[np.ndarray, "parameter parameter"]) -> "TiledSum":
        """A sum that holds this matrix, and no right-hand side."""
        normals = cls(Tiling.whole(len(matrix)))
        panels = [np.zeros(shape) for shape in normals._shapes]
        for index, (panel,) in enumerate(panels):
            first = index * len(panel)
            part = matrix[first : first + len(panel), first:]
            panel[: len(part), : part.shape[1]] = part
        normals._by_device[0] = panels
        return normals

    def add(self, rows: Rows) -> None:
        """Add a block, on the device that holds its rows."""
        (device,), tiling = rows.values.devices(), self.tiling
        with jax.default_device(device):
            panels = self._by_device.get(device.id) or _zeros(self._shapes, self.precision.dtype)
            heights = tuple(map(rows.height, tiling.levels))
            panels = add_tiles(panels, rows.values, tiling.index, heights, rows.negative, self.precision)
        right, absorbed = self.right + np.asarray(rows.right), self.absorbed + np.asarray(rows.absorbed)
        self._by_device[device.id], self.right, self.absorbed = panels, right, absorbed
        self.count += 1

    @property
    def panels(self) -> list[Any]:
        """The upper triangle, as `add_tiles` holds it, summed over the devices."""
        first, *others = list(self._by_device.values()) or [_zeros(self._shapes, self.precision.dtype)]
        for other in others:
            first = [total + np.asarray(part) for total, part in zip(first, other, strict=True)]
        return first

    def collect(self, total: Callable[[np.ndarray], np.ndarray] | None = None) -> None:
        """Join the sums of the devices, and those of all processes if their `total` is given."""
        panels = self.panels
        if total is not None:
            panels = [total(np.array(panel)) for panel in panels]
            self.right, self.absorbed = total(self.right), total(self.absorbed)
        self._by_device = {0: panels}

    def matrix(self) -> Float[np.ndarray, "parameter parameter"]:
        """The whole symmetric matrix, on the host."""
        panels = [np.asarray(panel)[0] for panel in self.panels]
        size = panels[0].shape[1]
        upper = np.triu(
            np.concatenate([np.pad(panel, ((0, 0), (size - panel.shape[1], 0))) for panel in panels])
        )
        upper += np.triu(upper, 1).T
        return self.tiling.by_parameter(self.tiling.by_parameter(upper[None]).T[None])
