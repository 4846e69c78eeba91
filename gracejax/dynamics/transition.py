"""The linearized equations of motion: state-transition matrices, and what they solve."""

import math
from collections.abc import Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from gracejax.data.constants import GM_EARTH
from gracejax.dynamics.defects import defects, over_steps, running_sum
from gracejax.forces.force import Force, State, total_acceleration
from gracejax.frames.environment import Environment, Series, matrices_times
from gracejax.runtime import loops
from gracejax.runtime.device import has_accelerator
from gracejax.signal import stencils

_SWEEPS = 3
_ACCELERATOR_WINDOW = 4  # steps


def state_of(orbit: Float[Series, "epoch 6"], environment: Environment) -> State:
    return State(orbit[:, :3], orbit[:, 3:], environment)


def force_jacobian(forces: Sequence[Force], state: State) -> Float[Array, "epoch 3 6"]:
    """The derivative of the acceleration by position and velocity. Epochs are independent, so one shift serves all."""

    def shifted(position: Array, velocity: Array) -> Array:
        moved = State(state.position + position, state.velocity + velocity, state.environment)
        return total_acceleration(forces, moved)

    zero = jnp.zeros(3)
    parts = [jax.jacfwd(shifted, argument)(zero, zero) for argument in (0, 1)]
    return jnp.concatenate(jax.lax.optimization_barrier(parts), axis=-1)  # or each use computes them anew


def central_gradient(position: Float[Series, "... 3"]) -> Float[Array, "... 3 3"]:
    """The gravity gradient of the Earth as a point mass."""
    square = jnp.sum(position**2, axis=-1)[..., None, None]
    return GM_EARTH * (3 * position[..., None] * position[..., None, :] / square - jnp.eye(3)) / square**1.5


def _product(left: Float[Array, "row inner ..."], right: Float[Array, "inner column ..."]) -> Array:
    """Many small products at once; the batch is last so that it vectorizes."""
    return sum((left[:, k, None] * right[k] for k in range(1, len(right))), left[:, 0, None] * right[0])


class Transition(eqx.Module):
    """The state-transition matrix from one epoch to every epoch of an arc, and its inverse."""

    forward: Float[Series, "epoch 6 6"]
    backward: Float[Series, "epoch 6 6"]

    @classmethod
    def from_jacobian(
        cls, jacobian: Float[Array, "epoch 3 6"], step: ArrayLike, origin: int = 0
    ) -> "Transition":
        """Integrate the matrices by Runge-Kutta in many windows at once, and chain those by doubling their spans."""
        steps = len(jacobian) - 1
        length = _ACCELERATOR_WINDOW if has_accelerator() else math.isqrt(steps) + 1
        windows = -(-(steps + 1) // length)
        stages = jnp.stack([jacobian[:-1], over_steps(stencils.MIDPOINT, jacobian), jacobian[1:]], axis=1)
        stages = jnp.pad(stages, ((0, windows * length - steps), (0, 0), (0, 0), (0, 0)))
        stages = jnp.moveaxis(stages.reshape(windows, length, 3, 3, 6), 0, -1)

        def rate(local: Array, pair: Array) -> Array:
            forward, backward = pair
            from_velocity = jnp.concatenate([0 * backward[:, :3], backward[:, :3]], axis=1)
            return jnp.stack(
                [
                    jnp.concatenate([forward[3:], _product(local, forward)]),
                    -from_velocity - _product(backward[:, 3:], local),
                ]
            )

        def advance(pair: Array, local: Array) -> tuple[Array, Array]:
            def stage(last: tuple[Array, Array], rule: tuple[Array, ...]) -> tuple[tuple[Array, Array], None]:
                (trial, total), (index, reach, weight) = last, rule
                slope = step * rate(local[index], trial)
                return (pair + reach * slope, total + weight * slope), None

            rules = jnp.array([0, 1, 1, 2]), jnp.array([0.5, 0.5, 1, 0]), jnp.array([1, 2, 2, 1]) / 6
            return pair + loops.scan(stage, (pair, 0 * pair), rules)[0][1], pair

        def chain(earlier: Array, later: Array) -> Array:
            forward, backward = (
                later[..., 0, :, :] @ earlier[..., 0, :, :],
                earlier[..., 1, :, :] @ later[..., 1, :, :],
            )
            return jnp.stack([forward, backward], axis=-3)

        def double(spans: Array, reach: Any) -> tuple[Array, None]:
            return chain(spans[jnp.maximum(np.arange(windows) - reach, 0)], spans), None

        identity = jnp.stack([jnp.eye(6)] * 2)
        ends, within = loops.scan(advance, jnp.tile(identity[..., None], windows), stages)
        spans = jnp.concatenate([identity[None], jnp.moveaxis(ends, -1, 0)[:-1]])
        starts = loops.scan(double, spans, 2 ** np.arange(windows.bit_length()))[0]
        window, place = divmod(origin, length)
        at_origin = chain(starts[window], within[place, ..., window])
        within = jnp.moveaxis(within, 0, -2)
        before = jnp.moveaxis(starts[:, 0] @ at_origin[1], 0, -1)[:, :, None]
        after = jnp.moveaxis(at_origin[0] @ starts[:, 1], 0, -1)[:, :, None]
        pair = _product(within[0], before), _product(after, within[1])
        return cls(*(part.transpose(3, 2, 0, 1).reshape(-1, 6, 6)[: steps + 1] for part in pair))

    def __getitem__(self, index: slice) -> "Transition":
        return Transition(self.forward[index], self.backward[index])

    def response(
        self, initial: Float[Array, "6"], acceleration: Float[Array, "epoch 3"], step: ArrayLike
    ) -> Float[Array, "epoch 6"]:
        """The change of the orbit from a small added acceleration, by variation of constants."""
        pulled_back = matrices_times(self.backward[..., 3:], acceleration)
        return matrices_times(
            self.forward, initial + step * running_sum(over_steps(stencils.INTEGRAL, pulled_back))
        )

    def carried(self, changes: Float[Array, "step 6"]) -> Float[Array, "epoch 6"]:
        """The change of the orbit from a small change of the state in each step."""
        return matrices_times(self.forward, running_sum(matrices_times(self.backward[1:], changes)))

    def correction(
        self,
        jacobian: Float[Array, "epoch 3 6"],
        initial: Float[Array, "6"],
        defect: Float[Array, "step 6"],
        step: ArrayLike,
    ) -> Float[Array, "epoch 6"]:
        """The change of the orbit that starts at `initial` and removes `defect`, to first order.

        The matrices solve the continuous equations; a few sweeps make that the solution on the grid, even
        where the orbit to correct is a noisy, observed one.
        """

        def sweep(change: Array, _: None) -> tuple[Array, None]:
            left = defect + defects(change, matrices_times(jacobian, change), step)
            return change + self.carried(left), None

        return loops.scan(sweep, matrices_times(self.forward, initial), length=_SWEEPS)[0]
