"""Orbit propagation, parallel in time: Newton's method on all the steps of a day at once."""

import functools
import itertools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Float

from gracejax.data.constants import DAY
from gracejax.dynamics.burns import burn_defects
from gracejax.dynamics.defects import MIN_STEPS, defects
from gracejax.dynamics.starting import starting_orbit
from gracejax.dynamics.switches import refuse_switch, switch_time, users_forces
from gracejax.dynamics.transition import Transition, force_jacobian, state_of
from gracejax.errors import InputError
from gracejax.estimation.unknown import with_values
from gracejax.forces.burn import Burn
from gracejax.forces.force import Force, Perturbation, State, approximations, check_forces, total_acceleration
from gracejax.frames import EarthRotation, Environment, environment_at
from gracejax.frames.environment import Series
from gracejax.frames.time import EpochLike, split_epoch
from gracejax.gravity import GravityField
from gracejax.runtime import loops
from gracejax.runtime.tracing import array_module, as_jax, as_values, is_traced, without_gradient

_TOLERANCE = 3e-12  # of the radius, for the last correction: 0.02 mm, which leaves a hundredth of that
_MAX_ITERATIONS = 25
# After a correction of under 70 m the transition stays, and after one of under 0.1 m the small forces do.
_SAME_TRANSITION, _SAME_PERTURBATIONS = 1e-5, 1.5e-8


class Orbit(eqx.Module):
    """A satellite's inertial states at a series of epochs, as `propagate` returns them."""

    position: Float[Array, "... 3"]
    """Inertial positions in m."""
    velocity: Float[Array, "... 3"]
    """Inertial velocities in m/s."""
    offset: Float[Array | np.ndarray, "..."]
    """The epochs, in seconds after `start`."""
    converged: Bool[Array, "..."]
    """Whether the integration converged, and its steps could follow each force.

    Check this under `jit` or `vmap`, where a failure cannot raise.
    """
    start: int = eqx.field(static=True)
    """The whole GPS second from which `offset` counts."""

    @property
    def state(self) -> Float[Array, "... 6"]:
        """Position (m) and velocity (m/s) side by side, in six columns."""
        return as_jax(array_module(self).concatenate([self.position, self.velocity], axis=-1))


def propagate(
    forces: Sequence[Force],
    state: Float[ArrayLike, "..."] | Sequence[float],
    start: EpochLike,
    duration: float,
    step: float = 5,
    *,
    rotation: EarthRotation | None = None,
    max_step: float = 5,
) -> Orbit:
    """Integrate an orbit under `forces` from an inertial `state` of six numbers (m, m/s) at the epoch `start`.

    The orbit lasts `duration` seconds, and is given every `step` seconds with both ends included. A negative duration
    goes backwards in time. The integration itself takes steps of at most `max_step` seconds. Earth rotation is
    IERS 2010 unless `rotation` gives another.
    An `Unknown` in a force counts with its a priori value.

    `jit`, `vmap`, `grad` and `jacfwd` work for the state and for the arrays in any force. The times must be plain
    values.
    """
    if is_traced(start, duration, step, max_step):
        raise InputError(
            "`start`, `duration` and the steps set the epochs of an orbit, and cannot be traced. Give plain values, or "
            "make them static arguments of `jit`."
        )
    initial = as_values(state)
    outputs = _check_arguments(forces, initial, duration, step, max_step)
    forces, (whole, fraction) = with_values(forces), split_epoch(start)
    for force in forces:
        force.check_span(*sorted((whole, whole + duration)))
    # The offsets of the environment count from the whole second.
    forces = [
        eqx.tree_at(lambda b: b.time, f, f.time + fraction) if isinstance(f, Burn) else f for f in forces
    ]
    substeps = max(math.ceil(step / max_step), math.ceil(MIN_STEPS / outputs))
    step = math.copysign(step, duration)
    steps, fine = outputs * substeps, step / substeps
    bounds = np.linspace(0, steps, math.ceil(abs(duration) / DAY) + 1).round().astype(int)
    pieces, flags = [initial[None]], []
    for first, last in itertools.pairwise(bounds):
        environment = environment_at(whole, fraction + fine * np.arange(first, last + 1), rotation)
        piece, settled, switch = _integrate(tuple(forces), pieces[-1][-1], environment, float(fine))
        if not is_traced(switch):
            refuse_switch(users_forces(forces), float(switch) - fraction)
        pieces.append(as_values(piece)[1:])
        flags.append(settled)
    orbit = array_module(pieces).concatenate(pieces)[::substeps]
    arrays = array_module(flags)
    converged = as_jax(arrays.all(arrays.asarray(flags)))
    if not is_traced(converged):
        _check_result(as_values(without_gradient(orbit)), bool(converged), forces)
    offset = fraction + step * np.arange(outputs + 1.0)
    return Orbit(as_jax(orbit[:, :3]), as_jax(orbit[:, 3:]), offset, converged, whole)


