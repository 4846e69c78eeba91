"""Satellite gravimetry in JAX: gravity fields, mass change, instrument calibration and mission design.

Importing this package switches JAX to 64 bits. Its subpackages load when they are first used.
"""

import os
import sys

from gracejax._lazy import lazy_attributes
from gracejax.errors import DataWarning, InputError, UndeterminedError

__version__ = "0.1.0"

if "jax" in sys.modules:
    sys.modules["jax"].config.update("jax_enable_x64", True)
else:
    os.environ["JAX_ENABLE_X64"] = "1"

_PACKAGES = (
    "arcs",
    "calibration",
    "commands",
    "design",
    "dynamics",
    "estimation",
    "forces",
    "frames",
    "gravity",
    "io",
    "mass",
    "preprocessing",
    "recovery",
    "sensors",
    "signal",
    "simulation",
    "thermosphere",
)
_HOMES = {
    "Arc": "arcs",
    "GravityField": "gravity",
    "Satellite": "arcs",
    "Sensor": "sensors",
    "Unknown": "estimation",
    "adjust": "arcs",
    "propagate": "dynamics",
    "read_gravity_field": "io",
    "read_level1": "io",
    **{package: package for package in _PACKAGES},
}
__getattr__ = lazy_attributes(__name__, _HOMES)
__all__ = ["DataWarning", "InputError", "UndeterminedError", *_HOMES]
