"""What an arc's residuals tell of the noise models whose shapes are estimated."""

import functools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy.linalg import solve_triangular

from gracejax.arcs import grid
from gracejax.arcs.arc import Arc, Measurement
from gracejax.arcs.layout import ArcState, Layout
from gracejax.estimation.block import Reduced, Values
from gracejax.estimation.noise import Residuals

_DRAWS = 2


class NoiseKind(NamedTuple):
    """Measurements that agree in these share one estimate of their noise."""

    group: str
    step: int
    channels: int


def noise_kind(arc: Arc, measurement: Measurement) -> NoiseKind:
    return NoiseKind(measurement.sensor.group.name, arc.stride(measurement) * grid.STEP, measurement.channels)


def noise_statistics(
    arc: Arc,
    state: ArcState,
    layout: Layout,
    block: Reduced,
    variance: Float[Values, " group"],
    residuals: Sequence[np.ndarray],
    drawn: Callable[[np.ndarray, np.ndarray], Sequence[Values]],
) -> dict[NoiseKind, np.ndarray]:
    """From the `residuals` after a step, and the `variance` factors that it newly estimates.

    `drawn(white, own)` gives the residuals after a further step: a square root of the shared parameters'
    covariance times `white`, and `own`. The draws are seeded by the arc's start, so they stay the same from one
    iteration to the next, and the iteration can settle.
    """

    @functools.cache
    def draws() -> list[Sequence[Values]]:
        random, sizes = np.random.default_rng(abs(int(arc.start))), (block.design.shape[1], len(block.factor))
        whites = [[random.normal(size=size) for size in sizes] for _ in range(_DRAWS)]
        return [drawn(shared, solve_triangular(block.factor, own)) for shared, own in whites]

    def decorrelated(index: int, values: np.ndarray) -> np.ndarray:
        whitening = arc.measurements[index].whitening
        return values if whitening is None else np.einsum("eij,...ej->...ei", whitening, values)

    def responses(index: int) -> np.ndarray:
        return decorrelated(index, np.array([draw[index] for draw in draws()]) - residuals[index])

    statistics: dict[NoiseKind, np.ndarray] = {}
    for index, (key, measurement, noise) in enumerate(
        zip(arc.keys, arc.measurements, state.noises(arc), strict=True)
    ):
        if noise.is_estimated:
            kind, factors = (
                noise_kind(arc, measurement),
                np.stack([state.variance, variance])[:, layout.slices[key]],
            )
            found = Residuals(
                decorrelated(index, residuals[index]),
                np.asarray(state.weights[index]),
                kind.step,
                factors,
                functools.partial(responses, index),
            )
            statistics[kind] = statistics.get(kind, 0) + noise.statistics(found)
    return statistics
