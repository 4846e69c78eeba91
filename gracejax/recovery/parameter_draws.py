"""What the uncertainty of the parameters does to an arc's range rates and positions."""

from collections.abc import Callable, Sequence

import numpy as np
from jaxtyping import Float
from scipy.linalg import solve_triangular

from gracejax.estimation import streaming
from gracejax.estimation.block import Reduced
from gracejax.gravity import GravityField
from gracejax.recovery import arc_fit
from gracejax.recovery.arc import Arc
from gracejax.recovery.linearization import LinearOrbit

DRAWS = 2


def residuals_and_responses(
    arc: Arc,
    orbits: Sequence[LinearOrbit],
    block: Reduced,
    step: Float[np.ndarray, " parameter"],
    root_times: Callable[[np.ndarray], np.ndarray],
    as_field: Callable[[np.ndarray], GravityField],
) -> tuple[Float[np.ndarray, "1+draw step"], Float[np.ndarray, "1+draw position 2 3"]]:
    """The residuals after a step of the field, then their changes under draws from the parameters' covariance.

    `root_times` multiplies by a square root of the field's covariance. The draws are seeded by the day, so
    they stay the same from one iteration to the next, and the iteration can settle.
    """

    def residual(shared: np.ndarray, white: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        own = np.asarray(streaming.own_parameters(block, shared)) + solve_triangular(block.factor, white)
        return arc_fit.residuals(arc_fit.stepped(arc, orbits, own, as_field(shared)))

    random, size = np.random.default_rng(abs(arc.start)), len(block.factor)
    fitted = residual(step, np.zeros(size))
    drawn = [
        residual(step + root_times(random.normal(size=len(step))), random.normal(size=size))
        for _ in range(DRAWS)
    ]
    rates, positions = (np.array(kind) for kind in zip(fitted, *drawn, strict=True))
    rates[1:] -= rates[0]
    positions[1:] -= positions[0]
    return rates, positions
