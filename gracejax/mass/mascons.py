"""The layout of mascons: patches that cover the Earth, each with a uniform layer of water."""

import dataclasses
import functools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from jaxtyping import ArrayLike, Bool, Float, Int
from scipy import sparse
from scipy.spatial import KDTree

from gracejax.data.constants import EARTH_RADIUS
from gracejax.errors import InputError
from gracejax.mass.basins import Basin, coverages
from gracejax.mass.pixels import area_north_of_row, pixels, unit_vectors

CELL_SIZE = 333e3  # m; three degrees of arc
_SLIVER = 0.1  # a smaller share of land or sea stays with the rest of its cell
_MOST_OVERLAP = 0.05  # of a polygon's area; outlines that were drawn apart overlap a little


@dataclass(frozen=True)
class Mascons:
    """Patches that cover the Earth once, drawn on the half-degree pixels of the land mask.

    Make them with `equal_area`, `from_centers` or `from_polygons`.
    """

    shares: sparse.csr_array
    """The share of each pixel (column) that belongs to each mascon (row)."""
    cell: Int[np.ndarray, " mascon"]
    """The number, from 0, of each mascon's cell, center or polygon. Two mascons share it where a coast splits it."""
    names: tuple[str, ...] = ()
    """The names of the polygons, which are the first mascons."""

    @classmethod
    def equal_area(cls, cell_size: float = CELL_SIZE) -> "Mascons":
        """Cells of one area, about `cell_size` metres wide, in rings of latitude from north to south."""
        if not 100e3 <= cell_size <= 5000e3:
            raise InputError(f"cell_size is {cell_size:g} m. Give between 100 and 5000 km, in metres.")
        edges = np.cos(np.linspace(0, np.pi, round(np.pi * EARTH_RADIUS / cell_size) + 1))
        counts = np.round(-2 * np.pi * np.diff(edges) * (EARTH_RADIUS / cell_size) ** 2).astype(int)
        # Both are the share of the Earth to the north of a border.
        ring_borders = np.r_[0, np.cumsum(counts)] / counts.sum()
        row_borders = area_north_of_row() / area_north_of_row()[-1]
        column_borders = np.linspace(0, 1, len(pixels().longitude) + 1)
        rings = [
            sparse.kron(rows[None], _overlaps(np.linspace(0, 1, count + 1), column_borders), format="csr")
            for rows, count in zip(_overlaps(ring_borders, row_borders), counts, strict=True)
        ]
        shares = sparse.csr_array(sparse.vstack(rings))
        shares.eliminate_zeros()
        return cls(shares, np.arange(counts.sum()))

    @classmethod
    def from_centers(
        cls,
        latitude: Float[ArrayLike, " center"],
        longitude: Float[ArrayLike, " center"],
        cell_size: float = CELL_SIZE,
    ) -> "Mascons":
        """Mascons in which each center (degrees) takes the pixels nearest to it, out to the distance of its neighbor.

        Equal-area cells of `cell_size` metres fill whatever that leaves.
        """
        centers = unit_vectors(np.radians(latitude), np.radians(longitude))
        if len(centers) < 2 or not np.isfinite(centers).all() or np.abs(latitude).max() > 90:
            raise InputError("Mascons need two or more centers. Give latitudes and longitudes in degrees.")
        tree = KDTree(centers)
        distance, owner = tree.query(pixels().direction)
        (taken,) = np.nonzero(distance <= tree.query(centers, k=2)[0][owner, 1])
        shares = sparse.csr_array((np.ones(len(taken)), (owner[taken], taken)), (len(centers), len(owner)))
        if not (counts := shares.sum(axis=1)).all():
            raise InputError(
                f"Center {counts.argmin() + 1} lies too close to another. Keep them about 100 km apart or more."
            )
        return cls._filled(shares, cell_size)

    @classmethod
    def from_polygons(cls, polygons: Sequence[Basin], cell_size: float = CELL_SIZE) -> "Mascons":
        """One mascon for each outline. Equal-area cells of `cell_size` metres fill the rest of the Earth."""
        shares = coverages(polygons)
        total, area = np.maximum(shares.sum(axis=0), 1), pixels().area
        overlap = shares @ (area * (total - 1)) / (shares @ area)
        if overlap.max() > _MOST_OVERLAP:
            raise InputError(
                f"Polygon {polygons[overlap.argmax()].name!r} overlaps others. Give outlines that only touch."
            )
        filled = cls._filled(sparse.csr_array(shares / total), cell_size)
        return dataclasses.replace(filled, names=tuple(polygon.name for polygon in polygons))

    @classmethod
    def _filled(cls, shares: sparse.csr_array, cell_size: float) -> "Mascons":
        """The mascons, with cells that fill the rest of the Earth."""
        left = 1 - shares.sum(axis=0)
        rest = sparse.csr_array(cls.equal_area(cell_size).shares * np.where(left > 1e-9, left, 0))
        whole = sparse.csr_array(sparse.vstack([shares, rest[rest.sum(axis=1) > 0]]))
        whole.eliminate_zeros()
        return cls(whole, np.arange(whole.shape[0]))

    def split_at_coasts(self) -> "Mascons":
        """The layout in which each cell with a tenth or more of both land and sea is two mascons.

        The land keeps the cell's place in the order, and the sea goes to the end. Polygons stay whole.
        """
        mixed = (np.abs(self.land_share - 0.5) <= 0.5 - _SLIVER) & (np.arange(len(self)) >= len(self.names))
        sea = sparse.csr_array(self.shares * mixed[:, None] * ~pixels().land)
        shares = sparse.csr_array(sparse.vstack([self.shares - sea, sea[mixed]]))
        shares.eliminate_zeros()
        return Mascons(shares, np.r_[self.cell, self.cell[mixed]], self.names)

    def __len__(self) -> int:
        return len(self.cell)

    @functools.cached_property
    def area(self) -> Float[np.ndarray, " mascon"]:
        """The area of each mascon, in m^2."""
        return self.shares @ pixels().area

    @property
    def land_share(self) -> Float[np.ndarray, " mascon"]:
        """The share of each mascon's area that is land."""
        return self.shares @ (pixels().area * pixels().land) / self.area

    @property
    def on_land(self) -> Bool[np.ndarray, " mascon"]:
        """Whether each mascon is mostly land."""
        return self.land_share >= 0.5

    @property
    def centers(self) -> tuple[Float[np.ndarray, " mascon"], Float[np.ndarray, " mascon"]]:
        """The geodetic latitude and the longitude of each mascon's centroid, in degrees."""
        x, y, z = (self.shares @ (pixels().area[:, None] * pixels().direction)).T
        return np.degrees(np.arctan2(z, np.hypot(x, y))), np.degrees(np.arctan2(y, x))

    @functools.cached_property
    def owner(self) -> Int[np.ndarray, "latitude longitude"]:
        """The mascon with the greatest share of each pixel, from the south and from 180 degrees west."""
        entries, owner = self.shares.tocoo(), np.zeros(self.shares.shape[1], np.int32)
        ranked = np.lexsort((-entries.data, entries.col))
        columns, first = np.unique(entries.col[ranked], return_index=True)
        owner[columns] = entries.row[ranked[first]]
        return owner.reshape(len(pixels().latitude), -1)[::-1]

    def overlap(self, basins: Sequence[Basin]) -> Float[np.ndarray, "basin mascon"]:
        """The area that each basin has in each mascon, m^2. Times the heights, it gives the basins' volumes.

        That takes the water as uniform within each mascon. `estimate_mass` follows the outlines themselves.
        """
        return ((coverages(basins) * pixels().area) @ self.shares.T).toarray()


def _overlaps(borders: np.ndarray, pixel_borders: np.ndarray) -> Float[np.ndarray, "interval pixel"]:
    """The share of each pixel that lies in each interval, along one axis."""
    below = np.clip((borders[:, None] - pixel_borders[:-1]) / np.diff(pixel_borders), 0, 1)
    return np.diff(below, axis=0)
