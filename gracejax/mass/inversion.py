"""The global inversion of fields that share a prior: it adapts to them, and gives each region's volume and errors."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Float, Int
from scipy import linalg, sparse

from gracejax.mass import dense
from gracejax.mass.noise_model import NoiseModel, NoiseVariances
from gracejax.mass.signal_prior import RegionShapes, SignalPrior, SignalVariances
from gracejax.runtime.tracing import as_jax

ROUNDS = 6
_EARLY_SHARE = 2 / 3  # of the highest degree, for the early rounds
_HIGHEST_CHEAP_DEGREE = 30  # up to it, all rounds use all degrees
_SETTLING_ROUNDS = 2
_PROBES = 192  # random data, whose mean squares stand for the diagonals of the resolution matrix
_MOST_SAMPLES = 256
_REGIONS_AT_ONCE = 512
_FIRST_SLOPING_DEGREE = 6
_LEAST_POWER = 1e-8  # keeps samples that are zero within the range of single precision
_LARGEST_STEP = 30.0  # the factor by which a variance may change in a round
# The share of each coefficient's variance that is added to it, so that rounding cannot stop the factorization.
_NUGGETS: dict[Any, float] = {np.float32: 2e-5, np.float64: 1e-10}


class Variances(NamedTuple):
    signal: SignalVariances
    noise: NoiseVariances
    slope: float = 0.0
    """The power of the degree by which the variance of the signal's coefficients falls."""


class Volumes(NamedTuple):
    """What the inversion finds in regions. The last three are the variances of each volume."""

    volume: Float[np.ndarray, "sample region"]
    on_outline: Float[np.ndarray, "sample region"]
    across_outline: Float[np.ndarray, "sample region"]
    noise: Float[np.ndarray, " region"]
    low_degrees: Float[np.ndarray, " region"]
    leakage: Float[np.ndarray, " region"]


