"""The gradient of a series within a thin spherical shell, from a grid.

Each Cartesian component is a Fourier series in colatitude and longitude, which is held as a B-spline, and nearly a
polynomial in the radius. A point then costs the same at any degree. Lengths are in reference radii.
"""

import math

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Float

from gracejax.gravity.harmonics import gradient_series
from gracejax.gravity.surface import legendre
from gracejax.gravity.synthesis import map_chunks
from gracejax.runtime.device import chunk_size

HALF_THICKNESS = 5.5e-3  # 35 km
_TAPS, _POWERS = 10, 7  # of the splines along each angle, and of the radius
_NODES = 2  # of the grid, for each half wave of the highest degree
_CPU_POINTS = 32
# Row k has the coefficients of the weight of tap k, as a polynomial in the place between the middle taps.
_SPLINE = np.array(
    [
        sum((-1) ** j * math.comb(_TAPS, j) * np.poly([j - reach] * (_TAPS - 1)) for j in range(reach + 1))
        for reach in reversed(range(_TAPS))
    ]
) / math.factorial(_TAPS - 1)


class Shell(eqx.Module):
    """The gradient of a series, within `HALF_THICKNESS` of the radius `middle`."""

    splines: Float[Array, "colatitude longitude term"]
    """The coefficients for each power of the height and each axis. They reach beyond the poles and the date line."""
    middle: Float[ArrayLike, ""]

    def gradient(self, position: Float[Array, "point 3"]) -> Float[Array, "point 3"]:
        x, y, z = position.T
        angles = jnp.stack([jnp.arctan2(jnp.hypot(x, y), z), jnp.arctan2(-y, -x) + np.pi], axis=1)
        cell, place = jnp.divmod(angles * (len(self.splines) - _TAPS) / np.pi, 1)
        weights = jnp.polyval(_SPLINE.T, place[..., None])
        height = (jnp.linalg.norm(position, axis=1) - self.middle) / HALF_THICKNESS

        def patch(first: Array) -> Array:
            return lax.dynamic_slice(self.splines, (*first, 0), (_TAPS, _TAPS, 3 * _POWERS))

        def chunk(first: Array, along: Array) -> Array:
            both = (along[:, 0, :, None] * along[:, 1, None]).reshape(len(first), -1)
            return jnp.einsum("pk,pkt->pt", both, jax.vmap(patch)(first).reshape(*both.shape, -1))

        size = chunk_size(_CPU_POINTS, 24 * _POWERS * _TAPS**2)
        terms = map_chunks(chunk, size, cell.astype(int), weights).reshape(-1, _POWERS, 3)
        return jnp.polyval(terms.swapaxes(0, 1), height[:, None], unroll=_POWERS)


@eqx.filter_jit
def shell_of(coefficients: Float[ArrayLike, "2 size size"], middle: Float[ArrayLike, ""]) -> Shell:
    """The shell of a series about the radius `middle`."""
    series = gradient_series(coefficients)
    size = series.shape[-1]
    number, cells = jnp.arange(size), _NODES * size
    heights = np.polynomial.chebyshev.chebpts1(_POWERS)
    radial = np.linalg.inv(np.vander(heights)) @ (middle + HALF_THICKNESS * heights[:, None]) ** -(number + 1)
    sampled = (number + 0.5) * np.pi / size  # colatitudes at which the waves along a meridian are orthogonal
    by_order = jnp.einsum(
        "nml,jaknm->mlkja", legendre(np.pi / 2 - sampled, size - 1), radial[:, None, None, :, None] * series
    )

    def waves(angle: Array) -> Float[Array, "2 angle number"]:
        return jnp.stack([jnp.cos(jnp.outer(angle, number)), jnp.sin(jnp.outer(angle, number))])

    # Dividing each wave by the spline's own spectrum turns values at the nodes into coefficients.
    nodes = (jnp.arange(2 * cells + _TAPS) + 1 - _TAPS // 2) * np.pi / cells
    splined = waves(nodes) / jnp.sinc(number / (2 * cells)) ** _TAPS
    # Even orders are cosine series in the colatitude, and odd ones sine series.
    resampling = splined[:, : cells + _TAPS] @ (waves(sampled) * jnp.where(number, 2, 1) / size).mT
    even, odd = jnp.einsum("prl,mlkja->prkmja", resampling, by_order)
    rings = jnp.where(number[:, None, None] % 2, odd, even).reshape(len(even), 2 * size, -1)
    # If the product is fused with what makes its factors or turns its result, it does not compile for a GPU.
    factors = lax.optimization_barrier((jnp.hstack(splined), rings.swapaxes(0, 1).reshape(2 * size, -1)))
    splines = lax.optimization_barrier(jnp.matmul(*factors))
    return Shell(splines.reshape(len(nodes), len(rings), -1).swapaxes(0, 1), middle)
