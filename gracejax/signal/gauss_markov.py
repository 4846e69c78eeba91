"""Errors whose correlation falls exponentially with time."""

import numpy as np
from jaxtyping import Float


def _memory(time: Float[np.ndarray, " epoch"], correlation_time: float) -> Float[np.ndarray, " _step"]:
    """The correlation between each epoch and the next."""
    return np.exp(-np.diff(time) / max(correlation_time, 1e-9))


def decorrelated(
    rows: Float[np.ndarray, "epoch ..."], time: Float[np.ndarray, " epoch"], correlation_time: float
) -> Float[np.ndarray, "epoch ..."]:
    """Rows whose errors are independent and keep their sigma, at any increasing times."""
    memory = _memory(time, correlation_time).reshape(-1, *[1] * (rows.ndim - 1))
    white = np.array(rows, float)
    white[1:] -= memory * rows[:-1]
    white[1:] /= np.sqrt(1 - memory**2)
    return white


def variance_of_sums(
    time: Float[np.ndarray, " epoch"], weights: Float[np.ndarray, "term epoch"], correlation_time: float
) -> Float[np.ndarray, " term"]:
    """The variance of each weighted sum of such errors of variance one."""
    order = np.argsort(time)
    memory = np.r_[0, _memory(time[order], correlation_time)]
    earlier = np.zeros(len(weights))
    variance = np.zeros(len(weights))
    for kept, weight in zip(memory, weights.T[order], strict=True):
        variance += weight * (weight + 2 * kept * earlier)
        earlier = kept * earlier + weight
    return variance
