"""The noise of a series of fields, as the open ocean shows it."""

import numpy as np
from jaxtyping import Float

from gracejax.mass.filters import Filter
from gracejax.mass.series import FieldSeries
from gracejax.mass.trends import TrendModel
from gracejax.mass.water import WaterHeight, open_ocean

HALF_WIDTH = 400e3
"""The radius in m of the Gaussian under which the noise is measured."""
_REWEIGHTINGS = 3


def ocean_noise(series: FieldSeries) -> Float[np.ndarray, " month"] | None:
    """The RMS of each field's water height over the open ocean in m, or None for a single field.

    The height is taken about a fit of a trend and seasons, or about the mean if the series is too short for that.
    It leaves out C20, which users replace, and the degrees below it.
    """
    count = len(series.names)
    if count < 2 or series.max_degree < 2:
        return None
    changes = series.coefficients - series.coefficients.mean(axis=0)
    changes[:, 0, 2, 0] = 0
    area = open_ocean()
    heights = WaterHeight(series.max_degree, Filter(HALF_WIDTH, min_degree=2)).maps(changes)[:, area > 0]
    products = heights * (area[area > 0] / area.sum()) @ heights.T

    model = TrendModel()
    design = np.ones((count, 1))
    if series.time is not None and model.can_fit(series.time):
        design = model.design(series.time)
    sigma = np.ones(count)
    for _ in range(_REWEIGHTINGS):  # so that a bad month does not show in the others
        remover = np.eye(count) - design @ np.linalg.pinv(design / sigma[:, None]) / sigma
        squares = np.sum(remover @ products * remover, axis=1)
        noise = np.sqrt(np.maximum(squares, 0) / np.maximum(np.diag(remover), 1e-6))
        if not np.median(noise):
            break
        sigma = np.maximum(noise / np.median(noise), 1)
    return noise
