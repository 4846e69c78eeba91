"""The numerical method: the observation equations of `recover` on the nominal orbits, without any data.

Each member's equations are built for one arc. The later arcs differ only by a turn about the Earth's axis, which
multiplies a complex coefficient of order m by a phase. So their sum is a geometric series, and a month costs
no more than a day. docs/design-method.md has the equations.
"""

import dataclasses
import functools

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Complex, Float

from gracejax.design import linear_aliasing
from gracejax.design.aliasing_sources import own_gravity, varying_coefficients
from gracejax.design.arc_equations import ArcEquations
from gracejax.design.arc_series import ArcSeries, to_complex, to_real
from gracejax.design.errors_by_order import MIN_DEGREE, FormalErrors, blocks_of, invert
from gracejax.design.linear_aliasing import AliasingResponse
from gracejax.design.member import Member
from gracejax.design.mission import Mission
from gracejax.design.nominal_arc import ArcGrid
from gracejax.estimation.linear_algebra import one_at_a_time
from gracejax.gravity import Numbering
from gracejax.runtime.batches import alike

Normals = Complex[Array, "parameter parameter"]
_MATRICES = 16  # of the size of the normals or of the design, which the method holds at once


def _highest_degree(mission: Mission, max_degree: int) -> int:
    return max(max_degree, varying_coefficients(mission.aliasing).max_degree if mission.aliasing else 0)


def needed_memory(mission: Mission, max_degree: int) -> float:
    """About how many bytes the method takes."""
    highest = _highest_degree(mission, max_degree)
    series = max(each.satellites * (1 if each.is_plain_pair else 4) for each in mission.equipped) / 2
    rows = series * ArcGrid(highest).steps
    parameters = (highest + 1) ** 2
    return 8 * _MATRICES * (parameters * max(parameters, rows) + rows**2 * bool(mission.aliasing))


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
    members = mission.equipped
    batches = [
        jax.tree.map(lambda *parts: jnp.concatenate(parts), *(_stages(mission, members[i]) for i in indices))
        for indices in alike(members)
    ]
    normals, of_noise, responses = zip(*(jax.lax.map(of_stage, batch) for batch in batches), strict=True)

    def total(parts: tuple[Array, ...]) -> Array:
        return to_real(to_real(jnp.concatenate(parts).sum(axis=0), numbering).conj().T, numbering).real

    inverse, determined = invert(total(normals), np.ones(numbering.size, bool))
    if not mission.aliasing:
        return inverse, None, determined
    noise = inverse if mission.plain else inverse @ total(of_noise) @ inverse
    spread = linear_aliasing.right_hand_side_covariance(mission, responses, numbering, longest)
    return noise, inverse @ spread @ inverse, determined


def _stages(mission: Mission, member: Member) -> tuple[Member, Float[Array, "stage cut"]]:
    """The member's stages, and the second at which each ends; if there are several, also that at which it starts."""
    pairs = member.pair.stages(mission.duration)
    stages = jax.vmap(lambda pair: dataclasses.replace(member, pair=pair).flown(mission.drag))(pairs)
    edges = jnp.linspace(0, mission.duration, jnp.size(pairs.altitude) + 1)
    return stages, edges[1:, None] if len(edges) == 2 else jnp.stack([edges[1:], edges[:-1]], axis=1)


def _stage_equations(
    mission: Mission, numbering: Numbering, stage: tuple[Member, Float[Array, " cut"]]
) -> tuple[Normals, Normals | None, AliasingResponse | None]:
    """The normals of a stage's arcs, and their response to gravity that changes in time.

    Between them stands the covariance of the right-hand side from noise alone, where that is not the normal matrix.
    """
    member, cuts = stage
    highest = _highest_degree(mission, numbering.max_degree)
    gravity = (
        own_gravity(mission.aliasing, mission.duration) if mission.aliasing and not mission.plain else None
    )
    equations = ArcEquations.of(member, highest, cuts.sum() / 2, gravity)
    arc = equations.readings.arc
    series = ArcSeries(cuts / arc.duration, arc.duration, arc.turn)
    weights = [equations.weights(cut % 1)[:, None] for cut in series.cuts]

    def summed(rows: Array) -> Array:
        products = jnp.stack([rows.T @ rows, *((weight * rows).T @ rows for weight in weights)])
        return series.summed(to_complex(products, numbering, numbering), numbering, numbering)

    design = equations.design(numbering)
    if not mission.aliasing:
        return summed(design), None, None
    adjoints = jnp.concatenate([design, *(equations.reduced(weight * design) for weight in weights)], axis=1)
    response = linear_aliasing.response(mission, equations, adjoints, numbering, series)
    return summed(design), None if gravity is None else summed(equations.by_noise(design)), response
