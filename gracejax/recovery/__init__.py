"""Gravity field recovery from a pair of satellites, by variational equations over daily arcs."""

from gracejax.recovery.gauss_newton import recover
from gracejax.recovery.parameters import ArcParameter
from gracejax.recovery.solution import Solution
from gracejax.settings import RecoveryOptions

__all__ = ["ArcParameter", "RecoveryOptions", "Solution", "recover"]
