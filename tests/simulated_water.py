"""Water on the ellipsoid and GRACE-like noise for closed loops, by code that shares nothing with `gracejax.mass`.

The loads lie on a grid of a quarter degree. ERFA places them, pyshtools gives the Legendre functions, and
gravity-toolkit the Love numbers. The coast is that of the bundled mask.
"""

import functools

import erfa
import gravity_toolkit
import numpy as np
import pyshtools
from matplotlib.path import Path
from scipy import linalg, ndimage, sparse

import gracejax as gj
from gracejax.data.tables import bundled

YEAR = 365.25 * 86400
RADIUS = 6378136.3
EARTH_MASS = 5.9722e24
LATITUDE = np.arange(89.875, -90, -0.25)[:, None]
LONGITUDE = np.arange(-179.875, 180, 0.25)
LAND = bundled("land_mask")["land"].repeat(2, axis=0).repeat(2, axis=1)


def _meridian(latitude):
    return erfa.gd2gc(2, 0.0, np.radians(latitude.ravel()), 0.0)


_POINTS = _meridian(LATITUDE)
_HEIGHT = np.linalg.norm(_meridian(LATITUDE + 0.125) - _meridian(LATITUDE - 0.125), axis=1)
AREA = (_HEIGHT * _POINTS[:, 0] * np.radians(0.25))[:, None]


def box(west, east, south, north):
    return np.array([[west, south], [east, south], [east, north], [west, north]], float)


def inside(ring):
    points = np.stack(np.broadcast_arrays(LONGITUDE, LATITUDE), axis=-1)
    return Path(ring).contains_points(points.reshape(-1, 2)).reshape(LAND.shape)


def within_box(ring):
    (west, south), (east, north) = ring.min(axis=0), ring.max(axis=0)
    return (np.abs(2 * LONGITUDE - west - east) < east - west) & (
        np.abs(2 * LATITUDE - south - north) < north - south
    )


def distance(latitude, longitude):
    """From a point, in km."""
    here, there = np.radians(LATITUDE), np.radians(latitude)
    cosine = np.sin(here) * np.sin(there) + np.cos(here) * np.cos(there) * np.cos(
        np.radians(LONGITUDE - longitude)
    )
    return 6371 * np.arccos(np.clip(cosine, -1, 1))


def gigatons(height, region=True):
    return np.sum(height * region * AREA, axis=(-2, -1)) / 1e9


def holding(pattern, mass):
    """The pattern as metres of water, scaled to that mass in Gt."""
    return pattern * mass / gigatons(pattern)


def with_ocean(height):
    """The heights, and a uniform ocean that conserves their mass."""
    return height + holding(~LAND, -gigatons(height))


@functools.cache
def _legendre(max_degree):
    radius = np.linalg.norm(_POINTS, axis=1)
    table = np.zeros((len(radius), max_degree + 1, max_degree + 1))
    table[:, *np.tril_indices(max_degree + 1)] = [
        pyshtools.legendre.PlmBar(max_degree, sine) for sine in _POINTS[:, 2] / radius
    ]
    n = np.arange(max_degree + 1)
    love = gravity_toolkit.load_love_numbers(max_degree, REFERENCE="CF", FORMAT="tuple")[1]
    love[1] = 0.021  # as Technical Note 13 prescribes
    return table * ((radius[:, None] / RADIUS) ** n * (1 + love) / (2 * n + 1))[:, :, None]


def coefficients(height, max_degree):
    """Stacked C and S of metres of water on the grid."""
    angle = np.outer(np.radians(LONGITUDE), np.arange(max_degree + 1))
    kilograms = 1000 * height * AREA
    by_wave = np.stack([kilograms @ np.cos(angle), kilograms @ np.sin(angle)])
    return np.einsum("klm,lnm->knm", by_wave, _legendre(max_degree)) / EARTH_MASS


