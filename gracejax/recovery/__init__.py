"""Recipes for gravity fields from daily arcs of single satellites and pairs, and their results."""

from gracejax.recovery.accelerometer_terms import TermEstimate, term_estimates, with_accelerometer_term
from gracejax.recovery.differentiable import FieldEstimate, solve
from gracejax.recovery.driver import recover
from gracejax.recovery.preparation import daily_arc
from gracejax.recovery.problem import Inputs, LinearProblem, linear_problem
from gracejax.recovery.pure import estimate_field
from gracejax.recovery.solution import Solution
from gracejax.recovery.surface_forces import with_surface_forces
from gracejax.settings import RecoveryOptions

__all__ = [
    "FieldEstimate",
    "Inputs",
    "LinearProblem",
    "RecoveryOptions",
    "Solution",
    "TermEstimate",
    "daily_arc",
    "estimate_field",
    "linear_problem",
    "recover",
    "solve",
    "term_estimates",
    "with_accelerometer_term",
    "with_surface_forces",
]
