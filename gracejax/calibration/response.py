"""Delays of evenly sampled series, differentiable in their length."""

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Float


def delayed(
    series: Float[ArrayLike, "epoch ..."], delay: Float[ArrayLike, ""], step: float
) -> Float[Array, "epoch ..."]:
    """The series at `t - delay`, mirrored at its ends.

    It turns the phases alone. An interpolator would also smooth the noise, and so draw a fit to half a sample.
    """
    values = jnp.moveaxis(jnp.asarray(series), 0, -1)
    mirrored = jnp.concatenate([values, values[..., -2:0:-1]], axis=-1)
    turn = jnp.exp(-2j * jnp.pi * jnp.fft.rfftfreq(mirrored.shape[-1], step) * delay)
    return jnp.moveaxis(jnp.fft.irfft(jnp.fft.rfft(mirrored) * turn)[..., : values.shape[-1]], -1, 0)


def lagged(
    series: Float[ArrayLike, "epoch ..."], lag: Float[ArrayLike, ""], step: float
) -> Float[Array, "epoch ..."]:
    """The response `y` of `lag dy/dt = x - y` to a series that is linear between samples, from `y = x`."""
    values, ratio = jnp.asarray(series), jnp.maximum(lag / step, 1e-9)
    memory, gain = jnp.exp(-1 / ratio), -ratio * jnp.expm1(-1 / ratio)

    def advance(behind: Array, rise: Array) -> tuple[Array, Array]:
        behind = memory * behind + gain * rise
        return behind, behind

    return (
        values - lax.scan(advance, jnp.zeros_like(values[0]), jnp.diff(values, axis=0, prepend=values[:1]))[1]
    )
