"""Gravity field recovery from a pair of satellites, by variational equations over daily arcs."""

from gracejax.recovery.differentiable import FieldEstimate, solve
from gracejax.recovery.driver import recover
from gracejax.recovery.parameters import ArcParameter
from gracejax.recovery.problem import Inputs, LinearProblem, linear_problem
from gracejax.recovery.solution import Solution
from gracejax.recovery.surface_forces import with_surface_forces
from gracejax.settings import RecoveryOptions

__all__ = [
    "FieldEstimate",
    "Inputs",
    "LinearProblem",
    "linear_problem",
    "solve",
    "with_surface_forces",
    "ArcParameter",
    "RecoveryOptions",
    "Solution",
    "recover",
]
