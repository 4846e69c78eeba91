"""Errors whose correlation falls exponentially with time."""

import numpy as np
from jaxtyping import Float


def decorrelated(
    rows: Float[np.ndarray, "epoch ..."], time: Float[np.ndarray, " epoch"], correlation_time: float
) -> Float[np.ndarray, "epoch ..."]:
    """Rows whose errors are independent and keep their sigma, at any increasing times."""
    memory = np.exp(-np.diff(time) / max(correlation_time, 1e-9)).reshape(-1, *[1] * (rows.ndim - 1))
    white = np.array(rows, float)
    white[1:] -= memory * rows[:-1]
    white[1:] /= np.sqrt(1 - memory**2)
    return white