def random_water(random):
    """A random pattern with features from 100 to 2000 km across: an RMS of one on land, and a tenth at sea."""
    white = random.normal(size=(3, 360, 720))
    parts = [
        ndimage.gaussian_filter(each, width, mode="wrap")
        for each, width in zip(white, (1, 4, 12), strict=True)
    ]
    pattern = sum(share * part / part.std() for share, part in zip((0.4, 0.65, 0.65), parts, strict=True))
    return with_ocean(np.where(LAND, 1, 0.1) * pattern.repeat(2, axis=0).repeat(2, axis=1))


@functools.cache
def _stripe_roots(max_degree):
    """Roots of the covariance of each order: the inverse of the GRACE normals behind DDK, at the level of RL06."""
    roots, triangles = {}, bundled("ddk_normals")["triangles"].astype(float)
    for order in range(max_degree + 1):
        first = max(order, 2)
        rows, columns = np.tril_indices(121 - first)
        for kind in range(2 if order else 1):
            normal = np.zeros((121 - first,) * 2)
            normal[rows, columns] = normal[columns, rows] = triangles[: len(rows)]
            triangles = triangles[len(rows) :]
            size = max_degree + 1 - first
            roots[kind, first, order] = np.linalg.cholesky(
                linalg.inv(normal[: 97 - first, : 97 - first])[:size, :size]
            )
    level = np.linalg.norm(roots[0, 2, 0][8])  # of C(10, 0)
    return {key: 3e-13 * root / level for key, root in roots.items()}


def stripes(random, months, max_degree):
    """Noise for each month, and its sigmas. Degree 1 has those of Technical Note 13."""
    noise = random.normal(size=(months, 2, max_degree + 1, max_degree + 1))
    sigma = np.zeros(noise.shape[1:])
    sigma[[0, 0, 1], 1, [0, 1, 1]] = 4.5e-11
    result = noise * sigma
    for (kind, first, order), root in _stripe_roots(max_degree).items():
        result[:, kind, first:, order] = noise[:, kind, first:, order] @ root.T
        sigma[kind, first:, order] = np.linalg.norm(root, axis=1)
    return result, sigma


def gauss_markov(random, shape, months):
    """Series of variance one along the first axis, with a correlation time of that many `months`."""
    memory = np.exp(-1 / months)
    series = random.normal(size=shape)
    for month in range(1, len(series)):
        series[month] = memory * series[month - 1] + np.sqrt(1 - memory**2) * series[month]
    return series


def monthly_times(count):
    return gj.frames.gps_seconds("2003-01-16") + np.arange(count) * YEAR / 12


def observed(signal, random):
    """The series of these coefficients with stripes, less its mean. Its sigmas are half the true ones."""
    noise, sigma = stripes(random, len(signal), signal.shape[-1] - 1)
    sigma[:, 2:] /= 2
    from_notes = np.zeros(signal.shape, bool)
    from_notes[:, :, 1] = True
    changes = signal + noise
    changes[:, :, 0] = 0
    return gj.mass.FieldSeries(
        changes - changes.mean(axis=0),
        [f"month {month}" for month in range(len(signal))],
        monthly_times(len(signal)),
        np.broadcast_to(sigma, signal.shape),
        from_notes=from_notes,
    )


