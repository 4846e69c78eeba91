"""The drainage basins of an ice sheet, taken out to the coast.

An ice sheet loses most at its rim, and the data cannot tell the rim from the bare land or the ice shelf beside it.
So the mass within the outline of the ice is poorly known, and the mass out to the coast is known well.
"""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Bool
from scipy import sparse
from scipy.spatial import KDTree

from gracejax.data.constants import EARTH_RADIUS
from gracejax.mass.basins import Basin, coverages
from gracejax.mass.pixels import pixels

# Basins make an ice sheet if each lies on its land, together they cover most of it, and the rest is a fringe.
_ON_ITS_LAND = 0.8
_LEAST_COVERED = 0.7
_FRINGE = 200e3  # m
_WITHIN_FRINGE = 0.8


def out_to_the_coast(
    basins: Sequence[Basin], shares: sparse.csr_array
) -> tuple[sparse.csr_array, Bool[np.ndarray, " basin"]]:
    """The `shares` of the pixels in each basin, and which basins have grown.

    Where basins make up the ice sheet of Greenland or Antarctica, the land that they leave goes to the nearest.
    """
    area = pixels().area
    outlines = np.array([basin.surface is None for basin in basins], bool)
    grown = np.zeros(len(basins), bool)
    for land in coverages([Basin.named("greenland"), Basin.named("antarctica")]).toarray():
        members = outlines & (shares @ (land * area) >= _ON_ITS_LAND * (shares @ area))
        covered = np.minimum(members @ shares, 1)
        (rest,) = np.nonzero(land - covered > 1e-9)
        if not len(rest) or np.minimum(covered, land) @ area < _LEAST_COVERED * land @ area:
            continue
        (held,) = np.nonzero(covered)
        distance, nearest = KDTree(pixels().direction[held]).query(pixels().direction[rest])
        left = (land - covered)[rest]
        if np.average(EARTH_RADIUS * distance < _FRINGE, weights=left * area[rest]) >= _WITHIN_FRINGE:
            handed = sparse.csr_array(
                (left / covered[held[nearest]], (held[nearest], rest)), (len(area),) * 2
            )
            shares = sparse.csr_array(shares + (shares * members[:, None]) @ handed)
            grown |= members
    return shares, grown
