"""Local polynomial interpolation of tables and time series."""

import numpy as np
from jaxtyping import Float, Real

from gracejax.runtime.tracing import Traceable, array_module, as_values, with_rows


def lagrange(
    nodes: Real[np.ndarray, " node"],
    values: Float[Traceable, "node *shape"],
    points: Real[np.ndarray, " point"],
    count: int,
) -> Float[Traceable, "point *shape"]:
    """The polynomial through the `count` increasing `nodes` around each point; exact at a node."""
    count = min(count, len(nodes))
    after = np.searchsorted(nodes, points)
    nearest = np.minimum(after, len(nodes) - 1)
    values = as_values(values)
    result = values[nearest]
    between = np.flatnonzero(nodes[nearest] != points)
    if not len(between):
        return result
    first = np.clip(after[between] - count // 2, 0, len(nodes) - count)
    stencil = nodes[first + np.arange(count)[:, None]]
    distance = points[between] - stencil
    # Differences from one node keep the round-off at the size of the variation, not of the value.
    base = result[between]
    change = np.zeros(base.shape)
    for j in range(count):
        others = np.arange(count) != j
        weight = np.prod(distance[others] / (stencil[j] - stencil[others]), axis=0)
        change = change + weight.reshape(-1, *[1] * (values.ndim - 1)) * (values[first + j] - base)
    return with_rows(result, between, base + change)


def piecewise_linear(
    points: Real[np.ndarray, " point"],
    nodes: Real[np.ndarray, " node"],
    values: Float[Traceable, "node column"],
) -> Float[Traceable, "point column"]:
    """`np.interp` for each column: the end values hold beyond the nodes."""
    arrays = array_module(values)
    return arrays.stack([arrays.interp(points, nodes, column) for column in values.T], axis=-1)
