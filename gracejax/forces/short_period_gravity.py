"""Gravity that changes within each arc, as unknowns with the prior of a random process."""

import dataclasses
import math
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int

from gracejax.data.constants import DAY
from gracejax.errors import InputError
from gracejax.forces.force import Perturbation, State
from gracejax.forces.short_period import ShortPeriodProcess
from gracejax.frames.environment import Series
from gracejax.gravity import Numbering
from gracejax.runtime.tracing import array_module, as_values
from gracejax.signal import Spline, TimeBasis

_KNOT_SPACING = 0.75  # of the levels that VCE estimates, in the square root of the degree


class Mixtures(TimeBasis):
    """Linear combinations of the functions of a spline, which begins `origin` seconds later."""

    spline: Spline
    weights: Float[Series, "knot mixture"]
    origin: Float[ArrayLike, ""] = 0.0

    @property
    def size(self) -> int:
        return self.weights.shape[1]

    @property
    def knots(self) -> Float[np.ndarray, " knot"]:
        """The seconds from the spline's start to each knot."""
        return self.spline.interval * np.arange(self.spline.size, dtype=float)

    def __call__(self, time: Float[ArrayLike, " epoch"]) -> Float[Array, "epoch function"]:
        return self.spline(jnp.subtract(time, self.origin)) @ self.weights

    def from_second(self, origin: Any) -> "Mixtures":
        """The same functions for a time in which the spline begins at `origin`."""
        return dataclasses.replace(self, origin=as_values(origin))


class ShortPeriodGravity(Perturbation):
    """Unknown changes of the gravity field within each arc, which `adjust` estimates along with the `Harmonics`.

    Their prior is that of the `process`, and independent from arc to arc. They are linear between knots `interval`
    seconds apart, for `duration` seconds from each arc's start. If `estimated`, the process's level is only a start,
    and VCE finds the size of the signal by degree. Outside an adjustment the force is its mean, zero.
    """

    numbering: Numbering = eqx.field(static=True)
    """The degree and order of each coefficient."""
    basis: Mixtures
    """The functions of the time in an arc. The first is a constant, and the others have a mean of zero."""
    sigma: Float[Series, "coefficient function"]
    """The prior standard deviation of each coefficient's factor of each function."""
    estimated: bool = eqx.field(static=True)
    """Whether VCE estimates `sigma`."""

    def __init__(
        self,
        process: ShortPeriodProcess | None = None,
        *,
        interval: float = 21600.0,
        duration: float = DAY,
        estimated: bool = False,
    ) -> None:
        process = ShortPeriodProcess() if process is None else process
        if not isinstance(process, ShortPeriodProcess):
            raise InputError("The `process` of ShortPeriodGravity must be a forces.ShortPeriodProcess.")
        if not 0 < interval <= duration or duration % interval:
            raise InputError(
                f"The interval is {interval} s. Give one that divides the duration, {duration} s."
            )
        self.numbering = Numbering(2, process.max_degree)
        self.basis, by_function = _principal_functions(Spline(1, interval, float(duration)), process)
        self.sigma = as_values(process.sigma(self.numbering.index[1]))[:, None] * by_function
        self.estimated = estimated

    def acceleration(self, state: State) -> Float[Array, "epoch 3"]:
        return jnp.zeros_like(state.position)

    def with_sigma(self, sigma: Float[Series, "coefficient function"]) -> "ShortPeriodGravity":
        """This force with another prior."""
        return eqx.tree_at(lambda force: force.sigma, self, sigma)

    def without_mean(self) -> "ShortPeriodGravity":
        """The variations about each arc's mean alone."""
        return self.with_sigma(self.sigma * (np.arange(self.basis.size) > 0))

    @property
    def level_shares(self) -> Float[np.ndarray, "level coefficient function"]:
        """The share of each estimated variance factor in the logarithm of each variance."""
        return np.repeat(_level_shares(self.numbering.index[1])[..., None], self.basis.size, axis=-1)


def _principal_functions(
    spline: Spline, process: ShortPeriodProcess
) -> tuple[Mixtures, Float[Series, " knot"]]:
    """A constant and the principal components of what is left, with their sigmas in a process of unit variance."""
    time = spline.interval * np.arange(spline.size)
    covariance = as_values(process.autocorrelation(time[:, None] - time))
    arrays = array_module(covariance)
    mean = np.trapezoid(np.eye(spline.size), time) / spline.duration
    centered = np.eye(spline.size) - mean
    variance, components = arrays.linalg.eigh(centered @ covariance @ centered.T)
    weights = arrays.concatenate([np.ones((spline.size, 1)), components[:, 1:]], axis=1)
    variances = arrays.concatenate([(mean @ covariance @ mean)[None], variance[1:]])
    return Mixtures(spline, weights), arrays.sqrt(variances)


def _level_shares(degrees: Int[np.ndarray, " coefficient"]) -> Float[np.ndarray, "level coefficient"]:
    """The levels are estimated at a few degrees, and follow a power law from one of these to the next.

    Below the first they keep the stated slope: the few coefficients there cannot be told from those above.
    """
    low, high = np.sqrt([degrees.min(), degrees.max()])
    roots = np.linspace(high, low, max(math.ceil((high - low) / _KNOT_SPACING), 1), endpoint=False)
    knots = np.unique(np.round(roots**2))
    return np.array([np.interp(np.log(degrees), np.log(knots), unit) for unit in np.eye(len(knots))])
