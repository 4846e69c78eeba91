"""The arcs whose noise has another spectrum than that of the rest.

A variance factor scales a whole spectrum, and most readings lie above the band of gravity. An arc that is noisy in that
band alone would keep most of its weight. So it gets a spectrum of its own, which is estimated from its residuals.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple, TypeVar

import numpy as np
from jaxtyping import Float

from gracejax.arcs.arc import Arc
from gracejax.arcs.estimated_noise import EstimatedSpectrum, band_levels, knots_for
from gracejax.arcs.layout import ArcState, Layout
from gracejax.estimation.noise import StationaryNoise, asd_of

Key = TypeVar("Key")
_LOWEST = 6e-4  # Hz; below, an arc's own parameters take up much of the noise
_ODD = 2.5  # times the usual power in a band
_SIGMAS = 5.0  # of the scatter of that power


class OwnSpectrum(EstimatedSpectrum):
    """The estimated spectrum of one arc alone."""


class BandLevels(NamedTuple):
    """The residuals of an arc's first measurement, band by band."""

    measurement: str
    """Its key. Only those of one key are compared."""
    step: int
    level: Float[np.ndarray, " knot"]
    """Their power over that which the noise model and the variance factors expect."""
    frequencies: Float[np.ndarray, " knot"]
    """The number of frequencies from which that is known."""
    noise: StationaryNoise


def levels_of(
    arc: Arc,
    state: ArcState,
    layout: Layout,
    variance: Float[np.ndarray, " group"],
    residuals: Sequence[np.ndarray],
) -> BandLevels | None:
    """The levels of the `residuals` after a step from `state`, if their noise is a stated spectrum on the grid."""
    measurement, noise = arc.measurements[0], state.noises(arc)[0]
    is_series = arc.stride(measurement) == 1 and measurement.channels == 1 and measurement.whitening is None
    if not (is_series and measurement.time is None and isinstance(noise, StationaryNoise)):
        return None
    if measurement.sensor.noise.is_estimated or isinstance(noise, OwnSpectrum):
        return None
    factors = np.asarray(variance)[layout.slices[arc.keys[0]]]
    level, count = band_levels(noise, residuals[0][:, 0], np.asarray(state.weights[0]), factors, arc.grid)
    return BandLevels(arc.keys[0], arc.grid.step, level, count, noise)


def odd_spectra(arcs: Mapping[Key, BandLevels]) -> dict[Key, OwnSpectrum]:
    """For each arc that has far more power in some band than most others, the spectrum to start its estimate from.

    What all arcs have, such as gravity that is not estimated, makes none of them odd.
    """
    spectra = {}
    for measurement in {each.measurement for each in arcs.values()}:
        alike = {
            key: each
            for key, each in arcs.items()
            if each.measurement == measurement and each.frequencies.all()
        }
        if len(alike) < 2:
            continue
        usual = np.maximum(
            np.quantile([each.level for each in alike.values()], 0.5, axis=0, method="lower"), 1
        )
        for key, each in alike.items():
            is_seen = knots_for(each.step) >= _LOWEST
            if (is_seen & (each.level / usual > _ODD + _SIGMAS / np.sqrt(each.frequencies))).any():
                level = np.where(is_seen, each.level, np.maximum(each.level, 1))
                asd = np.ravel(asd_of(each.noise, knots_for(each.step)))
                spectra[key] = OwnSpectrum((asd * np.sqrt(level))[None], each.step)
    return spectra
