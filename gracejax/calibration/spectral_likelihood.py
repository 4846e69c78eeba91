"""The likelihood of an evenly sampled series under a spectrum, after Whittle.

The cosine transform makes the series' covariance diagonal. The values in gaps are unknowns that are integrated out.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float

from gracejax.errors import InputError
from gracejax.estimation.linear_algebra import cholesky
from gracejax.runtime import fourier, loops
from gracejax.signal.noise import Spectrum

_MEMORY = 64  # samples into a gap, from which on each adds the same to the determinant
_FILLED = 1e-8  # the share of its start at which the residual of a gap's equations counts as zero


def _noise_sigma(asd: Spectrum, shape: tuple[int, ...], step: float) -> Float[Array, "frequency axis"]:
    """The sigma of each cosine from the mean on, which takes that of half a cosine, up to the Nyquist frequency."""
    count = shape[0]
    frequency = np.maximum(np.arange(count + 1), 0.5) / (2 * count * step)
    sigma = jnp.moveaxis(asd(jnp.asarray(frequency)), -1, 0).reshape(count + 1, -1) / jnp.sqrt(2 * step)
    return jnp.broadcast_to(sigma, (count + 1, int(np.prod(shape[1:]))))


def _filtered(
    series: Float[Array, "epoch axis"], gain: Float[Array, "frequency axis"]
) -> Float[Array, "epoch axis"]:
    """The series with each coefficient of its cosine transform multiplied by the gain."""
    mirrored = jnp.concatenate([series, series[::-1]])
    return fourier.irfft(fourier.rfft(mirrored, axis=0) * gain, axis=0)[: len(series)]


def _gaps(mask: Bool[ArrayLike, "..."], shape: tuple[int, ...]) -> Bool[Array, "epoch axis"]:
    if jnp.shape(mask) not in (shape, shape[:1]):
        raise InputError(f"The mask has the shape {jnp.shape(mask)}. Give it that of the residuals, {shape}.")
    missing = ~jnp.asarray(mask, bool).reshape(shape[0], -1)
    return jnp.broadcast_to(missing, (shape[0], int(np.prod(shape[1:]))))


def _filled(
    series: Float[Array, "epoch axis"],
    gaps: Bool[Array, "epoch axis"],
    sigma: Float[Array, "frequency axis"],
    mean: bool,
) -> Float[Array, "epoch axis"]:
    """The series with the most likely values in its gaps."""
    weight = _gain(sigma, mean) ** 2
    unit = jax.lax.stop_gradient(sigma.min(axis=0))  # so that all axes count alike in the test of convergence
    known = jnp.where(gaps, 0, series)
    if not mean:  # a large bias would cost the digits
        known = jnp.where(gaps, 0, known - known.sum(axis=0) / jnp.maximum((~gaps).sum(axis=0), 1))
    # Under `shard_map`, JAX's solver needs all its arrays to be of one kind.
    inside, scaled, variance = loops.varying((1.0 * gaps, weight * unit**2, (sigma / unit) ** 2))
    filling, _ = jax.scipy.sparse.linalg.cg(
        lambda values: inside * _filtered(inside * values, scaled),
        -inside * _filtered(known / unit, scaled),
        tol=_FILLED,
        M=lambda values: inside * _filtered(inside * values, variance),
    )
    return known + inside * unit * filling


def _gain(sigma: Float[Array, "frequency axis"], mean: bool) -> Float[Array, "frequency axis"]:
    return jnp.divide(((np.arange(len(sigma)) > 0) | mean)[:, None], sigma)


def whitened(
    residual: Float[ArrayLike, "epoch *axis"],
    asd: Spectrum,
    step: float,
    mask: Bool[ArrayLike, "..."] | None = None,
    *,
    mean: bool = False,
) -> Float[Array, "epoch *axis"]:
    """Residuals that are `step` seconds apart, filtered to unit variance under the spectrum `asd`.

    `mask` is false in gaps, for each epoch or for each value, and the residuals there are ignored.
    Their mean counts only with `mean`, which a fit of a constant bias needs. Otherwise such a bias has no effect.
    """
    shape = jnp.shape(residual)
    series = jnp.asarray(residual, float).reshape(shape[0], -1)
    sigma = _noise_sigma(asd, shape, step)
    if mask is not None:
        series = _filled(series, _gaps(mask, shape), sigma, mean)
    return _filtered(series, _gain(sigma, mean)).reshape(shape)


def spectral_loss(
    residual: Float[ArrayLike, "epoch *axis"],
    asd: Spectrum,
    step: float,
    mask: Bool[ArrayLike, "..."] | None = None,
    *,
    mean: bool = False,
) -> Float[Array, ""]:
    """Whittle's negative log-likelihood of residuals, with the arguments of `whitened`.

    `asd` gives the noise's amplitude spectral density at any frequencies. It may depend on parameters of the fit.
    """
    shape = jnp.shape(residual)
    sigma = _noise_sigma(asd, shape, step)
    loss = (
        jnp.sum(whitened(residual, asd, step, mask, mean=mean) ** 2) / 2 + jnp.log(sigma[1 - mean : -1]).sum()
    )
    return loss if mask is None else loss + _log_determinant_of_gaps(_gaps(mask, shape), _gain(sigma, mean))


def _log_determinant_of_gaps(
    gaps: Bool[Array, "epoch axis"], gain: Float[Array, "frequency axis"]
) -> Float[Array, ""]:
    """Half the log determinant of the weights of the missing values, if each gap were the only one."""
    lag = np.arange(min(_MEMORY, len(gaps)))
    by_lag = fourier.irfft(gain.T**2)[:, np.abs(lag - lag[:, None])]
    pivots = jnp.diagonal(jax.vmap(cholesky)(by_lag), axis1=1, axis2=2).T
    epoch = np.arange(len(gaps))[:, None]
    depth = epoch - jax.lax.cummax(jnp.where(gaps, -1, epoch)) - 1
    return jnp.sum(gaps * jnp.take_along_axis(jnp.log(pivots), jnp.clip(depth, 0, lag[-1]), axis=0))
