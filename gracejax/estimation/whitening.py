"""Decorrelation of noise with gaps and outliers."""

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from gracejax.estimation.block import Values
from gracejax.estimation.linear_algebra import cholesky, solve_triangular


class Whitening(eqx.Module):
    """Turns a segment's rows into rows of unit white noise."""

    scale: Float[Array, " epoch"]
    factor: Float[Array, "epoch epoch"] | None
    """The upper Cholesky factor, which lies in memory as LAPACK wants the lower one."""

    def __init__(self, autocovariance: Float[Values, " lag"], weight: Float[Values, " epoch"]) -> None:
        """From the covariance at every lag, or at lag zero alone for white noise.

        A weight below one adds white noise to that epoch, until its variance is divided by the weight.
        A gap has weight zero, so that every segment has the same shape.
        """
        self.scale = jnp.sqrt(weight / autocovariance[0])
        if len(autocovariance) == 1:
            self.factor = None
        else:
            epoch = jnp.arange(len(weight))
            correlation = jnp.asarray(autocovariance)[jnp.abs(epoch[:, None] - epoch)] * jnp.outer(
                self.scale, self.scale
            )
            self.factor = cholesky(correlation + jnp.diag(1 - weight)).T

    def __call__(self, rows: Float[Values, "epoch column"]) -> Float[Array, "epoch column"]:
        scaled = self.scale[:, None] * rows
        return scaled if self.factor is None else solve_triangular(self.factor.T, scaled, lower=True)

    def transposed(self, rows: Float[Values, "epoch column"]) -> Float[Array, "epoch column"]:
        """The transposed whitening matrix times `rows`."""
        solved = rows if self.factor is None else solve_triangular(self.factor.T, rows, lower=True, trans="T")
        return self.scale[:, None] * solved


class Recursion(eqx.Module):
    """Whitens a whole series by `scale * (rows - memory * rows[previous])`. White noise has no memory."""

    scale: Float[Values, "epoch _channel"]
    memory: Float[Values, " epoch"] | None = None
    previous: Int[Values, " epoch"] | None = None

    def __call__(self, rows: Float[Array, "epoch channel column"]) -> Float[Array, "epoch channel column"]:
        if self.memory is not None:
            rows = rows - self.memory[:, None, None] * rows[self.previous]
        return rows * self.scale[..., None]
