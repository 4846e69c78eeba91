"""What coefficients mean at the surface: degree amplitudes, smoothing and equivalent water height."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from gracejax.data.constants import EARTH_RADIUS, GM_EARTH, GRAVITATIONAL_CONSTANT
from gracejax.data.tables import bundled
from gracejax.errors import InputError
from gracejax.gravity.harmonics import degree_factors, sectorials

# The grid of maps, in radians.
LATITUDE, LONGITUDE = np.radians(np.arange(-89.5, 90)), np.radians(np.arange(-179.5, 180))
_GEOCENTER_LOVE_NUMBER = 0.021  # in the center of figure, as Technical Note 13 prescribes
_NARROWEST_FILTER = 3e3  # m; a smaller radius was meant as km


def degree_amplitudes(coefficients: Float[ArrayLike, "2 degree order"]) -> Float[Array, " degree"]:
    """The root sum of squares of stacked C and S over each degree. Times the radius, it is geoid height."""
    power = jnp.sum(jnp.square(coefficients), axis=(-3, -1))
    return jnp.where(power == 0, 0, jnp.sqrt(jnp.where(power == 0, 1, power)))


def gaussian_weights(max_degree: int, half_width: float) -> Float[np.ndarray, " degree"]:
    """Degree weights of the Gaussian filter (Jekeli 1981) that falls to one half at `half_width` metres."""
    from scipy.special import ive  # the usual recursion diverges at high degree

    if not 0 <= half_width < np.pi * EARTH_RADIUS:
        raise InputError(f"The filter radius is {half_width} m. Give between 0 and 20,000 km.")
    if half_width == 0:
        return np.ones(max_degree + 1)
    if half_width < _NARROWEST_FILTER:
        raise InputError(
            f"The filter radius is {half_width:g} m, which filters nothing. Python takes metres, so that "
            f"{half_width:g} km is {1e3 * half_width:g}, and flags take km. Give 0 for no filter, or 3 km or more."
        )
    sharpness = np.log(2) / (1 - np.cos(half_width / EARTH_RADIUS))
    return ive(np.arange(max_degree + 1) + 0.5, sharpness) / ive(0.5, sharpness)


def water_height_factors(max_degree: int, density: float = 1000.0) -> Float[np.ndarray, " degree"]:
    """Metres of water per unit coefficient, on an elastic Earth (Wahr et al. 1998)."""
    love = bundled("load_love_numbers")["k"]
    n = np.arange(max_degree + 1)
    sheet = GM_EARTH / GRAVITATIONAL_CONSTANT / (4 * np.pi * EARTH_RADIUS**2 * density)
    return (
        sheet
        * (2 * n + 1)
        / (1 + np.where(n == 1, _GEOCENTER_LOVE_NUMBER, love[np.minimum(n, len(love) - 1)]))
    )


def legendre(latitude: Float[Array, " latitude"], max_degree: int) -> Float[Array, "degree order latitude"]:
    """The 4 pi-normalized Legendre functions of the sine of each latitude (rad)."""
    meridian = jnp.stack([jnp.cos(latitude), 0 * latitude, jnp.sin(latitude)], axis=-1)
    by_step = degree_factors(meridian, max_degree) * sectorials(meridian, max_degree)[0]
    n, m = np.indices((max_degree + 1, max_degree + 1))
    return jnp.where((m <= n)[..., None], by_step[np.abs(n - m), m], 0)


def legendre_table(
    latitude: Float[np.ndarray, " latitude"], max_degree: int
) -> Float[np.ndarray, "latitude degree order"]:
    """`legendre` for work in NumPy, with the latitudes first."""
    return np.moveaxis(np.asarray(_compiled_legendre(latitude, max_degree)), -1, 0)


_compiled_legendre = jax.jit(legendre, static_argnums=1)


def waves(
    longitude: Float[np.ndarray, " longitude"], max_degree: int
) -> Float[np.ndarray, "longitude 2 order"]:
    """The cosine and the sine of each order times each longitude (rad)."""
    angle = np.outer(longitude, np.arange(max_degree + 1))
    return np.stack([np.cos(angle), np.sin(angle)], axis=1)


@eqx.filter_jit
def surface_grid(
    coefficients: Float[ArrayLike, "2 degree order"],
    latitude: Float[ArrayLike, " latitude"],
    longitude: Float[ArrayLike, " longitude"],
) -> Float[Array, "latitude longitude"]:
    """The series on the unit sphere, on a grid in radians."""
    size = jnp.shape(coefficients)[-1]
    c, s = jnp.einsum("knm,nml->klm", coefficients, legendre(jnp.asarray(latitude), size - 1))
    angle = jnp.arange(size)[:, None] * longitude
    return c @ jnp.cos(angle) + s @ jnp.sin(angle)


@eqx.filter_jit
def analyze_grid(
    values: Float[ArrayLike, "*field latitude longitude"],
    latitude: Float[ArrayLike, " latitude"],
    longitude: Float[ArrayLike, " longitude"],
    max_degree: int,
) -> Float[Array, "*field 2 degree order"]:
    """The inverse of `surface_grid`, for the centers of equal cells that are much finer than the degree."""
    weight = jnp.cos(latitude) / jnp.cos(latitude).sum() / jnp.size(longitude)
    angle = jnp.outer(longitude, jnp.arange(max_degree + 1))
    by_wave = jnp.einsum(
        "...lo,kom->...klm", values * weight[:, None], jnp.stack([jnp.cos(angle), jnp.sin(angle)])
    )
    return jnp.einsum("...klm,nml->...knm", by_wave, legendre(jnp.asarray(latitude), max_degree))


def water_height(
    change: Float[ArrayLike, "2 degree order"],
    latitude: Float[ArrayLike, " latitude"],
    longitude: Float[ArrayLike, " longitude"],
    *,
    half_width: float = 0.0,
    density: float = 1000.0,
) -> Float[Array, "latitude longitude"]:
    """The equivalent water height (m) of a change in stacked C and S, on a grid of angles in radians.

    `half_width` is the radius of a Gaussian filter in m, and `density` is that of the water in kg/m^3.
    """
    max_degree = jnp.shape(change)[-1] - 1
    weights = water_height_factors(max_degree, density) * gaussian_weights(max_degree, half_width)
    return surface_grid(jnp.asarray(change) * weights[:, None], latitude, longitude)
