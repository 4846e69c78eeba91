"""The equations of motion, linearized along an arc's current orbit, and the step that follows a solution.

The orbit need not satisfy the equations: it starts as the observed one. Its defects are carried as a linear
correction, so a poor reference field or initial state never moves the point of linearization away from the
truth, and one evaluation of the forces serves an iteration.
"""

from collections.abc import Sequence

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float

from gracejax.dynamics.defects import defects
from gracejax.dynamics.starting import window_orbit
from gracejax.dynamics.transition import Transition, force_jacobian, state_of
from gracejax.forces import StaticGravity
from gracejax.forces.force import Force, Perturbation, approximations, total_acceleration
from gracejax.frames import Environment
from gracejax.frames.environment import Series
from gracejax.gravity import GravityField
from gracejax.recovery import grid
from gracejax.recovery.arc import Arc, SatelliteArc


class LinearOrbit(eqx.Module):
    """One satellite's motion near its current orbit. The extended epochs are `grid.EXTENDED_TIME`."""

    orbit: Float[Series, "extended 6"]
    transition: Transition
    """From the arc's start to the extended epochs."""
    correction: Float[Series, "epoch 6"]
    """What makes the orbit satisfy the equations of motion from the same initial state."""
    perturbation: Float[Series, "epoch 3"]
    """The sum of the small background forces."""


_total_acceleration = eqx.filter_jit(total_acceleration)


def day_forces(field: GravityField, background: Sequence[Force], start: int) -> tuple[Force, ...]:
    """The forces on both satellites, with only the data of the day from the GPS second `start`."""
    return StaticGravity(field), *(force.around(start, grid.TIME[-1]) for force in background)


def linearize_arc(arc: Arc, field: GravityField, background: Sequence[Force]) -> list[LinearOrbit]:
    forces = day_forces(field, background, arc.start)
    return [
        linearize(forces, satellite, arc.environment, arc.active, known)
        for satellite, known in zip(arc.satellites, arc.perturbations, strict=True)
    ]


def linearize(
    forces: Sequence[Force],
    satellite: SatelliteArc,
    environment: Environment,
    active: Bool[Series, " epoch"],
    perturbation: Float[Series, "epoch 3"] | None = None,
) -> LinearOrbit:
    """`perturbation` is that of an earlier linearization along nearly the same orbit, if there is one."""
    small = [force for force in forces if isinstance(force, Perturbation)]
    if perturbation is None:
        perturbation = _total_acceleration(small, state_of(satellite.orbit, environment[grid.INSIDE]))
    large = [force for force in forces if not isinstance(force, Perturbation)]
    return _linearize(large, satellite, environment, active, perturbation)


@eqx.filter_jit
def _linearize(
    forces: Sequence[Force],
    satellite: SatelliteArc,
    environment: Environment,
    active: Bool[Series, " epoch"],
    perturbation: Float[Series, "epoch 3"],
) -> LinearOrbit:
    cheap = approximations(forces)
    outwards = np.arange(grid.MARGIN + 1)
    before, after = lax.map(
        lambda side: window_orbit(cheap, *side),
        (
            jnp.stack([satellite.orbit[0], satellite.orbit[-1]]),
            environment[np.stack([grid.MARGIN - outwards, grid.MARGIN + grid.STEPS + outwards])],
            jnp.array([-1.0, 1.0]) * grid.STEP,
        ),
    )
    orbit = jnp.concatenate([before[:0:-1], satellite.orbit, after[1:]])
    jacobian = force_jacobian(cheap, state_of(orbit, environment))
    transition = Transition.from_jacobian(jacobian, grid.STEP, grid.MARGIN)

    state = state_of(satellite.orbit, environment[grid.INSIDE])
    acceleration = perturbation + satellite.acceleration(satellite.values, state)
    acceleration += total_acceleration([*forces, *satellite.forces], state)
    defect = jnp.where(
        (active[:-1] & active[1:])[:, None], defects(jnp.asarray(satellite.orbit), acceleration, grid.STEP), 0
    )
    correction = transition[grid.INSIDE].correction(jacobian[grid.INSIDE], jnp.zeros(6), defect, grid.STEP)
    return LinearOrbit(orbit, transition, correction, perturbation)


@eqx.filter_jit
def advance(
    satellite: SatelliteArc,
    linear: LinearOrbit,
    environment: Environment,
    active: Bool[Series, " epoch"],
    own: Float[Series, " own"],
    change: GravityField,
) -> tuple[Float[Array, "epoch 6"], tuple[Array, ...]]:
    """The satellite's orbit and parameter values after a step `own` and a `change` of the field."""
    state, steps = state_of(satellite.orbit, environment[grid.INSIDE]), satellite.split(own)
    _, added = jax.jvp(lambda values: satellite.acceleration(values, state), (satellite.values,), (steps,))
    added += StaticGravity(change).acceleration(state)
    shift = linear.correction + linear.transition[grid.INSIDE].response(
        jnp.asarray(own[:6]), added, grid.STEP
    )
    values = tuple(jnp.add(value, step) for value, step in zip(satellite.values, steps, strict=True))
    return jnp.where(active[:, None], shift, 0) + satellite.orbit, values
