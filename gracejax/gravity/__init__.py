"""Spherical-harmonic gravity fields: coefficients, synthesis, degree amplitudes and water height."""

from gracejax.gravity.field import GravityField, bundled_field
from gracejax.gravity.numbering import Numbering
from gracejax.gravity.surface import degree_amplitudes, water_height
from gracejax.gravity.time_variable import TimeVariableField

__all__ = [
    "GravityField",
    "Numbering",
    "TimeVariableField",
    "bundled_field",
    "degree_amplitudes",
    "water_height",
]
