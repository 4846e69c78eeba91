"""Partials at a measurement's own epochs. They are smooth, so they are interpolated, and the readings are not."""

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from gracejax.frames.environment import Series
from gracejax.signal.between import Between
from gracejax.signal.grid import Grid


class Resampling(eqx.Module):
    """The map from partials on an arc's `grid` to those of readings at any `time`."""

    time: Float[Series, " reading"]
    first: Int[Series, " reading"]
    """The first epoch of the polynomial from which each reading has its state."""
    mixing: Float[Series, "reading channel carrier"] | None
    """The partials of the readings by what the grid carries, unless that is the readings themselves."""
    grid: Grid = eqx.field(static=True)

    def __call__(
        self, rows: Float[Array, "_epoch carrier column"], stride: int = 1
    ) -> Float[Array, "reading _channel column"]:
        """From rows at every epoch but the last, or at every `stride`-th with the margins of a coarse grid."""
        step = stride * self.grid.step
        if stride == 1:
            between = Between.polynomial(self.time / step, self.grid.steps, jnp.asarray(self.first))
        else:
            between = Between.band_limited(self.time / step, self.grid.steps // stride, step)
        found = between(rows)
        return found if self.mixing is None else self.mixing.astype(rows.dtype) @ found
