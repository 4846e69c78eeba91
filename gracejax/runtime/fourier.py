"""Fourier transforms that cannot deadlock. They take the arguments of NumPy's.

From JAX 0.11 on, a CPU shares a large batch of transforms among XLA's threads, and one of those waits for the result.
With as many such batches at once as there are cores, all wait for ever. Here a CPU takes a batch in pieces that are too
small to be shared. That is a primitive of its own, so that it also holds under `vmap` and in derivatives.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir
from jaxtyping import Array, ArrayLike

_UNSHARED = 4095  # numbers; a single series of any length is not shared either


@dataclass(frozen=True)
class _Transform:
    """A function of `jax.numpy.fft` along the last axis."""

    name: str
    n: int | None

    def __call__(self, series: Array) -> Array:
        return getattr(jnp.fft, self.name)(series, self.n)


@dataclass(frozen=True)
class _Transposed:
    """The transpose of a transform of series of that `length` and `dtype`."""

    transform: Callable[[Array], Array]
    length: int
    dtype: Any

    def __call__(self, series: Array) -> Array:
        given = jnp.zeros_like(series, self.dtype, (*series.shape[:-1], self.length))
        return jax.linear_transpose(self.transform, given)(series)[0]


def _result(series: Any, transform: Callable[[Array], Array]) -> Any:
    found = jax.eval_shape(transform, jax.ShapeDtypeStruct(series.shape, series.dtype))
    return series.update(shape=found.shape, dtype=found.dtype, weak_type=False)


def _in_pieces(series: Array, transform: Callable[[Array], Array]) -> Array:
    result = jax.eval_shape(transform, series)
    rows = series.reshape(-1, series.shape[-1])
    together = max(_UNSHARED // (2 * max(series.shape[-1], result.shape[-1])), 1)  # a transpose may pad them
    if len(rows) <= together:
        return transform(series)
    return lax.map(transform, rows, batch_size=together).reshape(result.shape)


def _transpose(cotangent: Array, series: Any, transform: Callable[[Array], Array]) -> list[Array]:
    return [
        _fourier.bind(cotangent, transform=_Transposed(transform, series.aval.shape[-1], series.aval.dtype))
    ]


def _batched(given: Any, axes: Any, transform: Callable[[Array], Array]) -> tuple[Array, int]:
    return _fourier.bind(jnp.moveaxis(given[0], axes[0], 0), transform=transform), 0


_fourier = Primitive("fourier_transform")
_fourier.def_impl(jax.jit(_fourier.bind, static_argnames="transform"))
_fourier.def_abstract_eval(_result)
ad.deflinear2(_fourier, _transpose)
batching.primitive_batchers[_fourier] = _batched
mlir.register_lowering(_fourier, mlir.lower_fun(lambda series, transform: transform(series), False))
mlir.register_lowering(_fourier, mlir.lower_fun(_in_pieces, False), platform="cpu")


def _along(name: str, series: ArrayLike, n: int | None = None, axis: int = -1) -> Array:
    found = _fourier.bind(jnp.moveaxis(jnp.asarray(series), axis, -1), transform=_Transform(name, n))
    return jnp.moveaxis(found, -1, axis)


fft = functools.partial(_along, "fft")
ifft = functools.partial(_along, "ifft")
rfft = functools.partial(_along, "rfft")
irfft = functools.partial(_along, "irfft")
