"""Layers of water on the pixels of the ellipsoid, and the coefficients that they cause."""

import itertools

import numpy as np
from jaxtyping import Float, Int
from scipy import sparse

from gracejax.data.constants import EARTH_RADIUS
from gracejax.gravity.surface import legendre_table, waves
from gracejax.mass.pixels import COLUMNS, ROWS, geocentric, pixels

SPHERE_AREA = 4 * np.pi * EARTH_RADIUS**2
_NEGLIGIBLE = 1e-12  # near the poles; products of such values underflow in float32, which is slow
_MAPS_AT_ONCE = 64


class Loads:
    """The linear function from heights on the pixels to some coefficients, and its products.

    The coefficients are those of the gravity field times `water_height_factors`, and so in metres. The functions
    of a pixel are a function of its row times a wave along the row, so no matrix of all pixels is ever formed.
    """

    def __init__(self, index: Int[np.ndarray, "3 coefficient"], table_degree: int) -> None:
        """`index` has the kind (0 for C, 1 for S), degree and order of each, sorted by order and then by kind.

        The Legendre functions are computed to `table_degree`, so that several sets can share one compiled program.
        """
        kind, degree, order = index
        max_degree = int(degree.max())
        starts = np.flatnonzero(np.diff(2 * order + kind, prepend=-1))
        latitude, radius = geocentric(pixels().latitude)
        self.index = index
        self.weight = pixels().area / SPHERE_AREA
        self._blocks = [slice(*ends) for ends in itertools.pairwise([*starts, len(kind)])]
        self._wave_kind = kind[starts]
        self._wave_order = order[starts]
        self._waves = waves(pixels().longitude, max_degree)[:, self._wave_kind, self._wave_order]
        across = legendre_table(latitude, table_degree)[:, degree, order] * radius[:, None] ** degree
        across[np.abs(across) < _NEGLIGIBLE] = 0
        self._across = np.ascontiguousarray(across.T)

    def __len__(self) -> int:
        return self.index.shape[1]

    def analyze(self, heights: sparse.csr_array) -> Float[np.ndarray, "coefficient map"]:
        """The coefficients of each row of heights on the pixels."""
        result = np.empty((len(self), heights.shape[0]))
        for first in range(0, heights.shape[0], _MAPS_AT_ONCE):
            chosen = slice(first, first + _MAPS_AT_ONCE)
            parallels = sparse.csr_array((heights[chosen] * self.weight).reshape((-1, COLUMNS)))
            present = np.diff(parallels.indptr).reshape(-1, ROWS).any(axis=0)
            parallels = parallels[np.tile(present, parallels.shape[0] // ROWS)]
            by_wave = (parallels @ self._waves).reshape(-1, max(present.sum(), 1), len(self._blocks)).T
            across = self._across[:, present]
            for block, values in zip(self._blocks, by_wave, strict=True):
                result[block, chosen] = across[block] @ np.ascontiguousarray(values) if present.any() else 0
        return result

    def synthesize(
        self, coefficients: Float[np.ndarray, "coefficient map"], step: int
    ) -> Float[np.ndarray, "row column map"]:
        """The sum of the pixels' functions times the coefficients, at the middle of each `step` by `step` pixels."""
        chosen = slice(step // 2, None, step)
        across = self._across[:, chosen].astype(coefficients.dtype)
        by_wave = np.stack([across[block].T @ coefficients[block] for block in self._blocks], axis=1)
        return self._waves[chosen].astype(coefficients.dtype) @ by_wave

    def write_covariance(
        self, density: Float[np.ndarray, " pixel"], out: Float[np.ndarray, "coefficient coefficient"]
    ) -> None:
        """Fill the lower triangle with the covariance of the coefficients for independent heights on the pixels.

        The variance of a pixel's height is its `density` over its `weight`.
        """
        # A product of two waves is a sum of two others, so one Fourier transform of each row serves all pairs.
        order = self._wave_order
        angle = np.outer(np.arange(2 * order.max() + 1), pixels().longitude)
        rows = (density * self.weight).reshape(ROWS, COLUMNS).T
        spectrum = np.cos(angle) @ rows + 1j * (np.sin(angle) @ rows)
        spectrum = np.vstack([spectrum, spectrum[:0:-1].conj()])
        phase = (-1j) ** self._wave_kind[:, None]
        across = self._across.astype(out.dtype)
        scaled = np.empty_like(across)
        for wave, block in enumerate(self._blocks):
            sums = phase * spectrum[order[wave] + order] + phase.conj() * spectrum[order[wave] - order]
            products = (phase[wave] * sums).real.astype(out.dtype) / 2
            for other, product in zip(self._blocks[wave:], products[wave:], strict=True):
                np.multiply(across[other], product, out=scaled[other])
            out.T[block, block.start :] = across[block] @ scaled[block.start :].T
