"""The one adjustment: arcs of satellites with their measurements, their equations, and two ways to solve them."""

from gracejax.arcs.adjustment import adjust
from gracejax.arcs.analysis import analyze
from gracejax.arcs.arc import Arc, Measurement, Satellite, arc_environment
from gracejax.arcs.arc_fit import ArcFit, Estimated
from gracejax.arcs.formal_errors import Analysis
from gracejax.arcs.results import Adjustment
from gracejax.arcs.simulation import simulate
from gracejax.runtime.batches import stack

__all__ = [
    "Adjustment",
    "Analysis",
    "Arc",
    "ArcFit",
    "Estimated",
    "Measurement",
    "Satellite",
    "adjust",
    "analyze",
    "arc_environment",
    "simulate",
    "stack",
]