class Inversion:
    """Solves in the space of the coefficients, whose covariance is that of the signal plus that of the noise.

    It holds one factorization of that covariance at a time: the one of the last call of `factor`.
    """

    def __init__(self, prior: SignalPrior, noise: NoiseModel) -> None:
        self.prior = prior
        self.noise = noise
        self._early: Inversion | None = None  # of the lower degrees
        self._storage = np.empty((2, len(prior.loads) ** 2))  # for the signal's covariance, and for the whole
        self._stored: tuple[SignalVariances, Any] | None = None  # the variances and precision of the former

    def factor(self, variances: Variances, noise_factor: float = 1.0, precision: Any = np.float64) -> None:
        """Factor the covariance of fields whose noise has `noise_factor` times these variances."""
        size = len(self.prior.loads)
        signal, matrix = (each.view(precision)[: size**2].reshape(size, size).T for each in self._storage)
        if (
            self._stored is None
            or self._stored[0] is not variances.signal
            or self._stored[1] is not precision
        ):
            signal.fill(0)
            self.prior.write_covariance(variances.signal, signal)
            self._stored = variances.signal, precision
        self._root: Any = None  # frees its memory for the next
        for nugget in _NUGGETS[precision] * np.logspace(0, 4, 5):
            matrix[...] = signal
            self.noise.add_covariance(variances.noise, noise_factor, matrix)
            matrix[np.diag_indices(size)] *= 1 + nugget
            self._root, is_sound = dense.root_of(matrix.T)
            if is_sound:
                self._variances = variances
                self._noise_factor = noise_factor
                return
        raise linalg.LinAlgError("The covariance of the coefficients is not positive definite.")

    def solve(
        self, vectors: Float[np.ndarray, "coefficient sample"]
    ) -> Float[np.ndarray, "coefficient sample"]:
        """The inverse of the covariance times the vectors."""
        return np.asarray(dense.solved(self._root, vectors))

    def adapt(
        self,
        samples: Float[np.ndarray, "coefficient sample"],
        month_noise: NoiseVariances | None,
        full_rounds: int,
        on_round: Callable[[], None],
    ) -> Variances:
        """The variances of signal and noise that suit the samples, by rounds towards the greatest likelihood.

        The samples must be of a size near one. If the noise of a month is known, they have at least that.
        Only the last `full_rounds` use all degrees. The lower ones hold most of the signal, at a tenth of the cost.
        """
        samples = samples[:, :: -(-samples.shape[1] // _MOST_SAMPLES)]
        power = np.mean(samples**2, axis=1) + _LEAST_POWER
        degree = self.prior.loads.index[1]
        signal = self.prior.first_guess(power)
        least = self.noise.least() if month_noise is None else month_noise
        noise = np.maximum(self.noise.first_guess(power), least) if month_noise is None else month_noise
        early = degree <= _EARLY_SHARE * degree.max()
        noise = noise.copy()
        for done in range(ROUNDS):
            on_round()
            if done < ROUNDS - full_rounds and degree.max() > _HIGHEST_CHEAP_DEGREE:
                self._early = self._early or Inversion(self.prior.of_some(early), self.noise.of_some(early))
                signal, noise[:, early], _ = self._early.improved(
                    Variances(signal, noise[:, early]), samples[early], done
                )
            else:
                signal, noise, _ = self.improved(Variances(signal, noise), samples, done)
            noise = np.maximum(noise, least)
        return Variances(signal, noise, _slope(degree, power, self.noise.variance(noise)))

    def improved(
        self, variances: Variances, samples: Float[np.ndarray, "coefficient sample"], done: int
    ) -> Variances:
        """One round of `adapt`, after `done` others."""
        signal, noise, _ = variances
        self.factor(variances, precision=np.float32)
        found = self.solve(samples)
        probes = np.random.default_rng(0).standard_normal((len(samples), _PROBES), np.float32)
        expected = np.asarray(dense.unwhitened(self._root, probes))
        return Variances(
            SignalVariances(
                *map(_limited, self.prior.adapted(signal, found, expected, done >= _SETTLING_ROUNDS), signal)
            ),
            _limited(self.noise.adapted(noise, found, expected), noise),
        )

    def shapes(self, regions: sparse.csr_array) -> list[RegionShapes]:
        """Regions, which are given by their share of each pixel, in groups for `estimate`."""
        firsts = range(0, regions.shape[0], _REGIONS_AT_ONCE)
        return [self.prior.shapes(regions[first : first + _REGIONS_AT_ONCE]) for first in firsts]

    def estimate(
        self, regions: Sequence[RegionShapes], samples: Float[np.ndarray, "coefficient sample"]
    ) -> Volumes:
        signal, noise, slope = self._variances
        degree, order = self.prior.loads.index[1:]
        low = (degree == 1) | ((degree == 2) & (order == 0))
        low_variance = self._noise_factor * self.noise.variance(noise)[low]
        found = []
        heights, standing_out = self.prior.fine_heights(signal, self.solve(samples))
        tent_design = as_jax(self.prior.tent_design)
        for some in regions:
            of_fine, prior_variance = self.prior.of_regions(signal, some)
            given = of_fine, tent_design, some.in_tents, signal.tents
            kernels, explained, smooth = jax.device_get(dense.region_kernels(self._root, *given))
            posterior_variance = prior_variance - explained
            from_fields = self._noise_factor * self.noise.propagate(noise, kernels)
            from_low = np.minimum(low_variance @ kernels[low] ** 2, from_fields)
            fine = np.maximum(posterior_variance - from_fields - smooth, 0)
            # The fine part has a flat spectrum, but the signal goes on falling beyond what the data resolve. There
            # an outline's own degree variances fall with the square of the degree, and their integral gives this.
            leakage = smooth + fine / (1 + slope)
            at_outline = (some.zone @ standing_out).T, (some.sides @ heights).T
            found.append((samples.T @ kernels, *at_outline, from_fields - from_low, from_low, leakage))
        return Volumes(*map(np.hstack, zip(*found, strict=True)))


def _slope(
    degree: Int[np.ndarray, " coefficient"],
    power: Float[np.ndarray, " coefficient"],
    noise: Float[np.ndarray, " coefficient"],
) -> float:
    """The slope of the signal's spectrum over the upper degrees in which it stands above the noise, from 0 to 3."""
    count = np.bincount(degree)
    signal = np.bincount(degree, power - noise)
    (clear,) = np.nonzero(
        (signal > np.bincount(degree, noise)) & (np.arange(len(count)) >= _FIRST_SLOPING_DEGREE)
    )
    clear = clear[3 * clear >= clear.max(initial=0)]
    if len(clear) < 5:
        return 0.0
    return float(np.clip(-np.polyfit(np.log(clear), np.log(signal[clear] / count[clear]), 1)[0], 0, 3))


def _limited(new: Any, old: Any) -> Any:
    return np.clip(new, old / _LARGEST_STEP, old * _LARGEST_STEP)
