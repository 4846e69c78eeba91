"""Whether the residuals of all arcs depart from their stated spectra, as errors of the models make them do."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from gracejax.arcs.estimated_noise import knots_for
from gracejax.arcs.noise_estimation import NoiseKind
from gracejax.arcs.reweighting import SETTLED

_SHOWN = 0.15  # log ratio of the power in a band, beyond chance, from which on it counts
_BY_CHANCE = 5.0  # standard deviations of a band's power
_BY_CHANCE_TOGETHER = 4.0  # the same for two neighboring bands, whose whole excess counts beyond it
_LEAST_REDUNDANCY = 0.3  # of a band; where the parameters absorb more of the noise, the residuals tell little
_PER_DEGREE = 1.3e-4  # Hz; three quarters of a revolution's frequency, as a degree also reaches below its own
_DOMINANT = 0.7  # log ratio


class Misfit(NamedTuple):
    """The log ratios of the residuals' power to the expected one, less what chance explains, in all bands."""

    frequency: Float[np.ndarray, " band"]
    departure: Float[np.ndarray, " band"]

    @classmethod
    def of(cls, statistics: Mapping[NoiseKind, Float[np.ndarray, "3 _channel _knot"]]) -> "Misfit":
        """From the `EstimatedSpectrum.statistics` of each kind of measurement, summed over the arcs."""
        frequencies = [np.tile(knots_for(kind.step), kind.channels) for kind in statistics]
        departures = [_departure(*each).ravel() for each in statistics.values()]
        return cls(np.concatenate([np.zeros(0), *frequencies]), np.concatenate([np.zeros(0), *departures]))

    def shows_errors(self, change: float) -> bool:
        """Whether a band is off by more than the `change` that the log variance factors still make.

        Until they have settled only an excess counts, since outliers begin by making them far too large.
        """
        departure = np.abs(self.departure) if change < SETTLED else self.departure
        return bool(departure.max(initial=0) > _SHOWN + change)

    def may_be_field_above(self, degree: int) -> bool:
        """Whether a static field above that degree could be the cause. It shows most in its own band."""
        is_high = self.frequency >= _PER_DEGREE * degree
        high, low = (self.departure[bands].max(initial=0) for bands in (is_high, ~is_high))
        return bool(high > max(low - _DOMINANT, _SHOWN / 2))


def _departure(
    squares: Float[np.ndarray, "channel knot"],
    absorbed: Float[np.ndarray, "channel knot"],
    count: Float[np.ndarray, "channel knot"],
) -> Float[np.ndarray, "channel knot"]:
    is_seen = count - absorbed > _LEAST_REDUNDANCY * count
    expected = np.where(is_seen, count - absorbed, 1)
    ratio = np.log(np.maximum(squares / expected, 1e-30))
    # Parameters that are truly smaller than their priors leave less power, down to the square of the redundancy.
    by_priors = np.log(np.maximum(count / expected, 1)) * (ratio < 0)
    beyond_chance = np.maximum(np.abs(ratio) - by_priors - _BY_CHANCE * np.sqrt(count) / expected, 0)
    # Where all bands have too little power, as with readings that were simulated without noise, only an excess counts.
    counts = is_seen & ((ratio > 0) | (squares.sum() > (count - absorbed).sum() / 2))
    alone = np.sign(ratio) * beyond_chance * counts
    together = _excess_with_lower_band(squares * is_seen, expected * is_seen, count * is_seen)
    return np.where(together > 0, np.maximum(alone, together), alone)


def _excess_with_lower_band(
    squares: Float[np.ndarray, "channel knot"],
    expected: Float[np.ndarray, "channel knot"],
    count: Float[np.ndarray, "channel knot"],
) -> Float[np.ndarray, "channel knot"]:
    """The log ratio in each band and the one below it, if chance does not explain that. Weak aliasing is broad."""
    squares, expected, count = (
        each + np.pad(each, ((0, 0), (1, 0)))[:, :-1] for each in (squares, expected, count)
    )
    expected = np.maximum(expected, 1e-30)
    ratio = np.log(np.maximum(squares / expected, 1))
    return ratio * (ratio > _BY_CHANCE_TOGETHER * np.sqrt(count) / expected)