def ice_and_rivers(ice_sheet):
    """Trends in metres a year, and the regions to judge them by. `ice_sheet` has the polygons of Greenland's ice.

    Greenland loses 270 Gt within about 100 km of the edge of its ice, Arctic Canada 70 and the Amundsen coast 140.
    South America gains a uniform 6 mm.
    """
    ice = np.any([np.logical_xor.reduce([inside(ring) for ring in rings]) for rings in ice_sheet], axis=0)
    greenland = LAND & inside(
        np.array([(-45, 58), (-60, 66), (-75, 76), (-74, 78.4), (-60, 82.1), (-55, 85), (-8, 85), (-20, 69)])
    )
    body = ndimage.binary_closing(ice, iterations=2)
    from_edge = ndimage.distance_transform_edt(body, sampling=(27.8, 27.8 * np.cos(np.radians(70))))
    canada = LAND & ~greenland & ((distance(79.5, -82) < 350) | (distance(69.5, -70) < 350))
    height = (
        holding(ice * greenland * np.exp(-from_edge / 60), -270)
        + holding(canada, -70)
        + holding(LAND * np.exp(-((distance(-75.3, -106) / 170) ** 2)), -140)
        + 0.006 * (LAND & inside(box(-82, -34, -56, 12)))
    )
    sector = box(-135, -85, -82, -70)
    amazon = np.array([(-78, -5), (-72, -15), (-62, -19), (-53, -12), (-52, 1), (-62, 4), (-75, 3)], float)
    regions = [
        (gj.mass.Basin.named("greenland"), greenland),
        (gj.mass.Basin("Amundsen sector", [[sector]], "land"), LAND & inside(sector)),
        (gj.mass.Basin("Amazon", [[amazon]]), inside(amazon)),
        (gj.mass.Basin.named("ocean"), ~LAND),
        (gj.mass.Basin("Greenland's ice", ice_sheet), ice),
    ]
    return with_ocean(height), regions


RIVERS = [
    gj.mass.Basin("Amazon", [[box(-75, -52, -14, 2)]]),
    gj.mass.Basin("Congo", [[box(14, 30, -10, 5)]]),
    gj.mass.Basin("Ob", [[box(62, 86, 52, 65)]]),
    gj.mass.Basin("Ganges", [[box(76, 90, 23, 30)]]),
    gj.mass.Basin("Murray", [[box(140, 150, -36, -27)]]),
    gj.mass.Basin("Elbe", [[box(10, 16, 49, 53)]]),
]


def inland_boxes():
    """The boxes of 12 by 8 degrees that lie on land, of those that tile the Earth."""
    inland = LAND.reshape(720, 30, 48)[8:-8].reshape(22, 32, 30, 48).mean(axis=(1, 3)) > 0.95
    corners = [(12 * column - 180, 88 - 8 * row) for row, column in np.argwhere(inland) if row < 18]
    return [gj.mass.Basin("boxes", [[box(west, west + 12, north - 8, north)]]) for west, north in corners]


class Hydrology:
    """Draws series with a trend, seasons and interannual signal, each of which mixes the same random patterns."""

    def __init__(self, random, max_degree, count):
        boxes = [*RIVERS, *inland_boxes()]
        self.basins = [*boxes, gj.mass.Basin.named("antarctica"), gj.mass.Basin.named("ocean")]
        regions = [*(within_box(each.polygons[0][0]) for each in boxes), LAND & (LATITUDE < -60), ~LAND]
        gigatons_per_metre = sparse.vstack(
            [sparse.csr_array((each * AREA / 1e9).reshape(1, -1)) for each in regions]
        )
        patterns = (random_water(random) for _ in range(count))
        found = [(coefficients(each, max_degree), gigatons_per_metre @ each.ravel()) for each in patterns]
        self._coefficients, self._masses = (
            np.array(each) / np.sqrt(count) for each in zip(*found, strict=True)
        )

    def draw(self, random, months):
        """The observed series, the true masses less their mean, and the true trends."""
        years = (np.arange(months)[:, None] - (months - 1) / 2) / 12
        trend, cosine, sine = random.normal(size=(3, len(self._masses)))
        mix = (
            0.01 * trend * years
            + 0.06 * (cosine * np.cos(2 * np.pi * years) + sine * np.sin(2 * np.pi * years))
            + 0.04 * gauss_markov(random, (months, len(trend)), 8)
        )
        series = observed(np.tensordot(mix, self._coefficients, 1), random)
        return series, (mix - mix.mean(axis=0)) @ self._masses, 0.01 * trend @ self._masses
