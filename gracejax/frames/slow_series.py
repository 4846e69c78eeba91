"""Costly functions of time that vary slowly: evaluate them at a few nodes and interpolate."""

from collections.abc import Callable

import numpy as np
from jaxtyping import Float

from gracejax.data.interpolation import lagrange

_SPACING = 600.0  # with six nodes, a semi-diurnal wave comes through to 2e-9 of its amplitude
_NODES = 6


def sample_slowly(
    function: Callable[[Float[np.ndarray, " node"]], Float[np.ndarray, "node *shape"]],
    offset: Float[np.ndarray, " epoch"],
) -> Float[np.ndarray, "epoch *shape"]:
    """`function` at each offset in seconds, interpolated where that saves evaluations."""
    cells = np.unique(np.floor(offset / _SPACING))
    nodes = np.unique(cells[:, None] + np.arange(-_NODES // 2, _NODES // 2 + 1)) * _SPACING
    if len(nodes) >= len(offset):
        return function(offset)
    return lagrange(nodes, function(nodes), offset, _NODES)
