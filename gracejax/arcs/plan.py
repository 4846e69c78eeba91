"""How the normals of an adjustment are summed. It is decided once, by a pure function, before any work.

Every faster way gives only a preconditioner, and conjugate gradients on the exact equations give the answer. So the
plan is about time, not about the result. Where a way turns out too rough for the sigmas, the solver sums again.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from jaxtyping import Int

from gracejax.estimation.tiles import Precision
from gracejax.settings.adjustment import AdjustmentOptions

LOW_DEGREE = 40  # above it, a month's departure from a good reference field hardly shows in the residuals
REFINED_FROM = 1500  # parameters; below, refinement costs more than an approximate sum saves
_SOONER_REFINED_FROM = 600  # where float64 is slow: degree 24, from which the staircase has a few steps
_LEAST_ITERATIONS = 4  # with fewer allowed, none is spent on the low degrees


@dataclass(frozen=True)
class Stage:
    """The iterations that estimate the shared parameters up to one degree."""

    degree: int
    parameters: int
    staircase: bool
    """Whether the normals are summed from the rows of a staircase, and not from the exact ones."""
    precision: Precision
    by_order: bool
    """Whether only the diagonal blocks of each order are summed."""

    def summary(self) -> dict[str, Any]:
        return {
            "degree": self.degree,
            "parameters": self.parameters,
            "rows": "staircase" if self.staircase else "exact",
            "precision": self.precision.label,
            "normals": "blocks of each order" if self.by_order else "whole",
        }


@dataclass(frozen=True)
class Plan:
    """The stages of an adjustment, of which each starts the next."""

    stages: tuple[Stage, ...]
    reasons: tuple[str, ...]
    """Why each faster way was not taken."""

    def summary(self) -> dict[str, Any]:
        """The plan in plain values, as a command's summary has it."""
        return {"stages": [stage.summary() for stage in self.stages], "reasons": list(self.reasons)}


def plan_of(
    degrees: Int[np.ndarray, " parameter"],
    options: AdjustmentOptions,
    *,
    fast_bfloat16: bool,
    fast_float64: bool = True,
    can_start_low: bool = True,
    without_band: str | None = None,
) -> Plan:
    """The plan for shared parameters of these `degrees`, which are zero for those that are no harmonics.

    `can_start_low` is whether every set of harmonics has coefficients up to `LOW_DEGREE`. `without_band` says why no
    measurement can be compressed to the band of gravity, if none can.
    """
    size = len(degrees)
    low_size = int(np.sum(degrees <= LOW_DEGREE))
    refined_from = REFINED_FROM if fast_float64 else _SOONER_REFINED_FROM
    is_small = size < refined_from
    few = f"there are under {refined_from:,} shared parameters"
    obstacles = {
        f"No first stage to degree {LOW_DEGREE}": {
            "that would hold half of the parameters or more": 2 * low_size >= size,
            "some harmonics begin above it": not can_start_low,
            f"under {_LEAST_ITERATIONS} iterations are allowed": options.iterations < _LEAST_ITERATIONS,
        },
        "No staircase": {
            few: is_small,
            f"the approach is {options.approach}": options.approach != "variational",
            "the design is full-rate": options.design == "full-rate",
            str(without_band): without_band is not None,
        },
        "No reduced precision": {
            "double precision is asked for": options.precision == "double",
            few: is_small and options.precision == "auto",
        },
    }
    causes = [next((cause for cause, applies in own.items() if applies), None) for own in obstacles.values()]
    reasons = [f"{way}, as {cause}." for way, cause in zip(obstacles, causes, strict=True) if cause]
    starts_low, has_staircase, is_reduced = (cause is None for cause in causes)
    reduced = Precision.TENSOR if fast_bfloat16 and options.precision == "auto" else Precision.SINGLE
    if is_reduced and reduced is Precision.SINGLE:
        cause = (
            "mixed precision is asked for"
            if options.precision == "mixed"
            else "the device is no faster with it"
        )
        reasons.append(f"No bfloat16, as {cause}.")

    def stage(degree: int, parameters: int, by_order: bool) -> Stage:
        pays = parameters >= refined_from
        precision = reduced if is_reduced and (pays or options.precision == "mixed") else Precision.DOUBLE
        return Stage(degree, parameters, has_staircase and pays, precision, by_order)

    last = stage(int(degrees.max(initial=0)), size, options.solver == "iterative" and size > 0)
    first = (stage(LOW_DEGREE, low_size, False),) if starts_low else ()
    return Plan((*first, last), tuple(reasons))
