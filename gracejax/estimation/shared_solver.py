"""The step of the shared parameters in each streamed iteration, with as few and as cheap sums as possible.

The normals of one iteration precondition conjugate gradients in the next ones. The same holds for normals
summed from a staircase, in a low precision or in their diagonal blocks, so one method serves them all. The
gradients also tell how near the summed matrix is to the true one. If it is too far to give the sigmas, it is
summed again exactly.
"""

import dataclasses
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import jax
import numpy as np
from jaxtyping import Bool, Float

from gracejax.errors import DataWarning
from gracejax.estimation.covariance import Covariance
from gracejax.estimation.shared_prior import PRIOR_ITERATIONS, SharedPrior
from gracejax.estimation.streaming import Stream
from gracejax.estimation.tiles import Precision, TiledSum, Tiling

_MIXED_INFLATION = 3e4  # up to here, single precision leaves the sigmas within 1 %
_ROUNDING = 2.8e-6  # the share of the diagonal that rounding the rows to bfloat16 adds to the matrix
# Shares of the weakest direction's weight: beyond the first, that addition can make a sigma 1 % too small, and beyond
# the second it may hide a singularity.
_HARMLESS, _HIDING = 0.02, 0.5
_MISMATCH = 0.1  # in the worst direction; half of it bounds the error of every sigma
_FINAL_TOLERANCE, _EARLY_TOLERANCE = 3e-3, 1.0  # in sigmas
_MANY = 1500  # parameters; among fewer, the error of an early step weighs more on each


