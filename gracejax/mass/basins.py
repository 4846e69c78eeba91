"""Regions of the Earth, and the share of each pixel that they cover."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
import shapely
from jaxtyping import Float, Int
from scipy import sparse

from gracejax.errors import InputError
from gracejax.mass.pixels import COLUMNS, ROWS, pixels

Ring = Float[np.ndarray, "_vertex 2"]
Surface = Literal["land", "sea"]

_PIXEL = 180 / ROWS  # degrees
_SAMPLES = 8  # along each side of a pixel that an outline crosses
_GLOBE = [(-180, -90), (180, -90), (180, 90), (-180, 90)]
_SOUTH_OF_60 = [(-180, -90), (180, -90), (180, -60), (-180, -60)]
# Through open water and along Nares Strait.
_ROUND_GREENLAND = [
    *[(-45, 58), (-56, 62), (-58.5, 67), (-65, 72), (-75, 76), (-74.2, 78.4), (-70, 79.6), (-67.5, 80.6)],
    *[(-63.5, 81.4), (-60, 82.1), (-57, 83), (-50, 84.5), (-8, 84.5), (-10, 74), (-22, 68.2), (-32, 65), (-40, 58)],
]  # fmt: skip
_NAMED: dict[str, tuple[Sequence[tuple[float, float]], Surface]] = {
    "greenland": (_ROUND_GREENLAND, "land"),
    "antarctica": (_SOUTH_OF_60, "land"),
    "ocean": (_GLOBE, "sea"),
    "land": (_GLOBE, "land"),
}


@dataclass(frozen=True)
class Basin:
    """A named region of the Earth. `io.read_basins` makes them from files, and `named` has four without one.

    Each of its `polygons` is a list of rings, an outline and then its holes. A ring has a row of longitude and
    geodetic latitude in degrees for each vertex, and its edges are straight in those coordinates.
    """

    name: str
    polygons: Sequence[Sequence[Ring]]
    surface: Surface | None = None
    """If given, only the land or only the sea within the polygons counts."""

    @classmethod
    def named(cls, name: str) -> "Basin":
        """All the land of "greenland" or "antarctica", with their islands, or the whole "ocean" or "land"."""
        if name not in _NAMED:
            raise InputError(f"There is no region {name!r}. Give one of {', '.join(_NAMED)}.")
        outline, surface = _NAMED[name]
        return cls(name, [[np.array(outline, float)]], surface)

    def coverage(self) -> Float[np.ndarray, "latitude longitude"]:
        """The share of each half-degree pixel that lies in the basin, from the north and from 180 degrees west."""
        return coverages([self]).toarray().reshape(ROWS, COLUMNS)

    def geometry(self) -> shapely.Geometry:
        """The polygons as one shapely geometry, between 180 degrees west and east."""
        parts = [
            shapely.difference(_enclosed(outline), shapely.union_all([*map(_enclosed, holes)]))
            if holes
            else _enclosed(outline)
            for outline, *holes in self.polygons
        ]
        together = shapely.multipolygons(shapely.get_parts(parts))
        return together if together.is_valid else shapely.union_all(parts)


def turns_at_date_line(ring: Ring) -> Int[np.ndarray, " edge"]:
    """The whole turns to add to the longitude along each edge of a ring, of which the last closes it.

    An edge is straight in longitude and latitude (RFC 7946), however long. But many outlines jump from one side
    of the date line to the other. Edges of over half a turn are such jumps if each goes on where its neighbors
    lead: the short way round is at most twice as far as the ring's other steps, and the edge does not lie between
    two meridians, as the side of a box does.
    """
    step = np.roll(ring[:, 0], -1) - ring[:, 0]
    turns = -np.round(step / 360).astype(int)
    moves = np.flatnonzero((np.roll(ring, -1, axis=0) != ring).any(axis=1))
    along_meridian = np.abs(step[moves]) < 1e-9
    between_meridians = np.roll(along_meridian, 1) & np.roll(along_meridian, -1)
    near = np.abs(step + 360 * turns) <= 2 * np.abs(step[turns == 0]).max(initial=0)
    jumps = turns != 0
    if not jumps.any() or (near[jumps].all() and not between_meridians[jumps[moves]].all()):
        return turns
    is_simple = len(moves) > 2 and shapely.LinearRing(ring).is_simple
    return 0 * turns if is_simple else turns


def _enclosed(ring: Ring) -> shapely.Geometry:
    """What a ring encloses. One that goes round the Earth's axis encloses the nearer pole."""
    if len(ring) < 3:
        return shapely.Polygon()
    turns = np.r_[0, np.cumsum(turns_at_date_line(ring))]
    longitude = np.r_[ring[:, 0], ring[0, 0]] + 360 * turns
    latitude = np.r_[ring[:, 1], ring[0, 1]]
    if turns[-1]:
        pole = np.copysign(90, turns[-1] * np.trapezoid(np.sin(np.radians(latitude)), longitude))
        longitude = np.r_[longitude, longitude[-1], longitude[0]]
        latitude = np.r_[latitude, pole, pole]
    polygon = shapely.Polygon(np.c_[longitude, latitude])
    if not polygon.is_valid:
        polygon = shapely.make_valid(polygon, method="structure", keep_collapsed=False)
    if np.abs(longitude).max() <= 180:
        return polygon
    first, last = np.round(np.array([longitude.min(), longitude.max()]) / 360).astype(int)
    shifted = [
        shapely.transform(polygon, lambda points, turn=turn: points - [360 * turn, 0])
        for turn in range(first, last + 1)
    ]
    pieces = shapely.get_parts(shapely.intersection(shapely.make_valid(shifted), shapely.Polygon(_GLOBE)))
    return shapely.union_all(pieces[shapely.area(pieces) > 0])


