"""What an arc's residuals tell of the noise models whose shapes are estimated."""

import dataclasses
import functools
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from gracejax.arcs.arc import Arc, Measurement
from gracejax.arcs.estimated_noise import EstimatedSpectrum, knots_for
from gracejax.arcs.layout import ArcState, Layout
from gracejax.arcs.odd_spectra import OwnSpectrum
from gracejax.estimation.block import Values
from gracejax.estimation.noise import Noise, Residuals, StationaryNoise, WhiteNoise

_SHORTEST_SPARSE_STEP = 30  # s; denser positions keep their stated noise, as their whitening would be slow


class NoiseKind(NamedTuple):
    """Measurements that agree in these share one estimate of their noise."""

    group: str
    step: int
    """Zero for readings at their own epochs, whose noise is never estimated."""
    channels: int
    stated: str
    """The class of the sensor's noise, or of the spectrum that an arc has of its own."""


def noise_kind(arc: Arc, measurement: Measurement, noise: Noise | None = None) -> NoiseKind:
    """The kind of a measurement whose current noise, if that is not its sensor's, is `noise`."""
    stated = noise if isinstance(noise, OwnSpectrum) else measurement.sensor.noise
    step = arc.stride(measurement) * arc.grid.step if measurement.time is None else 0
    return NoiseKind(measurement.sensor.group.name, step, measurement.channels, type(stated).__name__)


def stated_shape(arc: Arc) -> dict[NoiseKind, Noise]:
    """The stated noise of the arc's first measurement as a spectrum whose shape can be estimated, if it can be one."""
    if not arc.measurements or arc.measurements[0].time is not None:
        return {}
    measurement = arc.measurements[0]
    noise, kind = measurement.sensor.noise, noise_kind(arc, measurement)
    if noise.is_estimated or arc.grid.step < kind.step < _SHORTEST_SPARSE_STEP:
        return {}
    if isinstance(noise, StationaryNoise):
        return {kind: EstimatedSpectrum(np.ones((kind.channels, len(knots_for(kind.step)))), kind.step)}
    if (
        isinstance(noise, WhiteNoise)
        and not noise.sigma.ndim
        and (kind.channels == 1 or kind.step > arc.grid.step)
    ):
        floor = float(noise.sigma * np.sqrt(measurement.sensor.group.least)) * (kind.step > arc.grid.step)
        return {kind: EstimatedSpectrum.white(float(noise.sigma), kind.step, kind.channels, floor)}
    return {}


def current_noise(arc: Arc, estimates: Mapping[NoiseKind, Noise]) -> tuple[Noise | None, ...]:
    """For each measurement, the noise that these `estimates` put in the place of its sensor's, if any."""

    def of(measurement: Measurement) -> Noise | None:
        stated, estimate = measurement.sensor.noise, estimates.get(noise_kind(arc, measurement))
        if (
            isinstance(stated, StationaryNoise)
            and isinstance(estimate, EstimatedSpectrum)
            and not stated.is_estimated
        ):
            return dataclasses.replace(estimate, stated=stated)
        return estimate

    return tuple(map(of, arc.measurements))


def noise_statistics(
    arc: Arc,
    state: ArcState,
    layout: Layout,
    variance: Float[Values, " group"],
    residuals: Sequence[np.ndarray],
    draws: Sequence[Sequence[Values]],
) -> dict[NoiseKind, np.ndarray]:
    """From the `residuals` after a step, and the `variance` factors that it newly estimates.

    Each of the `draws` holds the residuals after a further step, which is drawn from the parameters' covariance.
    """

    def decorrelated(index: int, values: np.ndarray) -> np.ndarray:
        whitening = arc.measurements[index].whitening
        return values if whitening is None else np.einsum("eij,...ej->...ei", whitening, values)

    def responses(index: int) -> np.ndarray:
        return decorrelated(index, np.array([draw[index] for draw in draws]) - residuals[index])

    statistics: dict[NoiseKind, np.ndarray] = {}
    for index, (key, measurement, noise) in enumerate(
        zip(arc.keys, arc.measurements, state.noises(arc), strict=True)
    ):
        if noise.is_estimated:
            kind = noise_kind(arc, measurement, noise)
            factors = np.stack([state.variance, variance])[:, layout.slices[key]]
            found = Residuals(
                decorrelated(index, residuals[index]),
                np.asarray(state.weights[index]),
                kind.step,
                arc.grid.segment // arc.stride(measurement),
                factors,
                functools.partial(responses, index),
            )
            statistics[kind] = statistics.get(kind, 0) + noise.statistics(found)
    return statistics
