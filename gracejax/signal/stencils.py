"""Weights that integrate or interpolate evenly spaced samples.

A stencil of `2 * half` taps serves the step from sample 0 to sample 1, from samples `1 - half` to `half`.
"""

import functools
import math
from fractions import Fraction

import numpy as np
from jaxtyping import Float

POLYNOMIAL_HALF = 4
BAND_LIMITED_HALF = 16
BAND = 0.77  # of the Nyquist frequency, up to which the band-limited stencils hold


def _polynomial_stencil(moments: list[Fraction]) -> Float[np.ndarray, " tap"]:
    """The weights of a linear functional that takes x^k to `moments[k]`, in exact arithmetic."""
    nodes = range(1 - POLYNOMIAL_HALF, POLYNOMIAL_HALF + 1)
    weights = []
    for node in nodes:
        others = [other for other in nodes if other != node]
        powers = np.poly(others)[::-1].round().astype(int).tolist()
        total = sum(power * moment for power, moment in zip(powers, moments, strict=True))
        weights.append(float(total / math.prod(node - other for other in others)))
    return np.array(weights)


_POWERS = range(2 * POLYNOMIAL_HALF)
INTEGRAL = _polynomial_stencil([Fraction(1, k + 1) for k in _POWERS])
DOUBLE_INTEGRAL = _polynomial_stencil([Fraction(1, (k + 1) * (k + 2)) for k in _POWERS])
MIDPOINT = _polynomial_stencil([Fraction(1, 2**k) for k in _POWERS])
SLOPE = _polynomial_stencil([Fraction(2 * k, 2**k) for k in _POWERS])  # in the middle of the step
# The derivative at the middle one of nine samples, to order 8.
DERIVATIVE = np.array([3, -32, 168, -672, 0, 672, -168, 32, -3]) / 840
# From the first eight samples, the three before them.
EXTRAPOLATION = np.stack([_polynomial_stencil([Fraction(x) ** k for k in _POWERS]) for x in (-6, -5, -4)])


@functools.cache
def band_limited(
    stride: int, step: float, half: int = BAND_LIMITED_HALF
) -> tuple[Float[np.ndarray, " tap"], Float[np.ndarray, "stride tap"]]:
    """Weights for the integral over a step of `step` seconds, and for values at `stride` points within it.

    They are least-squares fits over the band, weighted towards zero frequency because sensitivities grow
    secularly. With a smaller `half` they are less exact, and have zeros at both ends.
    """
    angle = np.linspace(1e-9, BAND * np.pi, 1500)
    weight = 1 / (1 + (angle / (2 * np.pi * step) / 4e-4) ** 2) + 1e-4
    response = np.exp(1j * np.outer(angle, np.arange(1 - half, half + 1)))
    integral = np.exp(0.5j * angle) * np.sinc(angle / (2 * np.pi))
    wanted = np.c_[integral, np.exp(1j * np.outer(angle, np.arange(stride) / stride))]
    left, right = (np.vstack([(weight * m.T).T.real, (weight * m.T).T.imag]) for m in (response, wanted))
    taps = np.linalg.lstsq(left, right, rcond=None)[0].T
    taps = np.pad(taps / taps.sum(axis=1, keepdims=True), ((0, 0), (BAND_LIMITED_HALF - half,) * 2))
    return taps[0], taps[1:]
