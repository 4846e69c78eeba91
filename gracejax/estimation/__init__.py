"""Least squares with elimination, variance components and robust weights. It knows no satellites."""

from gracejax.estimation.block import Block, Design
from gracejax.estimation.least_squares import Estimate, least_squares
from gracejax.estimation.robust import huber_weights, modified_huber_weights
from gracejax.estimation.streaming import streamed_least_squares

__all__ = [
    "Block",
    "Design",
    "Estimate",
    "huber_weights",
    "least_squares",
    "modified_huber_weights",
    "streamed_least_squares",
]
