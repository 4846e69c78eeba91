"""Weights that make outliers count less. They multiply inverse variances, and none is ever zero."""

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Float


def huber_weights(standardized: Float[ArrayLike, "..."], threshold: float = 2.5) -> Float[Array, "..."]:
    """Huber's weights, for residuals in standard deviations."""
    return threshold / jnp.maximum(jnp.abs(standardized), threshold)


def modified_huber_weights(
    standardized: Float[ArrayLike, "..."], threshold: float = 2.5
) -> Float[Array, "..."]:
    """Beyond the threshold, the standard deviation grows with the power 1.5 of the residual (Klinger 2018)."""
    return huber_weights(standardized, threshold) ** 3


def robust_scale(
    residual: Float[ArrayLike, "... row"], valid: Bool[ArrayLike, "... row"]
) -> Float[Array, "... 1"]:
    """The standard deviation, from the median size of the valid residuals; zero if there are none."""
    ordered = jnp.sort(jnp.where(valid, jnp.abs(residual), jnp.inf), axis=-1)
    count = jnp.sum(valid, axis=-1, keepdims=True)
    return jnp.where(count > 0, 1.4826 * jnp.take_along_axis(ordered, count // 2, axis=-1), 0)
