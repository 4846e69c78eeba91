"""Orbits and their sensitivities; formations and repeat orbits; attitude dynamics."""

from gracejax.dynamics import attitude
from gracejax.dynamics.pair import Pair, bender_constellation
from gracejax.dynamics.propagation import Orbit, propagate
from gracejax.dynamics.repeat_orbits import repeat_altitude, repeat_orbits
from gracejax.dynamics.sensitivities import sensitivity, state_transition

__all__ = [
    "Orbit",
    "Pair",
    "attitude",
    "bender_constellation",
    "propagate",
    "repeat_altitude",
    "repeat_orbits",
    "sensitivity",
    "state_transition",
]
