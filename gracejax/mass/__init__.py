"""Mass change from a series of gravity fields: corrections, filters, basins and trends."""

from gracejax.mass.basins import Basin, basin_series
from gracejax.mass.filters import destripe
from gracejax.mass.series import DatedField, FieldSeries, Replacement
from gracejax.mass.trends import TrendFit, fit_trend

__all__ = [
    "Basin",
    "DatedField",
    "FieldSeries",
    "Replacement",
    "TrendFit",
    "basin_series",
    "destripe",
    "fit_trend",
]
