"""The errors of a mission's gravity field: by coefficient, by degree, and on the ground."""

import functools
from collections.abc import Callable
from typing import Any, TypeVar, cast

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array, ArrayLike, Bool, Float, Inexact, Int

from gracejax.data.constants import EARTH_RADIUS
from gracejax.estimation.diagnosis import MAX_INFLATION
from gracejax.gravity import Numbering, degree_amplitudes
from gracejax.gravity.surface import analyze_grid, gaussian_weights, legendre, water_height_factors
from gracejax.mass.basins import Basin
from gracejax.mass.pixels import pixels
from gracejax.runtime.tracing import outside_tracing

MIN_DEGREE = 2
Blocks = Inexact[Array, "order part step step"]
"""A matrix for each order, or one for each order and parity of the degree; `block_degrees` names the rows."""
Square = Inexact[Array, "*block row row"]
Method = TypeVar("Method", bound=Callable[..., Array])


def block_degrees(max_degree: int, parts: int) -> Int[np.ndarray, "order part step"]:
    """The degree of each row of the blocks: with two parts, degree less order is even in one, odd in the other."""
    order, part, step = np.indices((max_degree + 1, parts, max_degree // parts + 1))
    return order + part + parts * step


def block_rows(max_degree: int, min_degree: int = 0) -> Int[np.ndarray, "2 order step"]:
    """Where the C and the S of each order's block lie in a `Numbering`; beyond its end if there is no such one."""
    numbering = Numbering(min_degree, max_degree)
    place = np.full((2, 2 * max_degree + 1, max_degree + 1), numbering.size)
    place[*numbering.index] = np.arange(numbering.size)
    return place[:, block_degrees(max_degree, 1)[:, 0], np.arange(max_degree + 1)[:, None]]


@jax.custom_jvp
def _inverse(matrix: Square) -> Square:
    # Its own derivative rule has no LAPACK calls; side by side, batched ones can deadlock.
    identity = jnp.broadcast_to(jnp.eye(matrix.shape[-1], dtype=matrix.dtype), matrix.shape)
    root = solve_triangular(jnp.linalg.cholesky(matrix), identity, lower=True)
    return root.conj().mT @ root


@_inverse.defjvp
def _inverse_derivative(primals: tuple[Square], tangents: tuple[Square]) -> tuple[Square, Square]:
    inverse = _inverse(*primals)
    return inverse, -inverse @ tangents[0] @ inverse


def invert(normals: Square, estimated: Bool[np.ndarray, "*block row"]) -> tuple[Square, Bool[Array, ""]]:
    """The covariance of the `estimated` parameters, with zeros for the others, and whether all are determined."""
    diagonal = jnp.diagonal(normals, axis1=-2, axis2=-1).real
    scale = jax.lax.stop_gradient(estimated / jnp.sqrt(jnp.where(estimated, diagonal, 1)))
    outer = scale[..., None] * scale[..., None, :]
    inverse = _inverse(normals * outer + jnp.eye(estimated.shape[-1]) * ~estimated[..., None])
    return inverse * outer, jnp.all(jnp.diagonal(inverse, axis1=-2, axis2=-1).real < MAX_INFLATION)


def invert_blocks(normals: Blocks) -> tuple[Blocks, Bool[Array, ""]]:
    """The covariance of degrees 2 and up, and whether every coefficient is determined."""
    degree = block_degrees(len(normals) - 1, normals.shape[1])
    return invert(normals, (degree >= MIN_DEGREE) & (degree < len(normals)))


def blocks_of(covariance: Float[Array, "parameter parameter"], max_degree: int) -> Blocks:
    """The part of a full covariance that is left in the mean over all longitudes."""
    c, s = block_rows(max_degree, MIN_DEGREE)

    def part(rows: np.ndarray, columns: np.ndarray) -> Array:
        return covariance.at[rows[:, :, None], columns[:, None]].get(mode="fill", fill_value=0)

    halves = np.where(np.arange(max_degree + 1) > 0, 0.5, 1)[:, None, None]
    return ((part(c, c) + part(s, s) + 1j * (part(c, s) - part(s, c))) * halves)[:, None]


def basin_weights(
    basin: Basin, max_degree: int, half_width: float = 0.0
) -> Float[np.ndarray, "2 degree order"]:
    """The weight of each C and S in a basin's mean water height (m), after a Gaussian filter of `half_width` metres.

    The mean is scaled up by what the filter takes from a uniform layer, so that smoothing alone gains nothing.
    """
    smoothing = gaussian_weights(max_degree, half_width)[:, None]
    with outside_tracing():
        layer = np.asarray(analyze_grid(basin.coverage(), pixels().latitude, pixels().longitude, max_degree))
    return layer / np.sum(layer**2 * smoothing) * smoothing * water_height_factors(max_degree)[:, None]


def _root(variance: Array) -> Array:
    """The square root, with a finite derivative at zero."""
    return jnp.where(variance > 0, jnp.sqrt(jnp.where(variance > 0, variance, 1)), 0)


def _infinite_if_impossible(method: Method) -> Method:
    """Let a figure of the errors be infinite for a design that is not feasible, so that it is never the best."""

    @functools.wraps(method)
    def marked(errors: "FormalErrors", *arguments: Any, **keywords: Any) -> Array:
        finite = jax.tree.map(lambda leaf: jnp.where(errors.status == 0, leaf, 0), errors)
        return jnp.where(errors.status == 0, method(finite, *arguments, **keywords), jnp.inf)

    return cast(Method, marked)


class FormalErrors(eqx.Module):
    """The errors to expect in degrees 2 and up: those of instrument noise, plus any aliasing of the mission."""

    blocks: Blocks
    """The covariance within each order, as a mean over all longitudes. Its layout is private."""
    status: Int[Array, ""]
    """A `Status`. Check it under `jit` or `vmap`, where a bad design cannot raise: its errors are infinite."""
    covariance: Float[Array, "parameter parameter"] | None = None
    """The full covariance in the order of `Numbering(2, max_degree)`. Only the numerical method gives it."""
    noise: "FormalErrors | None" = None
    """The errors that instrument noise alone causes, if the mission has aliasing too."""
    aliasing: "FormalErrors | None" = None
    """The errors that aliasing alone causes, if the mission has any."""

    @property
    def max_degree(self) -> int:
        """The highest degree of the field."""
        return self.blocks.shape[0] - 1

    @property
    @_infinite_if_impossible
    def variance(self) -> Float[Array, "2 degree order"]:
        """The variance of each fully normalized coefficient, as stacked C and S."""
        if self.covariance is not None:
            return Numbering(MIN_DEGREE, self.max_degree).unpack(jnp.diag(self.covariance))
        degree, order = np.indices((self.max_degree + 1,) * 2)
        step, part = np.divmod(np.abs(degree - order), self.blocks.shape[1])
        values = jnp.diagonal(self.blocks, axis1=-2, axis2=-1).real[order, part, step]
        return values * np.stack([order <= degree, (order <= degree) & (order > 0)])

    @property
    @_infinite_if_impossible
    def sigma(self) -> Float[Array, "2 degree order"]:
        """The standard deviation of each coefficient, as stacked C and S."""
        return _root(self.variance)

    @property
    @_infinite_if_impossible
    def geoid_error(self) -> Float[Array, " degree"]:
        """The error of the geoid in each degree, in metres."""
        return EARTH_RADIUS * degree_amplitudes(self.sigma)

    @_infinite_if_impossible
    def water_height_error(self, half_width: float = 0.0) -> Float[Array, ""]:
        """The global RMS error in metres of water, after a Gaussian filter of `half_width` metres."""
        weights = water_height_factors(self.max_degree) * gaussian_weights(self.max_degree, half_width)
        return jnp.linalg.norm(weights * degree_amplitudes(self.sigma))

    @property
    @_infinite_if_impossible
    def cumulative_geoid_error(self) -> Float[Array, ""]:
        """The global RMS error of the geoid over all degrees, in metres."""
        return jnp.linalg.norm(self.geoid_error)

    @_infinite_if_impossible
    def basin_error(self, basin: Basin, half_width: float = 0.0) -> Float[Array, ""]:
        """The error (m) of a basin's mean water height, as `basin_weights` defines it for the same arguments."""
        kernel = basin_weights(basin, self.max_degree, half_width)
        if self.covariance is not None:
            packed = kernel[*Numbering(MIN_DEGREE, self.max_degree).index]
            return _root(packed @ self.covariance @ packed)
        by_order = self._by_block(kernel[0] + 1j * kernel[1])
        return _root(jnp.einsum("mpi,mpij,mpj", by_order, self.blocks, by_order.conj()).real)

    def _by_block(
        self, table: Inexact[ArrayLike, "degree order *rest"]
    ) -> Inexact[Array, "order part step *rest"]:
        degree = np.minimum(block_degrees(self.max_degree, self.blocks.shape[1]), self.max_degree)
        return jnp.asarray(table)[degree, np.arange(self.max_degree + 1)[:, None, None]]

    def _legendre(self, latitude: ArrayLike) -> Float[Array, "order part step latitude"]:
        return self._by_block(legendre(jnp.atleast_1d(latitude), self.max_degree))

    @jax.jit
    @_infinite_if_impossible
    def geoid_error_by_latitude(self, latitude: Float[ArrayLike, " latitude"]) -> Float[Array, " latitude"]:
        """The error of the geoid in metres, as the RMS along the parallel of each latitude (rad)."""
        functions = self._legendre(latitude)
        return EARTH_RADIUS * jnp.sqrt(jnp.sum(functions * (self.blocks.real @ functions), axis=(0, 1, 2)))

    @jax.jit
    @_infinite_if_impossible
    def geoid_covariance(
        self,
        origin: ArrayLike,
        latitude: Float[ArrayLike, " latitude"],
        longitude: Float[ArrayLike, " longitude"],
    ) -> Float[Array, "latitude longitude"]:
        """The covariance (m^2) of the geoid between a point at latitude `origin` and a grid around it.

        Angles are in radians. Longitudes count from that point, and the result is the mean along its parallel.
        """
        by_order = jnp.sum(self._legendre(latitude) * (self.blocks @ self._legendre(origin)), axis=(1, 2))
        return (
            EARTH_RADIUS**2 * (by_order.T @ jnp.exp(1j * jnp.arange(len(by_order))[:, None] * longitude)).real
        )


Cost = Callable[[FormalErrors], Float[Array, ""]]
"""A positive number that says how bad the errors of a design are."""
