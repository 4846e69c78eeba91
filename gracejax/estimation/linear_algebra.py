"""Factorizations that are safe under `vmap`.

On a CPU, a batched LAPACK call waits for the threads that run it, so two at once deadlock on two cores. There,
these functions take the members of a batch one after the other.
"""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import jax.scipy.linalg
from jaxtyping import Array, ArrayLike, Float


def _one_at_a_time(function: Callable[..., Any], *arrays: ArrayLike) -> Any:
    if jax.default_backend() != "cpu":
        return function(*arrays)
    sequential = jax.custom_jvp(jax.custom_batching.sequential_vmap(function))
    sequential.defjvp(functools.partial(jax.jvp, function))  # which alone can be transposed
    return sequential(*map(jnp.asarray, arrays))


def qr(
    matrix: Float[ArrayLike, "row column"],
) -> tuple[Float[Array, "row rank"], Float[Array, "rank column"]]:
    return _one_at_a_time(lambda a: tuple(jnp.linalg.qr(a)), matrix)


def triangular_root(matrix: Float[ArrayLike, "row column"]) -> Float[Array, "rank column"]:
    """R of the QR decomposition."""
    return _one_at_a_time(lambda a: jnp.linalg.qr(a, mode="r"), matrix)


def cholesky(matrix: Float[ArrayLike, "size size"]) -> Float[Array, "size size"]:
    """The lower factor of a symmetric matrix; NaN if there is none."""
    return _one_at_a_time(lambda a: jnp.linalg.cholesky(a, symmetrize_input=False), matrix)


def solve_triangular(
    matrix: Float[ArrayLike, "size size"], right: Float[ArrayLike, "size ..."], **options: Any
) -> Array:
    return _one_at_a_time(lambda a, b: jax.scipy.linalg.solve_triangular(a, b, **options), matrix, right)
