"""What the inversion expects of the water before it sees the data: a variance for each place and scale.

The heights are the sum of two parts. The fine part is independent from pixel to pixel, so it follows the coast;
on land its variance has a value for each box of 3 by 3 pixels. The sea has one, except where it holds far more than
that, as over a great earthquake. The smooth part is a sum of tents that end at the coast, each with its own
variance, and of a uniform ocean.
"""

import copy
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float
from scipy import ndimage, sparse
from scipy.linalg import get_blas_funcs
from scipy.spatial import KDTree

from gracejax.data.constants import EARTH_RADIUS
from gracejax.mass.loads import SPHERE_AREA, Loads
from gracejax.mass.pixels import COLUMNS, ROWS, pixels

_BOX = 3  # pixels along a side
_LAND_TENTS = (700e3, 2000e3)  # m from peak to peak
_SEA_TENTS = 1500e3
_SMOOTHING = 130e3  # m, the sigma of the Gaussian over which variances are pooled at degree 60
_WIDEST_SMOOTHING = 400e3
_OUTLINE_ZONE = 80e3  # m, the sigma of the Gaussian that blurs an outline
# The zone finds a twelfth of a narrow load on an outline. Any share of that load may lie inside, which makes a sigma
# of one over the root of 12 of it.
_OUTLINE_GAIN = 12 / np.sqrt(12)
# Blurring the estimate once more takes 0.4 times as much across an outline as the data's own blur took of a step there.
_STEP_GAIN = 1 / 0.4
_SEA_SMOOTHING = 1.3  # boxes
_FAR_MORE = 5.0  # times the sea's common variance
_SAMPLES_AT_ONCE = 64


class SignalVariances(NamedTuple):
    land: Float[np.ndarray, " box"]  # the densities of `Loads.write_covariance`
    sea: Float[np.ndarray, " place"]  # for all boxes of the Earth, row by row
    tents: Float[np.ndarray, " tent"]  # m^2


class RegionShapes(NamedTuple):
    """What the prior needs of some regions, whatever its variances."""

    shares: sparse.csr_array  # of each pixel (column) in each region (row)
    in_tents: Float[np.ndarray, "region tent"]  # the volume of a tent of height one
    zone: sparse.csr_array  # the weight of each box (column) in the zone about each outline (row)
    sides: sparse.csr_array  # the same, but positive inside and negative outside


