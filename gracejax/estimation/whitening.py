"""Decorrelation of noise with gaps and outliers."""

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from gracejax.estimation.block import Values
from gracejax.estimation.linear_algebra import cholesky, solve_triangular
from gracejax.runtime import fourier, loops


class Whitening(eqx.Module):
    """The matrix `W` that turns a segment of stationary noise, with gaps and outliers, into unit white noise."""

    scale: Float[Array, " epoch"]
    """One over the sigma of each epoch, and zero in a gap. It is applied first."""
    factor: Float[Array, "epoch epoch"] | None
    """The upper Cholesky factor of the epochs' correlation, or None for white noise.

    Stored this way, it lies in memory as LAPACK wants the lower factor.
    """

    def __init__(self, autocovariance: Float[Values, " lag"], weight: Float[Values, " epoch"]) -> None:
        """`autocovariance` holds the noise's covariance at every lag, or at lag zero alone for white noise.

        A weight below one adds white noise to that epoch, until its variance is divided by the weight. A gap has
        the weight zero, so that every segment has the same shape.
        """
        self.scale = jnp.sqrt(weight) / jnp.sqrt(autocovariance[0])  # apart, for a finite derivative in gaps
        if len(autocovariance) == 1:
            self.factor = None
        else:
            epoch = jnp.arange(len(weight))
            correlation = jnp.asarray(autocovariance)[jnp.abs(epoch[:, None] - epoch)] * jnp.outer(
                self.scale, self.scale
            )
            self.factor = cholesky(correlation + jnp.diag(1 - weight)).T

    def __call__(self, rows: Float[Values, "epoch column"]) -> Float[Array, "epoch column"]:
        """The whitening matrix times `rows`."""
        scaled = self.scale[:, None] * rows
        return scaled if self.factor is None else solve_triangular(self.factor.T, scaled, lower=True)

    def transposed(self, rows: Float[Values, "epoch column"]) -> Float[Array, "epoch column"]:
        """The transposed whitening matrix times `rows`."""
        solved = rows if self.factor is None else solve_triangular(self.factor.T, rows, lower=True, trans="T")
        return self.scale[:, None] * solved

    @property
    def log_determinant(self) -> Float[Array, ""]:
        """The log determinant of the whitening matrix, over the epochs that are no gaps."""
        of_factor = 0.0 if self.factor is None else jnp.sum(jnp.log(jnp.diag(self.factor)))
        return _log_product(self.scale) - of_factor


def _log_product(scale: Float[Values, "..."]) -> Float[Array, ""]:
    """The logarithm of the product of those scales that are not zero."""
    return jnp.sum(jnp.log(jnp.where(scale == 0, 1, scale)))


def log_determinant_slope(
    autocovariance: Float[Values, " lag"], weight: Float[Values, " epoch"]
) -> Float[Array, " lag"]:
    """The derivative of `Whitening.log_determinant` by the covariance at each lag.

    It is `-tr(W' W dC) / 2`. The sums along the diagonals of `W' W` are the summed autocorrelations of the rows of
    `W`, so an FFT gives them, and the Cholesky factorization need not be differentiated.
    """
    if len(autocovariance) == 1:
        return -jnp.count_nonzero(weight) / (2 * autocovariance)
    size = len(weight)
    matrix = Whitening(autocovariance, weight)(jnp.eye(size))
    spectra = fourier.rfft(matrix, 2 * size)
    diagonals = fourier.irfft(jnp.sum(spectra.real**2 + spectra.imag**2, axis=0))[:size]
    of_outliers = jnp.sum(matrix**2, axis=0) @ ((1 - weight) / jnp.where(weight > 0, weight, 1))
    return -diagonals.at[0].set((diagonals[0] + of_outliers) / 2)


class Recursion(eqx.Module):
    """A whitening of a whole series by `scale * (rows - memory * rows[previous])`."""

    scale: Float[Values, "epoch _channel"]
    """One over the sigma of each epoch's prediction error, for all channels or for each. It is zero in a gap."""
    memory: Float[Values, " epoch"] | None = None
    """The factor that predicts each epoch from its `previous` one, or None for white noise."""
    previous: Int[Values, " epoch"] | None = None
    """The index of the earlier epoch from which each is predicted."""

    def __call__(self, rows: Float[Array, "epoch channel column"]) -> Float[Array, "epoch channel column"]:
        if self.memory is not None:
            rows = rows - self.memory[:, None, None].astype(rows.dtype) * rows[self.previous]
        return rows * self.scale[..., None].astype(rows.dtype)

    def colored(self, white: Float[Array, "epoch channel"]) -> Float[Array, "epoch channel"]:
        """The noise that this turns into `white`, if each epoch is predicted from the one before. Gaps get none."""
        fresh = white * jnp.where(self.scale > 0, 1 / jnp.where(self.scale > 0, self.scale, 1), 0)
        if self.memory is None:
            return fresh

        def follow(last: Array, now: tuple[Array, Array]) -> tuple[Array, Array]:
            return (value := now[0] * last + now[1]), value

        return loops.scan(follow, jnp.zeros(fresh.shape[1]), (jnp.asarray(self.memory), fresh))[1]

    def log_determinant(self, channels: int) -> Float[Array, ""]:
        """The log determinant of the whitening of so many channels, over the epochs that are no gaps."""
        return _log_product(jnp.broadcast_to(self.scale, (len(self.scale), channels)))