@dataclass
class SharedSolver:
    """The solver of the shared parameters. It keeps their estimate and latest covariance between iterations."""

    prior: SharedPrior
    tiling: Tiling
    setting: str
    """The option `precision`."""
    estimate: Float[np.ndarray, " parameter"]
    precision: Precision
    staircase: bool
    """Whether blocks may be summed from their staircases."""
    covariance: Covariance | None = None
    explained: float = 0.0
    """By how much the last step lowered the weighted sum of squares."""
    accumulations: int = 0
    passes: int = 0
    fallbacks: tuple[str, ...] = ()
    """Each time that a sum was too rough: what took its place, and why."""

    @classmethod
    def begin(
        cls,
        prior: SharedPrior,
        setting: str,
        precision: Precision,
        levels: Float[np.ndarray, " parameter"] | None = None,
        bounds: Sequence[int] | None = None,
    ) -> "SharedSolver":
        """A solver at the a priori values.

        With the parameters' `levels` it sums staircases, and with `bounds` only the diagonal blocks between them.
        """
        size = len(prior.stated)
        tiling = Tiling.blocks(bounds) if bounds else Tiling.whole(size, levels)
        return cls(prior, tiling, setting, np.zeros(size), precision, levels is not None)

    def after(self, earlier: "SharedSolver", is_known: Bool[np.ndarray, " parameter"]) -> "SharedSolver":
        """This solver, going on from an `earlier` one whose parameters are those that `is_known` marks."""
        estimate = np.zeros(len(is_known))
        estimate[is_known] = earlier.estimate
        return dataclasses.replace(
            self,
            prior=self.prior.with_factors(earlier.prior.factors),
            estimate=estimate,
            passes=earlier.passes,
            fallbacks=earlier.fallbacks,
        )

    def step_with_normals(
        self,
        stream: Stream,
        accumulate: Callable[[TiledSum, bool], TiledSum],
        final: bool,
        estimate_priors: bool,
    ) -> Float[np.ndarray, " parameter"] | None:
        """Sum the normals and solve; None if they are singular. `final` normals give the sigmas."""
        while True:
            self.covariance, method = None, (self.precision, self.staircase)
            normals = accumulate(TiledSum(self.tiling, self.precision), self.staircase)
            self.accumulations += 1
            stream.report("factorization", 0, 1)
            self.covariance = Covariance(normals, np.asarray(self.prior.weight))
            is_sound = self._judge_conditioning(self.covariance, final)
            if method == (self.precision, self.staircase) or (is_sound and not final):
                prior = self.prior
                step = self._solve(stream, normals, method[1], final, estimate_priors)
                if final and self.prior is not prior:  # a weaker prior may have uncovered weak directions
                    self._judge_conditioning(self.covariance, final)
                if method == (self.precision, self.staircase) or not final:
                    break
            del normals
        self.estimate = self.estimate + (0 if step is None else step)
        return step

    def _fall_back(self, precision: Precision, staircase: bool, cause: str) -> None:
        """Sum more exactly from now on."""
        if (precision, staircase) != (self.precision, self.staircase):
            rows = "a staircase" if staircase else "the exact rows"
            note = f"{len(self.estimate):,} parameters went over to {rows} in {precision.label}, as {cause}."
            self.fallbacks += (note,)
        self.precision, self.staircase = precision, staircase

    def _judge_conditioning(self, covariance: Covariance, final: bool) -> bool:
        """Choose a more exact sum from now on, if the system is too ill-conditioned for this one.

        The result is whether this one can still serve as a preconditioner.
        """
        if covariance.shifted or covariance.weakness.max() >= 1:
            self._fall_back(Precision.DOUBLE, False, "the summed matrix was nearly singular")
            return False
        rounded = _ROUNDING * covariance.greatest_inflation() if self.precision is Precision.TENSOR else 0
        if rounded > _HARMLESS:
            precision = Precision.SINGLE if rounded < _HIDING else Precision.DOUBLE
            self._fall_back(precision, self.staircase, "rounded rows would hide a weak direction")
        if self.precision is not Precision.DOUBLE and covariance.inflation.max() >= _MIXED_INFLATION:
            if self.setting == "auto":
                self._fall_back(Precision.DOUBLE, self.staircase, "the system is ill-conditioned")
            elif final:
                warnings.warn(
                    "The system is too ill-conditioned for single precision to give the sigmas to 1 %; the "
                    "solution itself is refined. Set the precision to double for exact sigmas.",
                    DataWarning,
                    stacklevel=2,
                )
        return rounded < _HIDING

    def _solve(
        self, stream: Stream, normals: TiledSum, staircase: bool, final: bool, estimate_priors: bool
    ) -> Float[np.ndarray, " parameter"] | None:
        assert self.covariance is not None
        if self.covariance.weakness.max() >= 1:
            return None
        exact = self.tiling.is_whole and normals.precision is Precision.DOUBLE and not staircase
        of_data = stream.right_hand_side() if staircase else normals.right
        updates = PRIOR_ITERATIONS - 1 if estimate_priors and self.prior.is_estimated else 0
        while True:
            right = of_data - self.prior.weight * self.estimate
            step, mismatch = (
                (self.covariance.times(right), 0.0) if exact else self._refined(stream, right, final)
            )
            # The blocks of each order are too far from the whole matrix to carry a step to another prior.
            taken = self._update_prior(normals, step, updates if self.tiling.is_whole else min(updates, 1))
            if self.covariance.weakness.max() >= 1:
                return None
            if not taken:
                break
            updates -= taken
        if self.tiling.is_whole and mismatch > _MISMATCH:
            cause = f"conjugate gradients found the summed matrix {100 * mismatch:.0f} % off"
            self._fall_back(max(self.precision, Precision.SINGLE), False, cause)
        self.explained = float(step @ right)
        return step

    def _update_prior(self, normals: TiledSum, step: Float[np.ndarray, " parameter"], limit: int) -> int:
        """Iterate the variance factors of the prior, from a `step` that is right for the present ones.

        It takes no pass through the data. The result is the number of updates, which is at most `limit`.
        """
        weight, solution = np.asarray(self.prior.weight), self.estimate + step
        moved = solution
        for taken in range(limit):
            assert self.covariance is not None
            prior, settled = jax.device_get(self.prior.updated(moved, self.covariance.variance))
            if settled or self.covariance.weakness.max() >= 1:
                return taken
            self.prior, self.covariance = prior, None  # frees its memory for the next
            self.covariance = Covariance(normals, prior.weight)
            # The error of the summed matrix touches only the change of the solution.
            moved = solution - self.covariance.times((prior.weight - weight) * solution)
        return limit

    def step_without_normals(self, stream: Stream, final: bool) -> Float[np.ndarray, " parameter"]:
        """Solve by conjugate gradients, with the covariance of an earlier iteration as their preconditioner."""
        step, _ = self._refined(stream, stream.right_hand_side() - self.prior.weight * self.estimate, final)
        self.estimate = self.estimate + step
        return step

    def _refined(self, stream: Stream, right: np.ndarray, final: bool) -> tuple[np.ndarray, float]:
        """The step, and the greatest relative mismatch that was seen between the true and the summed normals."""
        assert self.covariance is not None
        tolerance = _FINAL_TOLERANCE if final else _EARLY_TOLERANCE * min(len(right) / _MANY, 1)
        step, lengths = stream.conjugate_gradients(
            right, np.asarray(self.prior.weight), self.covariance, tolerance
        )
        self.passes += len(lengths)
        return step, float(np.abs(np.log(lengths)).max(initial=0))
