"""The step of the shared parameters in each streamed iteration, with as few accumulations as possible.

The normals of one iteration precondition conjugate gradients in the next ones. The same holds for normals
summed in single precision and for their diagonal blocks, so one method serves all three.
"""

import warnings
from collections.abc import Callable
from dataclasses import dataclass

import jax
import numpy as np
from jaxtyping import Bool, Float

from gracejax.errors import DataWarning
from gracejax.estimation.normals import Covariance, Normals
from gracejax.estimation.shared_prior import PRIOR_ITERATIONS, SharedPrior
from gracejax.estimation.streaming import Stream, right_hand_side

_MIXED_FROM = 5000  # parameters; below, refinement costs more than single precision saves
_MIXED_INFLATION = 3e4  # up to here, single precision leaves the sigmas within 1 %
_FINAL_TOLERANCE, _EARLY_TOLERANCE = 3e-3, 1.0  # in sigmas
_MANY = (
    1500  # parameters; among fewer, the error of an early step weighs more on each, and its tolerance shrinks
)


def normal_type(precision: str, size: int, estimated_priors: bool) -> type:
    """The precision in which the normals of so many parameters are first summed."""
    automatic = precision == "auto" and size >= _MIXED_FROM and not estimated_priors
    return np.float32 if precision == "mixed" or automatic else np.float64


@dataclass
class SharedSolver:
    """Keeps the estimate and the latest covariance from one iteration to the next."""

    prior: SharedPrior
    bounds: tuple[int, ...]
    """Of the diagonal blocks that are summed; one block is the whole normal matrix."""
    precision: str
    estimate: Float[np.ndarray, " parameter"]
    dtype: type
    covariance: Covariance | None = None
    touched: Bool[np.ndarray, " parameter"] | None = None
    """Whether any observation depends on each parameter."""
    accumulations: int = 0
    passes: int = 0

    @classmethod
    def begin(cls, prior: SharedPrior, bounds: tuple[int, ...], precision: str) -> "SharedSolver":
        size = bounds[-1]
        return cls(prior, bounds, precision, np.zeros(size), normal_type(precision, size, prior.is_estimated))

    def step_with_normals(
        self, stream: Stream, accumulate: Callable[[Normals], Normals], final: bool, estimate_priors: bool
    ) -> Float[np.ndarray, " parameter"] | None:
        """Sum the normals and solve; None if they are singular. `final` normals give the sigmas."""
        self.covariance = None
        normals = accumulate(Normals(self.bounds, self.dtype))
        self.accumulations += 1
        self.touched = np.concatenate([np.diag(part) for part in normals.parts]) + normals.absorbed > 0
        self.covariance = Covariance(normals, np.asarray(self.prior.weight))
        if self.dtype is np.float32 and not self.covariance.inflation.max() < _MIXED_INFLATION:
            if self.covariance.shifted or self.precision == "auto":
                self.dtype = np.float64
            if self.covariance.shifted or (final and self.dtype is np.float64):
                del normals
                return self.step_with_normals(stream, accumulate, final, estimate_priors)
            if final:
                warnings.warn(
                    "The system is too ill-conditioned for single precision to give the sigmas to 1 %; the "
                    "solution itself is refined. Set the precision to double for exact sigmas.",
                    DataWarning,
                    stacklevel=2,
                )
        for iteration in range(1, PRIOR_ITERATIONS + 1):
            if self.covariance.weakness.max() >= 1:
                return None
            right = normals.right - self.prior.weight * self.estimate
            step = self.covariance.times(right) if normals.exact else self._iterate(stream, right, final)
            if not (estimate_priors and self.prior.is_estimated) or iteration == PRIOR_ITERATIONS:
                break
            prior, settled = jax.device_get(
                self.prior.updated(self.estimate + step, self.covariance.variance)
            )
            if settled:
                break
            self.prior, self.covariance = prior, None  # frees its memory for the next
            self.covariance = Covariance(normals, prior.weight)
        self.estimate = self.estimate + step
        return step

    def step_without_normals(self, stream: Stream, final: bool) -> Float[np.ndarray, " parameter"]:
        step = self._iterate(stream, stream.total(right_hand_side) - self.prior.weight * self.estimate, final)
        self.estimate = self.estimate + step
        return step

    def _iterate(self, stream: Stream, right: np.ndarray, final: bool) -> Float[np.ndarray, " parameter"]:
        assert self.covariance is not None
        tolerance = _FINAL_TOLERANCE if final else _EARLY_TOLERANCE * min(len(right) / _MANY, 1)
        step, passes = stream.conjugate_gradients(
            right, np.asarray(self.prior.weight), self.covariance, tolerance
        )
        self.passes += passes
        return step