def _pixel_of(longitude: np.ndarray, latitude: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    row = np.clip((90 - latitude) // _PIXEL, 0, ROWS - 1)
    column = np.clip((longitude + 180) // _PIXEL, 0, COLUMNS - 1)
    return row.astype(int), column.astype(int)


def _shares(basin: Basin) -> sparse.csr_array:
    """One row of `coverages`. A pixel goes by its center, unless the outline crosses it."""
    geometry = basin.geometry()
    if geometry.is_empty:
        return sparse.csr_array((1, ROWS * COLUMNS))
    shapely.prepare(geometry)
    west, south, east, north = geometry.bounds
    (top, bottom), (left, right) = _pixel_of(np.array([west, east]), np.array([north, south]))
    row, column = (each.ravel() for each in np.mgrid[top : bottom + 1, left : right + 1])
    pixel = row * COLUMNS + column

    def inside(chosen: np.ndarray | slice, offsets: np.ndarray) -> np.ndarray:
        longitude = _PIXEL * (column[chosen, None, None] + offsets) - 180
        latitude = 90 - _PIXEL * (row[chosen, None, None] + offsets[:, None])
        return shapely.contains_xy(geometry, longitude, latitude).mean(axis=(1, 2))

    share = inside(slice(None), np.array([0.5]))
    outline = shapely.get_coordinates(shapely.segmentize(geometry.boundary, _PIXEL / _SAMPLES))
    crossed = np.flatnonzero(np.isin(pixel, np.ravel_multi_index(_pixel_of(*outline.T), (ROWS, COLUMNS))))
    for part in np.array_split(crossed, len(crossed) // 4096 + 1):
        share[part] = inside(part, (np.arange(_SAMPLES) + 0.5) / _SAMPLES)
    if basin.surface:
        share *= pixels().land[pixel] == (basin.surface == "land")
    return sparse.csr_array(
        (share[share > 0], pixel[share > 0], [0, np.count_nonzero(share)]), (1, ROWS * COLUMNS)
    )


def coverages(basins: Sequence[Basin]) -> sparse.csr_array:
    """The share of each pixel (column) that lies in each basin (row). A basin that covers none is an error."""
    rows = [_shares(basin) for basin in basins]
    for basin, row in zip(basins, rows, strict=True):
        if not row.nnz:
            raise InputError(
                f"Basin {basin.name!r} encloses no area, or is under about 7 km across. Give regions of some "
                "100 km or more."
            )
    return sparse.csr_array(sparse.vstack(rows)) if rows else sparse.csr_array((0, ROWS * COLUMNS))
