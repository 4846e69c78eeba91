"""The dense algebra of the inversion, which is most of its work, on JAX's device.

A root is the upper Cholesky factor. Stored that way, it lies in memory as LAPACK wants the lower one.
"""

import jax
import jax.numpy as jnp
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array, Bool, Float

from gracejax.estimation.block import Values
from gracejax.estimation.linear_algebra import cholesky

Matrix = Float[Values, "coefficient coefficient"]


@jax.jit
def root_of(upper: Matrix) -> tuple[Float[Array, "coefficient coefficient"], Bool[Array, ""]]:
    """The root of the symmetric matrix with this upper triangle, and whether it has one."""
    lower = cholesky(upper.T)
    return lower.T, jnp.isfinite(lower[-1, -1])


@jax.jit
def unwhitened(
    root: Matrix, vectors: Float[Values, "coefficient sample"]
) -> Float[Array, "coefficient sample"]:
    """The inverse of the root times the vectors. White ones get the inverse of the covariance as theirs."""
    return solve_triangular(root.T, vectors.astype(root.dtype), lower=True, trans="T")


@jax.jit
def solved(root: Matrix, vectors: Float[Values, "coefficient sample"]) -> Float[Array, "coefficient sample"]:
    """The inverse of the covariance times the vectors."""
    return unwhitened(root, solve_triangular(root.T, vectors.astype(root.dtype), lower=True))


@jax.jit
def region_kernels(
    root: Matrix,
    of_fine: Float[Values, "coefficient region"],
    tent_design: Float[Values, "coefficient tent"],
    in_tents: Float[Values, "region tent"],
    tents: Float[Values, " tent"],
) -> tuple[Float[Array, "coefficient region"], Float[Array, " region"], Float[Array, " region"]]:
    """Each region's kernel, the variance that it explains, and that of the error which it makes in the smooth part.

    `of_fine` is the covariance of the regions' fine part with the coefficients, and `tents` are the tents' variances.
    """
    covariance = of_fine.T + (in_tents * tents) @ tent_design.T
    kernels = solved(root, covariance.T).T
    missed = (in_tents - kernels @ tent_design) ** 2 @ tents
    return kernels.T, jnp.sum(covariance * kernels, axis=1), missed
