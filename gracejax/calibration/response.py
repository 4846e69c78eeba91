"""Delays of evenly sampled series, differentiable in their length."""

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from gracejax.runtime import fourier, loops


def delayed(
    series: Float[ArrayLike, "epoch ..."], delay: Float[ArrayLike, ""], step: float
) -> Float[Array, "epoch ..."]:
    """A series that is sampled every `step` seconds, delayed by `delay` seconds and mirrored at its ends.

    Only its phases are turned. An interpolator would also smooth the noise, and so draw a fit towards half a
    sample.
    """
    values = jnp.moveaxis(jnp.asarray(series), 0, -1)
    mirrored = jnp.concatenate([values, values[..., -2:0:-1]], axis=-1)
    turn = jnp.exp(-2j * jnp.pi * jnp.fft.rfftfreq(mirrored.shape[-1], step) * delay)
    return jnp.moveaxis(fourier.irfft(fourier.rfft(mirrored) * turn)[..., : values.shape[-1]], -1, 0)


def lagged(
    series: Float[ArrayLike, "epoch ..."], lag: Float[ArrayLike, ""], step: float
) -> Float[Array, "epoch ..."]:
    """A series that is sampled every `step` seconds, after a first-order lag of `lag` seconds.

    It is the solution `y` of `lag dy/dt = x - y` that starts at `y = x`, with the series `x` linear between
    samples.
    """
    values, ratio = jnp.asarray(series), jnp.maximum(lag / step, 1e-9)
    memory, gain = jnp.exp(-1 / ratio), -ratio * jnp.expm1(-1 / ratio)

    def advance(behind: Array, rise: Array) -> tuple[Array, Array]:
        behind = memory * behind + gain * rise
        return behind, behind

    return (
        values
        - loops.scan(advance, jnp.zeros_like(values[0]), jnp.diff(values, axis=0, prepend=values[:1]))[1]
    )
