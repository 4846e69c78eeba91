"""The equations of motion, linearized along a satellite's current orbit, and the step that follows a solution.

The orbit need not satisfy the equations: it starts as the observed one. Its defects are carried as a linear
correction, so a poor reference field or initial state never moves the point of linearization away from the
truth, and one evaluation of the forces serves an iteration.
"""

import dataclasses
from collections.abc import Sequence

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float

from gracejax.arcs.binding import burns_in, expansions_in, is_burn, with_coefficients
from gracejax.dynamics.burns import burn_defects
from gracejax.dynamics.defects import defects
from gracejax.dynamics.starting import window_orbit
from gracejax.dynamics.transition import Transition, force_jacobian, state_of
from gracejax.forces.force import Force, Perturbation, approximations, total_acceleration
from gracejax.frames import Environment
from gracejax.frames.environment import Series
from gracejax.runtime.calls import Call
from gracejax.runtime.device import has_accelerator
from gracejax.signal import stencils
from gracejax.signal.grid import Grid


class LinearOrbit(eqx.Module):
    """One satellite's motion near its current orbit. The extended epochs are those of its `grid`."""

    orbit: Float[Series, "extended 6"]
    transition: Transition
    """The state-transition matrices from the arc's start to the extended epochs."""
    correction: Float[Series, "epoch 6"]
    """What makes the orbit satisfy the equations of motion from the same initial state."""
    perturbation: Float[Series, "epoch 3"]
    """The sum of the small background forces."""
    grid: Grid = eqx.field(static=True)

    def shift(
        self, initial: Float[Series, "6"], acceleration: Float[Series, "epoch 3"]
    ) -> Float[Array, "epoch 6"]:
        """The correction, with a change of the initial state and a further acceleration."""
        response = self.transition[self.grid.inside].response(
            jnp.asarray(initial), jnp.asarray(acceleration), self.grid.step
        )
        return response + self.correction


def corrected_to(
    linear: LinearOrbit, orbit: Float[Series, "epoch 6"]
) -> tuple[LinearOrbit, Float[Array, ""]]:
    """The linearization with the correction that leads to `orbit`, and the greatest length of that correction (m)."""
    correction, distance = _departure(orbit, linear.orbit, linear.grid)
    return dataclasses.replace(linear, correction=correction), distance


@eqx.filter_jit
def _departure(orbit: Series, extended: Series, grid: Grid) -> tuple[Array, Array]:
    difference = jnp.subtract(orbit, extended[grid.inside])
    return difference, jnp.abs(difference[:, :3]).max()


@eqx.filter_jit
def _acceleration(
    forces: Sequence[Force], orbit: Series, environment: Environment, grid: Grid
) -> Float[Array, "epoch 3"]:
    return total_acceleration(forces, state_of(orbit, environment[grid.inside]))


def linearization_of(
    forces: Sequence[Force],
    own_forces: tuple[Force, ...],
    orbit: Float[Series, "epoch 6"],
    environment: Environment,
    grid: Grid,
    active: Bool[Series, " epoch"],
    perturbation: Float[Series, "epoch 3"] | None = None,
) -> Call:
    """The call that gives one satellite's `LinearOrbit` near `orbit`, under the `forces` on all and its own.

    Its own forces are too small to enter the transition. `perturbation` is that of an earlier linearization along
    nearly the same orbit, if there is one.
    """
    small = [force for force in forces if isinstance(force, Perturbation)]
    summed = Call(_acceleration, small, orbit, environment, grid) if perturbation is None else perturbation
    large = [force for force in forces if not (isinstance(force, Perturbation) or is_burn(force))]
    own_forces = (*own_forces, *filter(is_burn, forces))
    return Call(_linearize, large, own_forces, orbit, environment, grid, active, summed)


def _extended(
    forces: Sequence[Force], orbit: Array, environment: Environment, grid: Grid
) -> Float[Array, "extended 6"]:
    """The orbit, propagated through the margin at either end."""
    outwards = np.arange(grid.margin + 1)
    before, after = lax.map(
        lambda side: window_orbit(forces, *side),
        (
            jnp.stack([orbit[0], orbit[-1]]),
            environment[np.stack([grid.margin - outwards, grid.margin + len(orbit) - 1 + outwards])],
            jnp.array([-1.0, 1.0]) * grid.step,
        ),
        batch_size=2 if has_accelerator() else None,
    )
    return jnp.concatenate([before[:0:-1], orbit, after[1:]])


