"""The numerical method: the observation equations of `recover` on the nominal orbits, without any data.

Each pair's equations are built for one arc. The later arcs differ only by a turn about the Earth's axis, which
multiplies a complex coefficient of order m by a phase. So their sum is a geometric series, and a month costs
no more than a day. docs/design-method.md has the equations.
"""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Complex, Float

from gracejax.design import linear_aliasing
from gracejax.design.arc_equations import ArcEquations
from gracejax.design.arc_series import ArcSeries, to_complex, to_real
from gracejax.design.errors_by_order import MIN_DEGREE, FormalErrors, blocks_of, invert
from gracejax.design.linear_aliasing import AliasingResponse
from gracejax.design.mission import Mission
from gracejax.design.nominal_arc import ArcGrid
from gracejax.dynamics.pair import Pair
from gracejax.estimation.linear_algebra import one_at_a_time
from gracejax.gravity import Numbering
from gracejax.runtime.batches import alike


def errors(mission: Mission, max_degree: int, longest: float) -> tuple[FormalErrors, Bool[Array, ""]]:
    """The errors of a mission of at most `longest` seconds, and whether it determines every coefficient.

    On a CPU, `vmap` takes the designs in turn: together they are no faster, and need far more memory.
    """
    leaves, structure = jax.tree.flatten(mission)
    numbering = Numbering(MIN_DEGREE, max_degree)
    noise, aliasing, determined = one_at_a_time(
        lambda *own: _covariances(jax.tree.unflatten(structure, own), numbering, longest), *leaves
    )

    def of(covariance: Array, *parts: FormalErrors) -> FormalErrors:
        return FormalErrors(blocks_of(covariance, max_degree), jnp.zeros((), int), covariance, *parts)

    return of(noise) if aliasing is None else of(noise + aliasing, of(noise), of(aliasing)), determined


def _covariances(mission: Mission, numbering: Numbering, longest: float) -> tuple[Array, Array | None, Array]:
    """The covariance from noise, that from aliasing, and whether every coefficient is determined."""
    of_stage = functools.partial(_stage_equations, mission, numbering)
    batches = [
        jax.tree.map(
            lambda *parts: jnp.concatenate(parts), *(_stages(mission, mission.pairs[i]) for i in members)
        )
        for members in alike(mission.pairs)
    ]
    normals, responses = zip(*(jax.lax.map(of_stage, batch) for batch in batches), strict=True)
    normal = to_real(to_real(jnp.concatenate(normals).sum(axis=0), numbering).conj().T, numbering).real
    noise, determined = invert(normal, np.ones(numbering.size, bool))
    if not mission.aliasing:
        return noise, None, determined
    spread = linear_aliasing.right_hand_side_covariance(mission, responses, numbering, longest)
    return noise, noise @ spread @ noise, determined


def _stages(mission: Mission, pair: Pair) -> tuple[Pair, Float[Array, "stage cut"]]:
    """The stages of the pair, and the second at which each ends; if there are several, also that at which it starts."""
    stages = pair.stages(mission.duration)
    edges = jnp.linspace(0, mission.duration, jnp.size(stages.altitude) + 1)
    return stages, edges[1:, None] if len(edges) == 2 else jnp.stack([edges[1:], edges[:-1]], axis=1)


def _stage_equations(
    mission: Mission, numbering: Numbering, stage: tuple[Pair, Float[Array, " cut"]]
) -> tuple[Complex[Array, "parameter parameter"], AliasingResponse | None]:
    """The complex normal matrix of a stage's arcs, and their response to gravity that changes in time."""
    pair, cuts = stage
    highest = max([numbering.max_degree, *(source.max_degree for source in mission.aliasing)])
    equations = ArcEquations.of(mission.of_pair(pair), pair, ArcGrid(highest), cuts.sum() / 2)
    series = ArcSeries(cuts / equations.arc.duration, equations.arc.duration, equations.arc.turn)
    design = equations.design(numbering)
    shares = [equations.weights(cut % 1)[:, None] * design for cut in series.cuts]
    normals = jnp.stack([rows.T @ design for rows in (design, *shares)])
    normal = series.summed(to_complex(normals, numbering, numbering), numbering, numbering)
    if not mission.aliasing:
        return normal, None
    adjoints = jnp.concatenate([design, *map(equations.reduced, shares)], axis=1)
    return normal, linear_aliasing.response(mission, equations, adjoints, numbering, series)