class SignalPrior:
    """The boxes and tents, and the products of their covariance that the inversion needs."""

    def __init__(self, loads: Loads) -> None:
        self.loads = loads
        land = pixels().land
        row, column = np.divmod(np.flatnonzero(land), COLUMNS)
        self._boxes, self._box_of_pixel = np.unique(
            row // _BOX * (COLUMNS // _BOX) + column // _BOX, return_inverse=True
        )
        self._pixel_weights = sparse.csr_array(
            (loads.weight[land], (np.flatnonzero(land), self._box_of_pixel)), (len(land), len(self._boxes))
        )
        self._land_weight = self._pixel_weights.sum(axis=0)
        self._sea_weight = (
            (loads.weight * ~land).reshape(ROWS // _BOX, _BOX, -1, _BOX).sum(axis=(1, 3)).ravel()
        )
        centers = self._pixel_weights.T @ pixels().direction
        radius = min(_SMOOTHING * 60 / loads.index[1].max(), _WIDEST_SMOOTHING)
        self._pool_boxes = _smoother(centers, self._land_weight, radius)
        self._blur = _smoother(centers, self._land_weight, _OUTLINE_ZONE)

        families = [_tents(spacing, land) for spacing in _LAND_TENTS]
        pools = [
            _smoother(tents @ (loads.weight[:, None] * pixels().direction), np.ones(tents.shape[0]), spacing)
            for tents, spacing in zip(families, _LAND_TENTS, strict=True)
        ]
        sea = _tents(_SEA_TENTS, ~land)
        all_tents = sparse.csr_array(sparse.vstack([*families, sea, sparse.csr_array(1.0 * ~land[None])]))
        self._pool_tents = sparse.block_diag([*pools, np.ones((sea.shape[0],) * 2), np.ones((1, 1))], "csr")
        self._tent_on_land = np.arange(all_tents.shape[0]) < sum(each.shape[0] for each in families)
        spacings = np.repeat([*_LAND_TENTS, _SEA_TENTS], [each.shape[0] for each in (*families, sea)])
        self._tent_weight = np.r_[spacings**2 / SPHERE_AREA, 0.001]
        self.tent_design = loads.analyze(all_tents)
        self._tent_volumes = sparse.csr_array((all_tents * loads.weight).T)

    def of_some(self, kept: Bool[np.ndarray, " coefficient"]) -> "SignalPrior":
        """The same boxes and tents, for fewer coefficients."""
        some = copy.copy(self)
        some.loads = Loads(self.loads.index[:, kept], int(self.loads.index[1].max()))
        some.tent_design = self.tent_design[kept]
        return some

    def first_guess(self, power: Float[np.ndarray, " coefficient"]) -> SignalVariances:
        """From the mean squares of the coefficients: the tents explain the low degrees, and the fine part the least."""
        degree = self.loads.index[1]
        by_degree = np.array([power[degree == each].mean() for each in np.unique(degree[degree > 0])])
        tents = power[degree <= max(15, degree[1:].min())].mean() * np.where(self._tent_on_land, 1, 0.01)
        least = float(by_degree.min())
        sea = np.full(len(self._sea_weight), 0.01 * least)
        return SignalVariances(np.full(len(self._boxes), least), sea, tents / self._tent_weight)

    def _density(self, variances: SignalVariances) -> Float[np.ndarray, " pixel"]:
        density = variances.sea.reshape(ROWS // _BOX, -1).repeat(_BOX, axis=0).repeat(_BOX, axis=1).ravel()
        density[pixels().land] = variances.land[self._box_of_pixel]
        return density

    def write_covariance(
        self, variances: SignalVariances, out: Float[np.ndarray, "coefficient coefficient"]
    ) -> None:
        """Fill the lower triangle of a matrix in Fortran order with the covariance of the coefficients."""
        self.loads.write_covariance(self._density(variances), out)
        columns = np.multiply(self.tent_design, np.sqrt(variances.tents), dtype=out.dtype)
        get_blas_funcs("syrk", (out,))(1.0, columns.T, 1.0, out, trans=1, lower=1, overwrite_c=1)

    def _mean_squares(self, vectors: Float[np.ndarray, "coefficient sample"]) -> SignalVariances:
        """The mean square of the product of the vectors with the design of each box, the sea and each tent."""
        squares = np.zeros(len(self._sea_weight))
        for first in range(0, vectors.shape[1], _SAMPLES_AT_ONCE):
            values = self.loads.synthesize(vectors[:, first : first + _SAMPLES_AT_ONCE], _BOX)
            squares += np.einsum("rcs,rcs->rc", values, values).ravel() / vectors.shape[1]
        tents = np.mean((self.tent_design.astype(vectors.dtype).T @ vectors) ** 2, axis=1)
        return SignalVariances(squares[self._boxes], squares * self._sea_weight, tents)

    def adapted(
        self,
        variances: SignalVariances,
        found: Float[np.ndarray, "coefficient sample"],
        expected: Float[np.ndarray, "coefficient probe"],
        land_has_settled: bool,
    ) -> SignalVariances:
        """The squared estimates over their resolutions, both pooled among neighbors (MacKay 1992).

        `found` are the data times the inverse of their covariance, and `expected` the same for random data that
        have this covariance. Until the land has settled, the sea stays uniform, or it would take the coast's signal.
        """
        land, sea, tents = variances
        squares = self._mean_squares(found)
        resolution = self._mean_squares(expected)
        return SignalVariances(
            self._pool_boxes @ (land**2 * squares.land) / (self._pool_boxes @ (land * resolution.land)),
            self._adapted_sea(sea, squares.sea, resolution.sea, land_has_settled),
            self._pool_tents @ (tents**2 * squares.tents) / (self._pool_tents @ (tents * resolution.tents)),
        )

    @staticmethod
    def _adapted_sea(
        sea: Float[np.ndarray, " place"],
        squares: Float[np.ndarray, " place"],
        resolution: Float[np.ndarray, " place"],
        locally: bool,
    ) -> Float[np.ndarray, " place"]:
        def pooled(values: np.ndarray) -> np.ndarray:
            table = values.reshape(ROWS // _BOX, -1)
            return ndimage.gaussian_filter(table, _SEA_SMOOTHING, mode=("nearest", "wrap")).ravel()

        quiet = sea == sea.min()
        common = sea.min() * squares[quiet].sum() / resolution[quiet].sum()
        local = pooled(sea**2 * squares) / (pooled(sea * resolution) + 1e-300)
        return np.where(locally & (local > _FAR_MORE * common), local, common)

    def shapes(self, shares: sparse.csr_array) -> RegionShapes:
        covered = sparse.csr_array((shares @ self._pixel_weights) / self._land_weight)
        inside = covered @ self._blur.T
        zone = _OUTLINE_GAIN * (inside - inside**2)
        sides = _STEP_GAIN * (covered - covered @ self._pool_boxes.T)
        weighted = (sparse.csr_array(each * self._land_weight) for each in (zone, sides))
        return RegionShapes(shares, (shares @ self._tent_volumes).toarray(), *weighted)

    def of_regions(
        self, variances: SignalVariances, regions: RegionShapes
    ) -> tuple[Float[np.ndarray, "coefficient region"], Float[np.ndarray, " region"]]:
        """The covariance of each region's volume with the coefficients in the fine part, and its whole variance.

        Volumes are in units of the sphere's area times 1 m.
        """
        density = self._density(variances)
        shares, in_tents, *_ = regions
        covariance = self.loads.analyze(sparse.csr_array(shares * density))
        return covariance, shares**2 @ (density * self.loads.weight) + in_tents**2 @ variances.tents

    def fine_heights(
        self, variances: SignalVariances, solved: Float[np.ndarray, "coefficient sample"]
    ) -> tuple[Float[np.ndarray, "box sample"], Float[np.ndarray, "box sample"]]:
        """The estimate of the fine part in each box on land, and by how much it stands out from its surroundings.

        They show two errors that the prior does not describe, since each has one sign all along an outline. A peak
        on it, as round the rim of an ice sheet, may lie on either side. A slope across it may be a blurred step.
        """
        heights = np.hstack(
            [
                self.loads.synthesize(part, _BOX).reshape(-1, part.shape[1])[self._boxes]
                for part in np.array_split(solved, solved.shape[1] // _SAMPLES_AT_ONCE + 1, axis=1)
            ]
        )
        heights *= variances.land[:, None]
        return heights, heights - self._pool_boxes @ (self._pool_boxes @ (self._pool_boxes @ heights))


def _smoother(
    places: Float[np.ndarray, "place 3"], weight: Float[np.ndarray, " place"], radius: float
) -> sparse.csr_array:
    """The weighted mean under a Gaussian whose sigma is `radius` metres, about each of these directions."""
    tree = KDTree(EARTH_RADIUS / radius * places / np.linalg.norm(places, axis=1, keepdims=True))
    pairs = tree.sparse_distance_matrix(tree, 2.5, output_type="ndarray")
    kernel = sparse.csr_array((np.exp(-(pairs["v"] ** 2) / 2) * weight[pairs["j"]], (pairs["i"], pairs["j"])))
    return sparse.csr_array(kernel / kernel.sum(axis=1)[:, None])


def _tents(spacing: float, surface: np.ndarray) -> sparse.csr_array:
    """Functions on the pixels that are linear between peaks about `spacing` metres apart, and sum to `surface`."""
    rings = round(np.pi * EARTH_RADIUS / spacing)
    down = (np.arange(ROWS) + 0.5) / ROWS * rings
    around = (np.arange(COLUMNS) + 0.5) / COLUMNS
    parts = []
    for ring in range(rings + 1):
        count = max(round(2 * rings * np.sin(np.pi * ring / rings)), 1)
        offset = (around * count - np.arange(count)[:, None] + count / 2) % count - count / 2
        along = np.maximum(1 - np.abs(offset), 0) if count > 1 else np.ones((1, COLUMNS))
        across = np.maximum(1 - np.abs(down - ring), 0)
        parts.append(sparse.kron(sparse.csr_array(across[None]), sparse.csr_array(along), format="csr"))
    tents = sparse.csr_array(sparse.vstack(parts) * surface)
    tents.eliminate_zeros()
    # The fine part describes a tent that holds no more than a few small islands.
    return tents[tents @ pixels().area > 0.01 * spacing**2]
