"""Why a design cannot fly, or cannot give the field that is asked of it."""

import enum
import math

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Int

from gracejax.data.constants import JULIAN_YEAR
from gracejax.design.aliasing_sources import span_of
from gracejax.design.mission import Mission
from gracejax.dynamics.pair import LEAST_DISTANCE, Pair
from gracejax.dynamics.repeat_orbits import HIGHEST_ALTITUDE, LOWEST_ALTITUDE
from gracejax.forces import Dealiasing

# Two frequencies that drift apart by so many cycles during the mission have the correlation 0.98, and 0.64.
ALIASED, CORRELATED = 0.1, 0.5
WIDEST_SEPARATION = 2000e3


class Status(enum.IntEnum):
    """The verdict on a design. The numbers are stored in results, and keep their meaning."""

    FEASIBLE = 0
    OUT_OF_RANGE = 1
    COLLISION = 2
    UNRESOLVED = 3
    SINGULAR = 4
    SHORT_LIVED = 5


def resolved_degree(
    pair: Pair, duration: ArrayLike, max_degree: int, beats: float = ALIASED
) -> Int[Array, ""]:
    """The highest degree, up to `max_degree`, whose orders the ground track tells apart.

    Orders m and m' share a frequency where the Earth makes a whole number of turns in m + m' revolutions. On
    a repeat orbit of b revolutions this is the rule 2 L < b, and so it is for b revolutions in all.
    """
    rates, orders = pair.rates, np.arange(1, 2 * max_degree + 2)
    revolutions = duration * rates.argument_of_latitude / (2 * jnp.pi)
    turns = orders * rates.days_per_revolution
    shared = (jnp.abs(turns - jnp.round(turns)) * revolutions < beats) | (orders >= jnp.round(revolutions))
    return (jnp.where(shared, orders, orders[-1]).min() - 1) // 2


@eqx.filter_jit
def mission_degree(mission: Mission, max_degree: int, beats: float = ALIASED) -> Int[Array, ""]:
    """The degree that the best of the pairs resolves."""
    return jnp.stack(
        [resolved_degree(pair, mission.duration, max_degree, beats) for pair in mission.pairs]
    ).max()


@eqx.filter_jit
def geometry_status(mission: Mission, max_degree: int) -> Int[Array, ""]:
    """The first `Status` that applies, among those that can be told without the normal equations."""
    within, apart = jnp.asarray(mission.duration > 0), jnp.asarray(True)
    lasting = jnp.asarray(True)
    for series in (source for source in mission.aliasing if isinstance(source, Dealiasing)):
        within &= mission.duration <= span_of(series)
    for member in mission.equipped:
        pair = member.pair
        sag = jnp.abs(pair.offset(pair.loop_phase)[2]) * (member.satellites - 1) / 2
        within &= (pair.altitude - sag >= LOWEST_ALTITUDE) & (pair.altitude <= HIGHEST_ALTITUDE)
        within &= (pair.inclination >= 0) & (pair.inclination <= jnp.pi)
        within &= (pair.separation >= 0) & (pair.separation <= WIDEST_SEPARATION)
        apart &= (pair.least_distance >= LEAST_DISTANCE) | (member.satellites == 1)
        if mission.drag is not None:
            lasting &= mission.drag.lifetime(pair.altitude) >= mission.drag.least_lifetime
    return jnp.select(
        [~within, ~apart, ~lasting, mission_degree(mission, max_degree) < max_degree],
        [
            Status.OUT_OF_RANGE.value,
            Status.COLLISION.value,
            Status.SHORT_LIVED.value,
            Status.UNRESOLVED.value,
        ],
        Status.FEASIBLE.value,
    )


def explanation(status: int, mission: Mission, max_degree: int) -> str:
    """Why the mission has this `Status`, and what to do about it."""
    if status == Status.OUT_OF_RANGE:
        return (
            f"The design is out of range. Keep every satellite between {LOWEST_ALTITUDE / 1e3:.0f} and "
            f"{HIGHEST_ALTITUDE / 1e3:.0f} km altitude, the inclination between 0 and 180 degrees, the "
            f"separation between 0 and {WIDEST_SEPARATION / 1e3:.0f} km, and the duration positive and "
            "within any series of the aliasing."
        )
    if status == Status.COLLISION:
        distance = min(float(each.pair.least_distance) for each in mission.equipped if each.satellites > 1)
        return (
            f"The satellites collide: they come within {distance:.0f} m, and need {LEAST_DISTANCE:.0f} m. "
            "Raise the separation, or change the swing."
        )
    if status == Status.SHORT_LIVED and (drag := mission.drag) is not None:
        lowest = min(float(pair.altitude) for pair in mission.pairs)
        return (
            f"At {lowest / 1e3:.0f} km the orbit lasts {float(drag.lifetime(lowest)) / JULIAN_YEAR:.2g} years, not "
            f"{float(drag.least_lifetime) / JULIAN_YEAR:.3g}. Fly at {math.ceil(drag.lowest_altitude() / 1e3)} km or "
            "higher, add fuel, or ask for a shorter lifetime."
        )
    if status == Status.UNRESOLVED:
        return (
            f"The ground track resolves degree {int(mission_degree(mission, max_degree))}, not {max_degree}: "
            f"that needs more than {2 * max_degree} revolutions before the track repeats or the span ends. "
            "Lower the maximum degree, add days, or move the altitude away from a short repeat cycle."
        )
    return (
        f"The design leaves coefficients up to degree {max_degree} undetermined, as a wide polar gap or a noise "
        "of zero does. Lower the maximum degree, fly nearer the poles, add a polar pair, or check the noise."
    )
