"""The step of the gravity coefficients in each iteration, with as few accumulations as possible.

The normals of one iteration precondition conjugate gradients in the next ones. The same holds for normals
summed in single precision and for their order-wise blocks, so one method serves all three.
"""

import warnings
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from jaxtyping import Float

from gracejax.errors import DataWarning, UndeterminedError
from gracejax.estimation import diagnosis
from gracejax.estimation.normals import Covariance, Normals
from gracejax.estimation.streaming import Stream, right_hand_side
from gracejax.gravity import Numbering
from gracejax.settings import RecoveryOptions

_REMEDY = "Lower --max-degree, raise --min-degree, add days, or set --regularization kaula."
_MIXED_FROM = 5000  # parameters; below, refinement costs more than single precision saves
_MIXED_INFLATION = 3e4  # up to here, single precision leaves the sigmas within 1 %
_FINAL_TOLERANCE, _EARLY_TOLERANCE = 3e-3, 1.0  # in sigmas
_KAULA_ITERATIONS = 20


def normal_type(options: RecoveryOptions) -> type:
    """The precision in which the normals are first summed."""
    large = Numbering(options.min_degree, options.max_degree).size >= _MIXED_FROM
    automatic = options.precision == "auto" and large and options.regularization == "none"
    return np.float32 if options.precision == "mixed" or automatic else np.float64


@dataclass
class FieldSolver:
    """Keeps the estimate and the latest covariance from one iteration to the next."""

    options: RecoveryOptions
    estimate: Float[np.ndarray, " parameter"]
    dtype: type
    covariance: Covariance | None = None
    kaula_variance: float = 1.0
    accumulations: int = 0
    passes: int = 0

    @classmethod
    def begin(cls, options: RecoveryOptions) -> "FieldSolver":
        return cls(
            options, np.zeros(Numbering(options.min_degree, options.max_degree).size), normal_type(options)
        )

    @property
    def numbering(self) -> Numbering:
        return Numbering(self.options.min_degree, self.options.max_degree)

    @property
    def prior(self) -> Float[np.ndarray, " parameter"]:
        """The inverse variances by Kaula's rule, 1e-5 / n^2, or zeros."""
        weight = (self.options.regularization == "kaula") / self.kaula_variance
        return weight * (np.maximum(self.numbering.index[1], 1) ** 2 / 1e-5) ** 2

    @property
    def rank(self) -> float:
        """How many parameters the data determine, rather than the prior."""
        assert self.covariance is not None
        return float(len(self.estimate) - self.prior @ self.covariance.variance)

    def step_with_normals(
        self, stream: Stream, accumulate: Callable[[Normals], Normals], final: bool
    ) -> Float[np.ndarray, " parameter"]:
        """Sum the normals and solve. `final` normals give the sigmas."""
        numbering, self.covariance = self.numbering, None
        bounds = numbering.order_bounds if self.options.solver == "iterative" else (0, numbering.size)
        normals = accumulate(Normals(bounds, self.dtype))
        self.accumulations += 1
        covariance = Covariance(normals, self.prior)
        if self.dtype is np.float32 and not covariance.inflation.max() < _MIXED_INFLATION:
            if covariance.shifted or self.options.precision == "auto":
                self.dtype = np.float64
            if covariance.shifted or (final and self.dtype is np.float64):
                del normals, covariance
                return self.step_with_normals(stream, accumulate, final)
            if final:
                warnings.warn(
                    "The system is too ill-conditioned for single precision to give the sigmas to 1 %; the "
                    "solution itself is refined. Set --precision double for exact sigmas.",
                    DataWarning,
                    stacklevel=2,
                )
        regularized = self.options.regularization == "kaula" and self.options.iterations > 1
        for iteration in range(1, _KAULA_ITERATIONS + 1):
            self.covariance = covariance
            if found := diagnosis.undetermined(covariance.weakness, numbering.names):
                raise UndeterminedError(found, _REMEDY)
            right = normals.right - self.prior * self.estimate
            step = covariance.times(right) if normals.exact else self._iterate(stream, right, final)
            ratio = self.prior @ (self.estimate + step) ** 2 / max(self.rank, 1e-3) if regularized else 1.0
            if abs(ratio - 1) < 0.02 or iteration == _KAULA_ITERATIONS or self.kaula_variance * ratio < 1e-20:
                break
            self.kaula_variance *= ratio
            self.covariance = None
            covariance = Covariance(normals, self.prior)
        self.estimate = self.estimate + step
        return step

    def step_without_normals(self, stream: Stream, final: bool) -> Float[np.ndarray, " parameter"]:
        step = self._iterate(stream, stream.total(right_hand_side) - self.prior * self.estimate, final)
        self.estimate = self.estimate + step
        return step

    def _iterate(self, stream: Stream, right: np.ndarray, final: bool) -> Float[np.ndarray, " parameter"]:
        assert self.covariance is not None
        tolerance = _FINAL_TOLERANCE if final else _EARLY_TOLERANCE
        step, passes = stream.conjugate_gradients(right, self.prior, self.covariance, tolerance)
        self.passes += passes
        return step
