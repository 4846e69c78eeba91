"""Linear least squares on positions whose errors are correlated in time, with priors and variance components."""

import dataclasses
from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int
from scipy.optimize import brentq

from gracejax.estimation import Block
from gracejax.estimation.variance_components import by_group
from gracejax.signal.gauss_markov import decorrelated

_SWEEPS, _PASSES = 25, 5
_SETTLED = 0.03  # change of a log variance
_OUTLIER = 6.0  # robust sigmas
_LONGEST_CORRELATION = 1800.0  # s
_SLOW = 300.0  # s: surface forces move an orbit over longer times than this


@dataclass(frozen=True)
class Priors:
    """Of each parameter. Those of a `group` from 1 on share a variance factor; group 0 has none."""

    mean: Float[np.ndarray, " parameter"]
    sigma: Float[np.ndarray, " parameter"]
    """It may be infinite."""
    group: Int[np.ndarray, " parameter"]


@dataclass(frozen=True)
class NoiseModel:
    """First-order Gauss-Markov errors of each coordinate, and the variance factors of the groups of priors."""

    sigma: float = 0.02
    correlation_time: float = 60.0
    factors: tuple[float, ...] = ()


@dataclass(frozen=True)
class Positions:
    time: Float[np.ndarray, " position"]
    used: Bool[np.ndarray, " position"]
    whitening: Float[np.ndarray, "position 3 3"] | None = None

    def whitened(
        self, rows: Float[np.ndarray, "position 3 column"], correlation_time: float
    ) -> Float[np.ndarray, "row column"]:
        """The used rows, with errors that are independent and keep their sigma."""
        rows = (rows if self.whitening is None else self.whitening @ rows)[self.used]
        return decorrelated(rows, self.time[self.used], correlation_time).reshape(-1, rows.shape[-1])


@dataclass(frozen=True)
class PositionFit:
    values: Float[np.ndarray, " parameter"]
    root: Float[np.ndarray, "parameter parameter"]
    """`root @ root.T` is the covariance."""
    residual: Float[np.ndarray, "position 3"]
    positions: Positions
    noise: NoiseModel
    design: Float[np.ndarray, "position 3 parameter"]

    @property
    def sigma(self) -> Float[np.ndarray, " parameter"]:
        return np.linalg.norm(self.root, axis=1)

    @property
    def residual_rms(self) -> Float[np.ndarray, "3"]:
        return np.sqrt(np.mean(self.residual[self.positions.used] ** 2, axis=0))

    def effect_of(self, shift: Float[np.ndarray, "position 3 case"]) -> Float[np.ndarray, "parameter case"]:
        """How the values change if the positions shift: `(A' C^-1 A)^-1 A' C^-1 shift`."""
        design, shifted = (
            self.positions.whitened(rows, self.noise.correlation_time) / self.noise.sigma
            for rows in (self.design, shift)
        )
        return self.root @ (self.root.T @ (design.T @ shifted))


@jax.jit
def _sweep(rows: Array, group: Array, count: Array, limits: Array, variance: Array) -> tuple[Array, ...]:
    block = Block(np.zeros((0, 0)), rows[:, -1], rows[:, :-1], group, count, limits).eliminate(variance)
    root = block.own_root(jnp.zeros((len(rows), 0)))
    redundancy = block.count - by_group(block, jnp.sum(block.basis**2, axis=1))
    # A group of priors may have a redundancy of two or three. One more draws it to its floor, short of evidence.
    ratio = by_group(block, block.project(block.residual) ** 2) / (redundancy + 1)
    return root @ (block.basis.T @ block.residual), root, jnp.clip(variance * ratio, *limits)


def fit_positions(
    design: Float[np.ndarray, "position 3 parameter"],
    observed: Float[np.ndarray, "position 3"],
    positions: Positions,
    priors: Priors,
    noise: NoiseModel,
    least: NoiseModel | None = None,
) -> PositionFit:
    """Weighted by `noise`. With `least`, its sigma and factors are estimated, and do not fall below those."""
    size = design.shape[2]
    rows = positions.whitened(np.concatenate([design, observed[..., None]], axis=2), noise.correlation_time)
    reduced = np.linalg.qr(rows, mode="r")
    system = np.r_[reduced, np.c_[np.eye(size), priors.mean] / priors.sigma[:, None]]
    group = np.r_[np.zeros(len(reduced), int), priors.group + 1]
    variance = np.array([noise.sigma**2, 1.0, *noise.factors])
    count = np.bincount(priors.group + 1, np.isfinite(priors.sigma), len(variance))
    count[0] = len(rows)
    limits = np.stack([variance, variance])
    if least is not None:
        limits = np.array([[least.sigma**2, 1.0, *least.factors], [1e12, 1.0, *[1e12] * len(least.factors)]])
    for _ in range(_SWEEPS):
        used = variance
        values, root, variance = jax.device_get(_sweep(system, group, count, limits, used))
        if np.abs(np.log(variance / used)).max() < _SETTLED:
            break
    found = NoiseModel(float(np.sqrt(used[0])), noise.correlation_time, tuple(used[2:].tolist()))
    return PositionFit(values, root, observed - design @ values, positions, found, design)


def correlation_time_of(residual: Float[np.ndarray, "position 3"], positions: Positions) -> float:
    """The one that leaves the whitened residuals as much power at long periods as they have on average.

    Real errors are not Gauss-Markov, and the correlation of neighbors would understate their slow part.
    """
    step = float(np.median(np.diff(positions.time[positions.used])))
    length = max(round(_SLOW / step), 4)

    def excess(correlation_time: float) -> float:
        white = positions.whitened(residual[..., None], correlation_time).reshape(-1, 3)
        sums = white[: len(white) // length * length].reshape(-1, length, 3).sum(axis=1)
        return float(np.mean(sums**2) / length - np.mean(white**2))

    if excess(0) <= 0:
        return 0.0
    if excess(_LONGEST_CORRELATION) >= 0:
        return _LONGEST_CORRELATION
    return float(brentq(excess, 0, _LONGEST_CORRELATION, xtol=0.01))


def fit_positions_robustly(
    design: Float[np.ndarray, "position 3 parameter"],
    observed: Float[np.ndarray, "position 3"],
    positions: Positions,
    priors: Priors,
    noise: NoiseModel,
    least: NoiseModel,
    correlation_time: float | None = None,
) -> PositionFit:
    """Repeats `fit_positions` without the outliers, and with the residuals' correlation time unless one is given."""
    step = float(np.median(np.diff(positions.time)))
    if correlation_time is not None:
        noise = dataclasses.replace(noise, correlation_time=correlation_time)
    for _ in range(_PASSES):
        fit = fit_positions(design, observed, positions, priors, noise, least)
        size = np.abs(fit.residual)
        used = (size < _OUTLIER * np.maximum(1.4826 * np.median(size, axis=0), least.sigma)).all(axis=1)
        same, positions = (used == positions.used).all(), dataclasses.replace(positions, used=used)
        found = correlation_time_of(fit.residual, positions) if correlation_time is None else correlation_time
        if same and abs(np.log((found + step) / (noise.correlation_time + step))) < 0.15:
            break
        noise = dataclasses.replace(fit.noise, correlation_time=found)
    return fit