def _check_arguments(forces: Any, state: Series, duration: float, step: float, max_step: float) -> int:
    check_forces(forces)
    if state.shape != (6,):
        raise InputError(f"The state has shape {state.shape}. Give position and velocity as six numbers.")
    if not (duration != 0 and step > 0 and max_step > 0 and math.isfinite(duration)):
        raise InputError(
            f"step = {step} and max_step = {max_step} must be positive, and duration = {duration} finite and not zero."
        )
    outputs = round(abs(duration) / step)
    if abs(outputs * step - abs(duration)) > 1e-9 * abs(duration):
        raise InputError(f"The duration of {duration} s is no multiple of the step of {step} s. Change one.")
    return outputs


def _check_result(orbit: Series, converged: bool, forces: Sequence[Force]) -> None:
    leaves = jax.tree.leaves(forces, is_leaf=lambda node: isinstance(node, GravityField))
    radii = [leaf.radius for leaf in leaves if isinstance(leaf, GravityField) and leaf.max_degree]
    lowest = array_module(orbit).linalg.norm(orbit[:, :3], axis=-1).min()
    below = any(not isinstance(b := lowest < 0.99 * radius, jax.core.Tracer) and b for radius in radii)
    if below or not converged:
        raise InputError(
            f"The orbit {'runs below the surface' if below else 'did not converge'}. Check that the state is "
            "finite, inertial and in m and m/s, that its perigee clears the atmosphere, and that every force "
            "is finite along it."
        )


def _split(forces: Sequence[Force]) -> tuple[list[Force], list[Burn]]:
    """The forces that the moving polynomial integrates, and the burns."""
    return [f for f in forces if not isinstance(f, Burn)], [f for f in forces if isinstance(f, Burn)]


def _defects(
    forces: Sequence[Force], orbit: Array, jacobian: Array, environment: Environment, step: float
) -> Array:
    smooth, burns = _split(forces)
    acceleration = total_acceleration(smooth, state_of(orbit, environment))
    return defects(orbit, acceleration, step) + burn_defects(burns, orbit, environment.offset, step, jacobian)


@eqx.filter_jit
def _integrate(
    forces: tuple[Force, ...], state: Float[Series, "6"], environment: Environment, step: float
) -> tuple[Float[Array, "epoch 6"], Bool[Array, ""], Float[Array, ""]]:
    """The orbit, whether it is converged, and its `switch_time`."""
    environment = lax.optimization_barrier(environment)  # under an outer jit, do not fold it as a constant
    parameters, rest = eqx.partition(forces, eqx.is_inexact_array)
    arrays, static = eqx.partition(rest, eqx.is_array)
    orbit, change = _solve(static, step, parameters, state, arrays, environment)
    switch = switch_time(users_forces(forces), orbit, environment, step)
    return orbit, (lax.stop_gradient(change) < _TOLERANCE) & jnp.isnan(switch), switch


