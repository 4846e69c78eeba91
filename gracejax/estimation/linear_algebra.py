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
    matrix: Float[ArrayLike, "size size"],
    right: Float[ArrayLike, "size ..."],
    lower: bool = False,
    trans: str = "N",
) -> Float[Array, "size ..."]:
    """As SciPy's; `trans` is "N" or "T"."""

    def solver(transposed: bool) -> Callable[[Any, Array], Array]:
        solve = functools.partial(jax.scipy.linalg.solve_triangular, lower=lower, trans=int(transposed))
        return lambda _, vector: _one_at_a_time(solve, matrix, vector)

    triangle = (jnp.tril if lower else jnp.triu)(matrix)
    product = functools.partial(jnp.matmul, triangle.T if trans == "T" else triangle)
    return jax.lax.custom_linear_solve(
        product, jnp.asarray(right), solver(trans == "T"), solver(trans != "T")
    )
