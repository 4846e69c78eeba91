"""Orbits and their sensitivities."""

from gracejax.dynamics.propagation import Orbit, propagate
from gracejax.dynamics.sensitivities import sensitivity, state_transition

__all__ = ["Orbit", "propagate", "sensitivity", "state_transition"]
