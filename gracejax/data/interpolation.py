"""Local polynomial interpolation of tables and time series."""

import numpy as np
from jaxtyping import Float, Real


def lagrange(
    nodes: Real[np.ndarray, " node"],
    values: Float[np.ndarray, "node *shape"],
    points: Real[np.ndarray, " point"],
    count: int,
) -> Float[np.ndarray, "point *shape"]:
    """The polynomial through the `count` increasing `nodes` around each point; exact at a node."""
    count = min(count, len(nodes))
    after = np.searchsorted(nodes, points)
    nearest = np.minimum(after, len(nodes) - 1)
    result = values[nearest].astype(float)
    between = np.flatnonzero(nodes[nearest] != points)
    first = np.clip(after[between] - count // 2, 0, len(nodes) - count)
    stencil = nodes[first + np.arange(count)[:, None]]
    distance = points[between] - stencil
    # Differences from one node keep the round-off at the size of the variation, not of the value.
    base = result[between]
    change = np.zeros_like(base)
    for j in range(count):
        others = np.arange(count) != j
        weight = np.prod(distance[others] / (stencil[j] - stencil[others]), axis=0)
        change += weight.reshape(-1, *[1] * (values.ndim - 1)) * (values[first + j] - base)
    result[between] += change
    return result


def piecewise_linear(
    points: Real[np.ndarray, " point"],
    nodes: Real[np.ndarray, " node"],
    values: Float[np.ndarray, "node column"],
) -> Float[np.ndarray, "point column"]:
    """`np.interp` for each column: the end values hold beyond the nodes."""
    return np.stack([np.interp(points, nodes, column) for column in values.T], axis=-1)
