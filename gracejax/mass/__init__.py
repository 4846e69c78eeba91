"""Mass change from a series of gravity fields: corrections, filters, basins, mascons, trends and their errors."""

from gracejax.mass.basins import Basin, basin_series
from gracejax.mass.filters import Filter, destripe
from gracejax.mass.grids import Grids
from gracejax.mass.mascon_fit import MasconSolution, estimate_mascons
from gracejax.mass.mascons import Mascons
from gracejax.mass.series import DatedField, FieldSeries, Replacement
from gracejax.mass.trends import TrendFit, fit_trend, propagated_trend_sigma
from gracejax.mass.uncertainty import FieldErrors
from gracejax.mass.water import WaterHeight

__all__ = [
    "Basin",
    "DatedField",
    "FieldErrors",
    "FieldSeries",
    "Filter",
    "Grids",
    "MasconSolution",
    "Mascons",
    "Replacement",
    "TrendFit",
    "WaterHeight",
    "basin_series",
    "destripe",
    "estimate_mascons",
    "fit_trend",
    "propagated_trend_sigma",
]
