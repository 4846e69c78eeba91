"""What burns add to the defects of an orbit.

The moving polynomial cannot follow a push that switches within a step, so its integrals over each step are taken
directly. The burn also leaves a kink in the orbit, and so in gravity. What the polynomial misses of that is added too:
for 1 m/s, it would grow to decimetres within hours.
"""

from collections.abc import Sequence
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from gracejax.dynamics.defects import MIN_STEPS, over_steps, running_sum
from gracejax.dynamics.transition import central_gradient
from gracejax.forces.burn import Burn
from gracejax.frames import orbit_frame
from gracejax.frames.environment import Series, matrices_times
from gracejax.runtime import loops
from gracejax.signal import stencils

_NODES = (0.5 + np.array([-0.5, 0.5]) / np.sqrt(3))[:, None, None]  # Gauss's two, with equal weights
_PASSES = 2  # the second knows how the burn turns its own axes
_Column = Float[Array, "step 1"]


class _Overlap(NamedTuple):
    """A burn within each step."""

    begin: _Column
    """The seconds from the step's start."""
    end: _Column
    share: _Column
    """The part of the whole burn."""

    @classmethod
    def of(cls, begin: Array, duration: Array, bounds: Float[Array, " epoch"]) -> "_Overlap":
        """Each step holds its start and not its end. Unlike `clip`, that gives a switch on an epoch its derivative."""
        first, last = bounds[:-1, None], bounds[1:, None]
        start, end = (
            jnp.where(time < first, first, jnp.where(time < last, time, last)) - first
            for time in (begin, begin + duration)
        )
        is_inside = (first <= begin) & (begin + duration < last)
        return cls(start, end, jnp.where(is_inside, 1, (end - start) / jnp.where(duration > 0, duration, 1)))


def burn_defects(
    burns: Sequence[Burn],
    orbit: Float[Array, "epoch 6"],
    time: Float[Series, " epoch"],
    step: float,
    jacobian: Float[Array, "epoch 3 6"] | None = None,
) -> Float[Array, "step 6"]:
    """The change of position and velocity in each step. The epochs' `time` counts as that of the burns does.

    Without the `jacobian` of the other forces, they count as a point mass. That is enough for partials.
    """
    if not burns:
        return jnp.zeros_like(orbit[1:])
    gradient = central_gradient(orbit[:, :3]) if jacobian is None else jacobian[..., :3]
    order = slice(None, None, 1 if step > 0 else -1)
    given = orbit[order], gradient[order], jnp.asarray(time)[order], abs(step)
    total = jnp.stack([_of_burn(burn, *given) for burn in burns]).sum(axis=0)[order]
    drift, kick = jnp.split(total, 2, axis=1)
    return total if step > 0 else jnp.concatenate([-step * kick - drift, -kick], axis=1)


def _of_burn(burn: Burn, orbit: Array, gradient: Array, time: Array, step: float) -> Float[Array, "step 6"]:
    # An estimate may take the duration below zero on its way.
    is_reversed = burn.duration < 0
    begin = jnp.where(is_reversed, burn.time + burn.duration, burn.time)
    duration = jnp.where(is_reversed, -burn.duration, burn.duration)
    overlap = _Overlap.of(begin, duration, time)
    nodes = overlap.begin + _NODES * (overlap.end - overlap.begin)
    progress = _NODES * (duration > 0)

    def push(_: Array, last: Array) -> Array:
        """The burn's own part of each step, with its axes along the orbit that has the `last` such part."""
        kick = last[:, 3:]
        position, velocity = _within_steps(orbit[:-1], orbit[1:] - last, nodes, step)
        axes = orbit_frame(
            position + kick * progress * (nodes - overlap.begin) / 2, velocity + kick * progress
        )
        pushes = overlap.share * matrices_times(axes.mT, burn.delta_v)
        return jnp.concatenate([(step - nodes) * pushes, pushes], axis=-1).mean(axis=0)

    own = loops.fori_loop(0, _PASSES, push, jnp.zeros_like(orbit[1:]))
    distance = jnp.minimum(jnp.abs(time[:-1] - begin), jnp.abs(time[:-1] - begin - duration))
    is_near_a_switch = distance[:, None] < (MIN_STEPS + 1) * step
    return own + is_near_a_switch * _missed_gravity(own, overlap, orbit, gradient, step)


def _missed_gravity(
    own: Array, overlap: _Overlap, orbit: Array, gradient: Array, step: float
) -> Float[Array, "step 6"]:
    """The integrals of the gravity that the burn's displacement adds, less what the polynomial makes of them."""
    drift, kick = jnp.split(own, 2, axis=1)
    speed = running_sum(kick)
    displacement = running_sum(step * speed[:-1] + drift)
    at_epochs = matrices_times(gradient, displacement)
    seen = [
        step**2 * over_steps(stencils.DOUBLE_INTEGRAL, at_epochs),
        step * over_steps(stencils.INTEGRAL, at_epochs),
    ]

    # The pieces of each step before, during and after the burn, with two nodes in each.
    begin, end, _ = overlap
    edges = jnp.stack([0 * begin, begin, end, 0 * end + step])[:, None]
    lengths = jnp.diff(edges, axis=0)
    nodes = edges[:-1] + _NODES * lengths
    during = kick * _NODES * (nodes[1] - begin) / 2
    within = jnp.stack([0 * during, during, drift + kick * (nodes[2] - step)])
    position, _ = _within_steps(orbit[:-1], orbit[1:], nodes, step)
    rest = gradient - central_gradient(orbit[:, :3])  # small enough to be linear within a step
    at_nodes = central_gradient(position) + rest[:-1] + (nodes / step)[..., None] * jnp.diff(rest, axis=0)
    gravity = matrices_times(at_nodes, displacement[:-1] + speed[:-1] * nodes + within)
    exact = (jnp.concatenate([(step - nodes) * gravity, gravity], axis=-1) * lengths / 2).sum(axis=(0, 1))
    return exact - jnp.concatenate(seen, axis=1)


def _within_steps(
    first: Float[Array, "step 6"],
    last: Float[Array, "step 6"],
    elapsed: Float[ArrayLike, "... step 1"],
    step: float,
) -> tuple[Float[Array, "... step 3"], Float[Array, "... step 3"]]:
    """Position and velocity from the cubic through the states at both ends of each step."""
    share, start, end = elapsed / step, first[:, 3:], last[:, 3:]
    mean = (last[:, :3] - first[:, :3]) / step
    square, cube = 3 * mean - 2 * start - end, start + end - 2 * mean
    position = first[:, :3] + elapsed * (start + share * (square + share * cube))
    return position, start + share * (2 * square + 3 * share * cube)
