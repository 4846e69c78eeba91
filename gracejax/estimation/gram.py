"""The symmetric rank-k update, in JAX."""

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float


@jax.custom_jvp
def add_gram(
    total: Float[Array, "column column"], rows: Float[Array, "row column"]
) -> Float[Array, "column column"]:
    """`total + rows.T @ rows` for a symmetric total; on CUDA it costs half a matrix product."""
    return lax.linalg.symmetric_product(rows.T, total, beta=1.0, symmetrize_output=True)


@add_gram.defjvp
def _add_gram_derivative(primals: tuple[Array, Array], tangents: tuple[Array, Array]) -> tuple[Array, Array]:
    half = jnp.matmul(primals[1].T, tangents[1])
    return add_gram(*primals), tangents[0] + half + half.T
