"""ACW1B: weighted 1 Hz accelerations with their variances and covariance band."""

from pathlib import Path

import numpy as np

from gracejax.frames import iso_time
from gracejax.io.instruments.observations import WEIGHTED_PRODUCT, WEIGHTED_VARIANCE
from gracejax.io.level1.archive import write_products
from gracejax.io.level1.layouts import LINEAR
from gracejax.io.level1.products import satellite_column
from gracejax.io.level1.table import Level1
from gracejax.io.tables import write_numbers
from gracejax.thermosphere import Weighted

COVARIANCE = ("covariance_x", "covariance_y", "covariance_z")


def write_weighted(folder: Path, satellite: str, weighted: Weighted) -> None:
    """Write a day as HDF5, which `read_level1` opens, and also as CSV without the band of covariances."""
    series, date = weighted.values, iso_time(weighted.values.start)[:10]
    time = {"gps_time": series.start + series.offset.astype(np.int64)}
    numbers = dict(zip(LINEAR + WEIGHTED_VARIANCE, np.c_[series.values, weighted.variance].T, strict=True))
    band = dict(zip(COVARIANCE, weighted.covariance.astype(np.float32).swapaxes(0, 1), strict=True))
    table = Level1(
        WEIGHTED_PRODUCT,
        time | {satellite_column(satellite): np.full(len(series), satellite)} | numbers | band,
    )
    write_products(folder / f"weighted_1B_{date}_{satellite}.h5", [table])
    write_numbers(folder / f"{WEIGHTED_PRODUCT}_{date}_{satellite}.csv", time | numbers, 12)
