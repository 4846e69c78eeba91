"""One arc's own parameters, with the gravity field held fixed."""

import warnings
from collections.abc import Sequence

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from gracejax.errors import DataWarning, InputError
from gracejax.estimation import streaming
from gracejax.estimation.block import Reduced
from gracejax.estimation.variance_components import Components, estimate_components
from gracejax.forces import Force
from gracejax.frames import iso_time
from gracejax.gravity import GravityField
from gracejax.recovery import arc_fit, equations, noise
from gracejax.recovery.arc import Arc
from gracejax.recovery.linearization import linearize_arc
from gracejax.recovery.solution import DayFit
from gracejax.settings import RecoveryOptions

_STILL, _SETTLED = 0.05, 0.3  # metres that an orbit moves, and change of a log variance factor


@eqx.filter_jit
def _solve(block: Reduced) -> tuple[Float[Array, " own"], Float[Array, "own own"], Components]:
    root = block.own_root(jnp.zeros((len(block.residual), 0)))
    components = estimate_components(block, block.project(block.residual), jnp.zeros(len(block.count)), 4)
    return root @ (block.basis.T @ block.residual), root, components


def fit_orbits(arc: Arc, field: GravityField, forces: Sequence[Force], options: RecoveryOptions) -> DayFit:
    """Gauss-Newton with variance components and outlier weights, as in `recover`."""
    options = options.model_copy(update={"min_degree": 2, "max_degree": 2})
    no_change = GravityField(np.zeros((3, 3)), np.zeros((3, 3)), field.gm, field.radius)
    variance, segments = np.clip(1.0, *equations.variance_limits(options)), equations.SegmentCache()
    covariance, date = noise.range_rate_covariance(arc, options, 1.0), iso_time(arc.start)[:10]
    for iteration in range(1, options.iterations + 1):
        orbits = linearize_arc(arc, field, forces)
        block = equations.arc_block(arc, orbits, covariance, field, options, segments)
        own, root, components = _solve(streaming.eliminate(block, variance))
        arc = arc_fit.stepped(arc, orbits, np.asarray(own), no_change)
        if not arc.moved < 2e5:
            raise InputError(
                f"{date}: the orbit fit diverges. Check that day's data and the reference field."
            )
        settled = np.abs(np.log(np.asarray(components.variance) / variance)).max() < _SETTLED
        if settled and arc.moved < _STILL:
            break
        if iteration < options.iterations:
            variance = np.asarray(components.variance)
            arc = arc_fit.reweighted(
                arc, np.sqrt(covariance[0]), options.position_floor, options.outlier_threshold
            )
        elif iteration > 1:
            warnings.warn(
                f"{date}: the orbit fit has not converged. Raise --iterations.", DataWarning, stacklevel=2
            )
    return arc_fit.day_fit(arc, np.asarray(root), variance, np.asarray(components.redundancy))
