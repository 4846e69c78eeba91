"""Mass change from a series of gravity fields: corrections, filters, regions, mascons, trends and their errors."""

from gracejax.mass.basins import Basin
from gracejax.mass.filter_choice import suitable_filter
from gracejax.mass.filters import Filter, destripe
from gracejax.mass.grids import Grids
from gracejax.mass.mascon_fit import MasconSolution, estimate_mascons
from gracejax.mass.mascons import Mascons
from gracejax.mass.month_weights import MonthWeights
from gracejax.mass.regional import ErrorBudget, RegionalMass, estimate_mass
from gracejax.mass.series import DatedField, FieldSeries, Replacement
from gracejax.mass.trends import TrendFit, TrendModel, fit_trend
from gracejax.mass.uncertainty import FieldErrors
from gracejax.mass.water import WaterHeight

__all__ = [
    "Basin",
    "DatedField",
    "ErrorBudget",
    "FieldErrors",
    "FieldSeries",
    "Filter",
    "Grids",
    "MasconSolution",
    "Mascons",
    "MonthWeights",
    "RegionalMass",
    "Replacement",
    "TrendFit",
    "TrendModel",
    "WaterHeight",
    "destripe",
    "estimate_mascons",
    "estimate_mass",
    "fit_trend",
    "suitable_filter",
]
