"""Reduced-scale recovery (Reubelt et al. 2014): one static field fitted to gravitation that varies in time.

No orbit is integrated. The data are differences along the line of sight on the nominal formation, as in the
range-acceleration method, but here as a time series with its full normal matrix.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from gracejax.design.errors_by_order import MIN_DEGREE
from gracejax.design.feasibility import Status, explanation, geometry_status
from gracejax.design.member import Member
from gracejax.design.mission import Mission
from gracejax.design.range_acceleration import line_of_sight_partials
from gracejax.dynamics.pair import Pair
from gracejax.dynamics.transition import state_of
from gracejax.errors import InputError, UndeterminedError
from gracejax.estimation import diagnosis
from gracejax.estimation.covariance import Covariance
from gracejax.estimation.tiles import Rows, TiledSum, Tiling
from gracejax.estimation.whitening import Whitening
from gracejax.forces.force import Force, total_acceleration
from gracejax.frames import EarthRotation, Environment, environment_at, gps_seconds
from gracejax.frames.satellite import unit
from gracejax.frames.time import EpochLike
from gracejax.gravity import Numbering
from gracejax.signal.noise import autocovariance

_SEGMENT = 21600.0  # seconds over which the noise is decorrelated
_SAMPLES_PER_CYCLE = 3  # of the highest degree


@dataclass(frozen=True)
class ReducedScaleSolution:
    """The fitted field, as stacked C and S. The fit is linear, so a solution from noisy data is `estimate + noise`."""

    estimate: Float[np.ndarray, "2 degree order"]
    """The field from noise-free data. Take off the period's mean of truth less models to get the aliasing error."""
    noise: Float[np.ndarray, "2 degree order"]
    """One draw of the error that instrument noise causes."""
    sigma: Float[np.ndarray, "2 degree order"]
    """The standard deviation of that error."""


@eqx.filter_jit
def _whitening(member: Member, weight: Float[np.ndarray, " epoch"], step: float) -> Whitening:
    return Whitening(autocovariance(member.range_acceleration_asd, len(weight), step), weight)


@eqx.filter_jit
def _segment(
    pair: Pair,
    forces: tuple[Sequence[Force], Sequence[Force]],
    environment: Environment,
    whitening: Whitening,
    numbering: Numbering,
) -> tuple[Float[Array, "epoch parameter"], Float[Array, " parameter"]]:
    states = pair.states(environment.offset)

    def unmodeled(orbit: Array) -> Array:
        true, modeled = (total_acceleration(part, state_of(orbit, environment)) for part in forces)
        return true - modeled

    first, second = jax.lax.map(unmodeled, states)
    observed = jnp.sum(unit((states[0] - states[1])[:, :3]) * (first - second), axis=-1)
    partials = line_of_sight_partials(numbering, environment.to_earth_fixed(states[..., :3]))
    rows = whitening(jnp.concatenate([partials, observed[None]]).T)
    return rows[:, :-1], rows[:, -1] @ rows[:, :-1]


def reduced_scale_recovery(
    mission: Mission,
    truth: Sequence[Force],
    models: Sequence[Force],
    max_degree: int,
    start: EpochLike,
    *,
    rotation: EarthRotation | None = None,
    seed: int = 0,
) -> ReducedScaleSolution:
    """Fit degrees 2 to `max_degree` to the forces of `truth` less those of `models`, such as two tide models."""
    if mission.aliasing:
        raise InputError(
            "The reduced-scale recovery takes its aliasing from `truth`. Leave out the mission's own."
        )
    if not all(member.is_plain_pair for member in mission.equipped):
        raise InputError("The reduced-scale recovery knows pairs with ranging only. Use `quick_look`.")
    mission, numbering = mission.as_arrays(), Numbering(MIN_DEGREE, max_degree)
    if (status := int(geometry_status(mission, max_degree))) != Status.FEASIBLE:
        raise InputError(explanation(status, mission, max_degree))
    epoch = gps_seconds(start)
    for force in (*truth, *models):
        force.check_span(epoch, epoch + float(mission.duration))
    fastest = max(float(pair.rates.mean_motion) for pair in mission.pairs) * (max_degree + 8) / (2 * np.pi)
    count = int(np.ceil(_SEGMENT * max(_SAMPLES_PER_CYCLE * fastest, 1 / 30)))
    step, normals = _SEGMENT / count, TiledSum(Tiling.whole(numbering.size))
    whitenings: list[Whitening] = []
    for first in np.arange(0, float(mission.duration), _SEGMENT):
        time = first + step * np.arange(count)
        if first == 0 or time[-1] >= mission.duration:
            weight = (time < mission.duration).astype(float)
            whitenings = [_whitening(member, weight, step) for member in mission.flown]
        environment = environment_at(start, time, rotation)
        near = [[force.around(epoch + first, _SEGMENT) for force in part] for part in (truth, models)]
        for pair, whitening in zip(mission.pairs, whitenings, strict=True):
            rows, right = _segment(pair, (near[0], near[1]), environment, whitening, numbering)
            normals.add(Rows(rows, right, np.zeros(numbering.size)))
    covariance = Covariance(normals, np.zeros(numbering.size))
    if found := diagnosis.undetermined(covariance.weakness, numbering.names):
        raise UndeterminedError(found, "Lower the maximum degree, add days, or add a polar pair.")
    if not np.isfinite(normals.right).all():
        raise InputError("A force is not finite along the orbit. Check the truth and the models.")
    noise = covariance.root_times(np.random.default_rng(seed).normal(size=numbering.size))
    vectors = np.stack([covariance.times(normals.right), noise, np.sqrt(covariance.variance)])
    return ReducedScaleSolution(*np.asarray(numbering.unpack(vectors)))
