"""Range accelerations, as the time derivative of a densely sampled measurement."""

import numpy as np
from jaxtyping import Float
from scipy.ndimage import minimum_filter1d

from gracejax.signal import stencils


def differentiated(
    values: Float[np.ndarray, " step"], weight: Float[np.ndarray, " step"], step: int
) -> tuple[Float[np.ndarray, " step"], Float[np.ndarray, " step"]]:
    """The derivative, and its weights: each is the least of those that enter it."""
    least = minimum_filter1d(weight, len(stencils.DERIVATIVE), mode="constant")
    return np.correlate(values, stencils.DERIVATIVE / step, "same"), least


def differentiated_covariance(
    covariance: Float[np.ndarray, " lag"], lags: int, step: int
) -> Float[np.ndarray, " lags"]:
    """The derivative's autocovariance at the first `lags` lags, from that of the values, taken as zero beyond its
    end.
    """
    reach = len(stencils.DERIVATIVE) - 1
    padded = np.pad(covariance, (0, lags + reach))[np.abs(np.arange(-reach, lags + reach))]
    difference = stencils.DERIVATIVE / step
    return np.convolve(padded, np.correlate(difference, difference, "full"), "valid")
