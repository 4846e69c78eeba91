"""Force models: pure JAX functions of the satellite's state, with their parameters as pytree leaves."""

from gracejax.forces.dealiasing import Dealiasing
from gracejax.forces.force import Force, State
from gracejax.forces.ocean_tides import OceanTides
from gracejax.forces.pole_tides import OceanPoleTide, SolidPoleTide
from gracejax.forces.relativity import DeSitter, LenseThirring, Schwarzschild
from gracejax.forces.solid_tides import SolidTides
from gracejax.forces.standard import iers2010_forces
from gracejax.forces.static_gravity import StaticGravity
from gracejax.forces.third_body import ThirdBody
from gracejax.forces.time_variable_gravity import TimeVariableGravity

__all__ = [
    "DeSitter",
    "Dealiasing",
    "Force",
    "LenseThirring",
    "OceanPoleTide",
    "OceanTides",
    "Schwarzschild",
    "SolidPoleTide",
    "SolidTides",
    "State",
    "StaticGravity",
    "ThirdBody",
    "TimeVariableGravity",
    "iers2010_forces",
]