@eqx.filter_jit
def _linearize(
    forces: Sequence[Force],
    own_forces: tuple[Force, ...],
    orbit: Float[Series, "epoch 6"],
    environment: Environment,
    grid: Grid,
    active: Bool[Series, " epoch"],
    perturbation: Float[Series, "epoch 3"],
) -> LinearOrbit:
    cheap = approximations(forces)
    extended = _extended(cheap, jnp.asarray(orbit), environment, grid)
    jacobian = force_jacobian(cheap, state_of(extended, environment))
    transition = Transition.from_jacobian(jacobian, grid.step, grid.margin)

    state = state_of(orbit, environment[grid.inside])
    own = total_acceleration([force for force in own_forces if not is_burn(force)], state)
    defect = defects(jnp.asarray(orbit), perturbation + own + total_acceleration(forces, state), grid.step)
    defect += burn_defects(
        burns_in(own_forces), jnp.asarray(orbit), grid.time, grid.step, jacobian[grid.inside]
    )
    defect = jnp.where((active[:-1] & active[1:])[:, None], defect, 0)
    correction = transition[grid.inside].correction(jacobian[grid.inside], jnp.zeros(6), defect, grid.step)
    return LinearOrbit(extended, transition, correction, perturbation, grid)


def _coarse_acceleration(
    fields: tuple[Force, ...], linear: LinearOrbit, environment: Environment, stride: int
) -> Float[Array, "epoch 3"]:
    """The acceleration at every epoch of the arc, interpolated from every `stride`-th."""
    grid = linear.grid
    if stride == 1 or not fields:
        return total_acceleration(fields, state_of(linear.orbit[grid.inside], environment[grid.inside]))
    taps, half = stencils.band_limited(stride, stride * grid.step)[1], stencils.BAND_LIMITED_HALF
    epochs = slice(grid.margin - (half - 1) * stride, grid.margin + grid.steps + half * stride + 1, stride)
    samples = total_acceleration(fields, state_of(linear.orbit[epochs], environment[epochs]))
    windows = samples[np.arange(grid.steps // stride + 1) + np.arange(2 * half)[:, None]]
    return jnp.tensordot(taps, windows, 1).swapaxes(0, 1).reshape(-1, 3)[: grid.epochs]


@eqx.filter_jit
def stepped_orbit(
    linear: LinearOrbit,
    environment: Environment,
    active: Bool[Series, " epoch"],
    initial: Float[Series, "6"],
    forces: tuple[Force, ...],
    steps: list[Float[Series, " _coefficient"]],
    fields: tuple[Force, ...],
    stride: int,
) -> tuple[Float[Array, "epoch 6"], Float[Array, ""]]:
    """The orbit after a step, and the farthest that it moved (m).

    The step changes the `initial` state, moves the coefficients in the bound `forces` by `steps`, and adds
    the `fields`, which the coarse grid of that `stride` resolves.
    """
    grid = linear.grid
    orbit = jnp.asarray(linear.orbit[grid.inside])
    state = state_of(orbit, environment[grid.inside])

    def effects(coefficients: list[Series]) -> tuple[Array, Array]:
        moved = with_coefficients(forces, coefficients)
        acceleration = total_acceleration([force for force in moved if not is_burn(force)], state)
        return acceleration, burn_defects(burns_in(moved), orbit, grid.time, grid.step)

    _, (added, pushed) = jax.jvp(effects, ([node.coefficients for node in expansions_in(forces)],), (steps,))
    shift = linear.shift(initial, added + _coarse_acceleration(fields, linear, environment, stride))
    if any(map(is_burn, forces)):
        shift += linear.transition[grid.inside].carried(pushed)
    shift = jnp.where(active[:, None], shift, 0)
    return orbit + shift, jnp.abs(shift[:, :3]).max()
