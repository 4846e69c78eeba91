"""Weights that make outliers count less. They multiply inverse variances, and none is ever zero."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float

from gracejax.runtime.tracing import array_module

SIGMA_PER_MEDIAN = 1.4826  # the standard deviation of Gaussian noise over its median size


def huber_weights(standardized: Float[ArrayLike, "..."], threshold: float = 2.5) -> Float[Array, "..."]:
    """Huber's weights, for residuals in standard deviations."""
    return threshold / jnp.maximum(jnp.abs(standardized), threshold)


def modified_huber_weights(
    standardized: Float[ArrayLike, "..."], threshold: float = 2.5
) -> Float[Array, "..."]:
    """Weights for residuals in standard deviations, after Klinger (2018).

    Beyond the threshold, the standard deviation grows with the power 1.5 of the residual.
    """
    return huber_weights(standardized, threshold) ** 3


def robust_scale(
    residual: Float[ArrayLike, "... row"], valid: Bool[ArrayLike, "..."] = True
) -> Float[Array | np.ndarray, "... 1"]:
    """The standard deviation, from the median size of the valid residuals; zero if there are none."""
    arrays = array_module(residual, valid)
    valid = arrays.broadcast_to(valid, arrays.shape(residual))
    ordered = arrays.sort(arrays.where(valid, arrays.abs(residual), np.inf), axis=-1)
    count = arrays.sum(valid, axis=-1, keepdims=True)
    median = arrays.take_along_axis(ordered, count // 2, axis=-1)
    return arrays.where(count > 0, SIGMA_PER_MEDIAN * median, 0)
