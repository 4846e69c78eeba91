"""The destriping filter of Swenson and Wahr (2006), with the windows of Duan et al. (2009)."""

import functools

import numpy as np
from jaxtyping import Float

_FIRST_ORDER = 5


@functools.cache
def _remover(count: int, window: int) -> Float[np.ndarray, "count count"]:
    """Subtracts from each value the quadratic through the `window` values around it."""
    matrix = np.eye(count)
    for center in range(count):
        inside = np.clip(center - window // 2, 0, count - window) + np.arange(window)
        matrix[center, inside] -= np.linalg.pinv(np.vander(inside - center, 3))[-1]
    return matrix


def destripe(
    coefficients: Float[np.ndarray, "*month 2 degree order"],
) -> Float[np.ndarray, "*month 2 degree order"]:
    """From order 5 on, remove what varies smoothly over the even degrees, and over the odd ones."""
    result, size = np.array(coefficients), coefficients.shape[-1]
    for order in range(_FIRST_ORDER, size):
        window = max(int(30 * np.exp(-order / 10)) + 1, 5) | 1
        for first in (order, order + 1):
            if (count := len(range(first, size, 2))) >= 5:
                result[..., first::2, order] = (
                    result[..., first::2, order] @ _remover(count, min(window, count)).T
                )
    return result
