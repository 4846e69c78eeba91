"""Measurements as they come, with gaps and overlaps, and their way onto a regular grid."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float, Int

from gracejax.data.interpolation import lagrange
from gracejax.runtime.tracing import Traceable, array_module, is_traced, pytree, with_rows

_GAP = 1.5  # in typical steps


def runs(mask: Bool[np.ndarray, " epoch"]) -> Int[np.ndarray, "run 2"]:
    """The first index of each run of true values, and the index after its last."""
    return np.flatnonzero(np.diff(np.r_[False, mask, False])).reshape(-1, 2)


def widened(mask: Bool[np.ndarray, " epoch"], margin: int) -> Bool[np.ndarray, " epoch"]:
    """The mask, made true within `margin` epochs of each true value."""
    total = np.r_[0, np.cumsum(np.pad(mask, margin))]
    return total[2 * margin + 1 :] > total[: -2 * margin - 1]


def correlated(
    values: Float[Traceable, "epoch *shape"], taps: Float[np.ndarray, " tap"], stride: int = 1
) -> Float[Traceable, "window *shape"]:
    """The products of the taps with every `stride`-th window of as many values."""
    if not is_traced(values):
        return np.lib.stride_tricks.sliding_window_view(values, len(taps), axis=0)[::stride] @ taps
    columns = jax.vmap(jnp.correlate, (1, None), 1)(values.reshape(len(values), -1), taps)
    return columns[::stride].reshape(-1, *values.shape[1:])  # type: ignore[return-value]


@pytree("start", "offset")
@dataclass(frozen=True)
class TimeSeries:
    """Measurements as they come, with any sampling and gaps.

    `values` has a row for each epoch, and the epochs lie `offset` seconds after the whole GPS second `start`.
    Under `jit`, `vmap` and `grad`, only the values are traced.
    """

    start: int
    offset: Float[np.ndarray, " epoch"]
    values: Float[Traceable, "epoch *shape"]

    @classmethod
    def merge(cls, parts: Sequence["TimeSeries"], start: int) -> "TimeSeries":
        """Join series into one that increases and counts from `start`. Where epochs repeat, the first stays."""
        offset, first = np.unique(
            np.concatenate([part.offset + (part.start - start) for part in parts]), return_index=True
        )
        values = [part.values for part in parts]
        return cls(start, offset, array_module(values).concatenate(values)[first])

    def __len__(self) -> int:
        return len(self.offset)

    def __getitem__(self, index: Any) -> "TimeSeries":
        return TimeSeries(self.start, self.offset[index], self.values[index])

    @property
    def step(self) -> float:
        """The typical sampling interval, in seconds."""
        return float(np.median(np.diff(self.offset))) if len(self) > 1 else 0.0

    def pieces(self, longest_gap: float = 0.0) -> list["TimeSeries"]:
        """The stretches between gaps; a gap of `longest_gap` seconds or less does not count."""
        breaks = np.flatnonzero(np.diff(self.offset) > max(longest_gap, _GAP * self.step)) + 1
        return [self[a:b] for a, b in zip(np.r_[0, breaks], np.r_[breaks, len(self)], strict=True) if b > a]

    def interpolate(
        self, grid: Float[np.ndarray, " point"], count: int = 8, longest_gap: float = 0.0
    ) -> tuple[Float[Traceable, "point *shape"], Bool[np.ndarray, " point"]]:
        """The values at the increasing offsets `grid`, and whether each is valid. Invalid values are zero.

        They come from polynomials through `count` samples. None spans a gap of over `longest_gap` seconds, and a
        piece with too few samples gives only those that lie on the grid.
        """
        values, valid = np.zeros((len(grid), *self.values.shape[1:])), np.zeros(len(grid), bool)
        for piece in self.pieces(longest_gap):
            inside = np.arange(
                np.searchsorted(grid, piece.offset[0]), np.searchsorted(grid, piece.offset[-1], "right")
            )
            if len(piece) < count:
                inside = inside[np.isin(grid[inside], piece.offset)]
            values = with_rows(values, inside, lagrange(piece.offset, piece.values, grid[inside], count))
            valid[inside] = True
        return values, valid

    def rates(self, count: int = 8) -> "TimeSeries":
        """The derivative by time, from polynomials through `count` samples. Pieces with fewer are left out."""
        parts, half = [self[:0]], self.step / 64
        for piece in (piece for piece in self.pieces() if len(piece) >= count):
            before, after = (
                lagrange(piece.offset, piece.values, piece.offset + s, count) for s in (-half, half)
            )
            parts.append(TimeSeries(self.start, piece.offset, (after - before) / (2 * half)))
        return TimeSeries.merge(parts, self.start)

    def filtered(self, taps: Float[np.ndarray, " tap"]) -> "TimeSeries":
        """The series correlated with an odd number of centered taps. A gap costs half their length on either side."""
        half = len(taps) // 2
        parts = [self[:0]]
        for piece in self.pieces():
            if len(piece) >= len(taps):
                inner = piece.offset[half : len(piece) - half]
                parts.append(TimeSeries(self.start, inner, correlated(piece.values, taps)))
        return TimeSeries.merge(parts, self.start)