class _Newton(NamedTuple):
    """The state of Newton's method after so many `steps`. The last moved the orbit by `change` times its radius."""

    orbit: Float[Array, "epoch 6"]
    change: Float[Array, ""]
    steps: Array
    linear: tuple[Float[Array, "epoch 3 6"], Transition]
    perturbation: Float[Array, "epoch 3"]


@functools.partial(jax.custom_jvp, nondiff_argnums=(0, 1))
def _solve(
    static: Any, step: float, parameters: Any, state: Array, arrays: Any, environment: Environment
) -> tuple[Array, Array]:
    forces = eqx.combine(parameters, arrays, static)
    smooth, burns = _split(forces)
    cheap = approximations(smooth)
    small = [force for force in smooth if isinstance(force, Perturbation)]
    large = [force for force in smooth if not isinstance(force, Perturbation)]

    def linearized(state: State) -> tuple[Array, Transition]:
        jacobian = force_jacobian(cheap, state)
        return jacobian, Transition.from_jacobian(jacobian, step)

    def newton(last: _Newton) -> _Newton:
        state = state_of(last.orbit, environment)
        linear = loops.cond(last.change < _SAME_TRANSITION, lambda: last.linear, lambda: linearized(state))
        is_due = last.change >= _SAME_PERTURBATIONS
        perturbation = loops.cond(is_due, lambda: total_acceleration(small, state), lambda: last.perturbation)
        defect = defects(last.orbit, perturbation + total_acceleration(large, state), step)
        defect += burn_defects(burns, last.orbit, environment.offset, step, linear[0])
        change = linear[1].correction(linear[0], jnp.zeros(6), defect, step)
        size = jnp.abs(change[:, :3]).max() / jnp.abs(last.orbit[:, :3]).max()
        return _Newton(last.orbit + change, size, last.steps + 1, linear, perturbation)

    def moving(last: _Newton) -> Array:
        return (last.change >= _TOLERANCE) & (last.steps < _MAX_ITERATIONS)

    start = starting_orbit(approximations(forces), state, environment, step)
    matrices = jnp.zeros((len(start), 6, 6))
    nothing = (matrices[:, :3], Transition(matrices, matrices)), jnp.zeros((len(start), 3))
    orbit, change, *_ = loops.while_loop(
        moving, newton, _Newton(start, jnp.array(jnp.inf), jnp.array(0), *nothing)
    )
    return orbit, jnp.where(jnp.isfinite(orbit).all(), change, jnp.inf)


def _solve_derivative(static: Any, step: float, primals: Any, tangents: Any) -> tuple[Any, Any]:
    """The implicit function theorem on the defects, with the exact gradient of every force."""
    parameters, _, arrays, environment = primals
    orbit, change = _solve(static, step, *primals)

    def is_zero(tangent: Any) -> bool:
        return isinstance(tangent, jax.custom_derivatives.SymbolicZero)

    varies = jax.tree.map(lambda tangent: not is_zero(tangent), tangents[0], is_leaf=is_zero)
    varying, fixed = eqx.partition(parameters, varies)
    smooth, burns = _split(eqx.combine(parameters, arrays, static))
    jacobian = force_jacobian(smooth, state_of(orbit, environment))
    _, defect = jax.jvp(
        lambda part: _defects(eqx.combine(part, fixed, arrays, static), orbit, jacobian, environment, step),
        (varying,),
        (eqx.filter(tangents[0], varies, is_leaf=is_zero),),
    )
    initial = jnp.zeros(6) if is_zero(tangents[1]) else tangents[1]
    transition = Transition.from_jacobian(jacobian, step)
    tangent = transition.correction(jacobian, initial, defect, step)
    if burns:  # their axes turn with the orbit
        _, turned = jax.jvp(lambda x: burn_defects(burns, x, environment.offset, step), (orbit,), (tangent,))
        tangent += transition.carried(turned)
    return (orbit, change), (tangent, jnp.zeros_like(change))


_solve.defjvp(_solve_derivative, symbolic_zeros=True)
