"""Formal errors whose covariance is block-diagonal by order, and what they mean on the ground."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array, ArrayLike, Bool, Float, Inexact, Int

from gracejax.data.constants import EARTH_RADIUS
from gracejax.estimation.diagnosis import MAX_INFLATION
from gracejax.gravity import degree_amplitudes, gaussian_weights
from gracejax.gravity.surface import legendre, water_height_factors

MIN_DEGREE = 2
Blocks = Inexact[Array, "order part step step"]


def block_degrees(max_degree: int, parts: int) -> Int[np.ndarray, "order part step"]:
    """The degree of each row of the blocks: with two parts, degree less order is even in one, odd in the other."""
    order, part, step = np.indices((max_degree + 1, parts, max_degree // parts + 1))
    return order + part + parts * step


def _estimated(max_degree: int, parts: int) -> Bool[np.ndarray, "order part step"]:
    degree = block_degrees(max_degree, parts)
    return (degree >= MIN_DEGREE) & (degree <= max_degree)


@jax.custom_jvp
def _inverse(matrix: Blocks) -> Blocks:
    # Its own derivative rule has no LAPACK calls; side by side, batched ones can deadlock.
    identity = jnp.broadcast_to(jnp.eye(matrix.shape[-1], dtype=matrix.dtype), matrix.shape)
    root = solve_triangular(jnp.linalg.cholesky(matrix), identity, lower=True)
    return root.conj().mT @ root


@_inverse.defjvp
def _inverse_derivative(primals: tuple[Blocks], tangents: tuple[Blocks]) -> tuple[Blocks, Blocks]:
    inverse = _inverse(*primals)
    return inverse, -inverse @ tangents[0] @ inverse


def invert_blocks(normals: Blocks) -> tuple[Blocks, Bool[Array, ""]]:
    """The covariance, and whether every coefficient is determined."""
    estimated = _estimated(len(normals) - 1, normals.shape[1])
    diagonal = jnp.diagonal(normals, axis1=-2, axis2=-1).real
    scale = jax.lax.stop_gradient(estimated / jnp.sqrt(jnp.where(estimated, diagonal, 1)))
    outer = scale[..., None] * scale[..., None, :]
    inverse = _inverse(normals * outer + np.eye(estimated.shape[-1]) * ~estimated[..., None])
    return inverse * outer, jnp.all(jnp.diagonal(inverse, axis1=-2, axis2=-1).real < MAX_INFLATION)


class FormalErrors(eqx.Module):
    """The errors of degrees 2 and up that instrument noise causes. They leave out aliasing."""

    blocks: Blocks
    """Covariance of C, and equally of S; an imaginary part correlates C with S. Its layout is private."""
    status: Int[Array, ""]
    """A `Status`. Check it under `jit` or `vmap`, where a bad design cannot raise: its errors are zero."""

    @property
    def max_degree(self) -> int:
        return self.blocks.shape[0] - 1

    @property
    def variance(self) -> Float[Array, "2 degree order"]:
        """Of stacked C and S."""
        degree, order = np.indices((self.max_degree + 1,) * 2)
        step, part = np.divmod(np.abs(degree - order), self.blocks.shape[1])
        values = jnp.diagonal(self.blocks, axis1=-2, axis2=-1).real[order, part, step]
        return values * np.stack([order <= degree, (order <= degree) & (order > 0)])

    @property
    def sigma(self) -> Float[Array, "2 degree order"]:
        variance = self.variance
        return jnp.where(variance > 0, jnp.sqrt(jnp.where(variance > 0, variance, 1)), 0)

    @property
    def geoid_error(self) -> Float[Array, " degree"]:
        """Metres of geoid height in each degree."""
        return EARTH_RADIUS * degree_amplitudes(self.sigma)

    def water_height_error(self, half_width: float = 0.0) -> Float[Array, ""]:
        """Global RMS in metres of water, after a Gaussian filter of `half_width` metres."""
        weights = water_height_factors(self.max_degree) * gaussian_weights(self.max_degree, half_width)
        return jnp.linalg.norm(weights * degree_amplitudes(self.sigma))

    @property
    def cumulative_geoid_error(self) -> Float[Array, ""]:
        """Global RMS in metres."""
        return jnp.linalg.norm(self.geoid_error)

    def _legendre(self, latitude: ArrayLike) -> Float[Array, "order part step latitude"]:
        degree = np.minimum(block_degrees(self.max_degree, self.blocks.shape[1]), self.max_degree)
        table = legendre(jnp.atleast_1d(latitude), self.max_degree)
        return table[degree, np.arange(self.max_degree + 1)[:, None, None]]

    @jax.jit
    def geoid_error_by_latitude(self, latitude: Float[ArrayLike, " latitude"]) -> Float[Array, " latitude"]:
        """Metres at each latitude (rad); it does not depend on longitude."""
        functions = self._legendre(latitude)
        return EARTH_RADIUS * jnp.sqrt(jnp.sum(functions * (self.blocks.real @ functions), axis=(0, 1, 2)))

    @jax.jit
    def geoid_covariance(
        self,
        origin: ArrayLike,
        latitude: Float[ArrayLike, " latitude"],
        longitude: Float[ArrayLike, " longitude"],
    ) -> Float[Array, "latitude longitude"]:
        """Square metres, between a grid (rad) and the point at latitude `origin` and longitude zero."""
        by_order = jnp.sum(self._legendre(latitude) * (self.blocks @ self._legendre(origin)), axis=(1, 2))
        return (
            EARTH_RADIUS**2 * (by_order.T @ jnp.exp(1j * jnp.arange(len(by_order))[:, None] * longitude)).real
        )
