"""Products of small vectors, written out. A sum along an axis is a kernel of its own, but these join those around."""

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float


def dot(first: Float[ArrayLike, "... axis"], second: Float[ArrayLike, "... axis"]) -> Float[Array, "... 1"]:
    """The scalar products, along a last axis of length one."""
    first, second = jnp.asarray(first), jnp.asarray(second)
    terms = [first[..., k, None] * second[..., k, None] for k in range(first.shape[-1])]
    return sum(terms[1:], terms[0])


def over_cube(vector: Float[ArrayLike, "... 3"]) -> Float[Array, "... 3"]:
    """A vector over the cube of its length, as in the attraction of a point mass."""
    square = dot(vector, vector)
    return jnp.multiply(vector, 1 / (square * jnp.sqrt(square)))
