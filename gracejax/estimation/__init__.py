"""Unknowns, noise models, least squares, variance components and robust weights. It knows no satellites."""

from gracejax.estimation.block import Block, Design
from gracejax.estimation.gauss_newton import Status
from gracejax.estimation.least_squares import Estimate, least_squares
from gracejax.estimation.noise import ColoredNoise, GaussMarkovNoise, Noise, WhiteNoise
from gracejax.estimation.unknown import Unknown, with_values
from gracejax.estimation.variance_components import VarianceGroup

__all__ = [
    "Block",
    "ColoredNoise",
    "Design",
    "Estimate",
    "GaussMarkovNoise",
    "Noise",
    "Status",
    "Unknown",
    "VarianceGroup",
    "WhiteNoise",
    "least_squares",
    "with_values",
]
