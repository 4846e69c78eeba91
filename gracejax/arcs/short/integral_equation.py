"""Motion over a short arc as a boundary-value problem, in the form of an integral equation.

    r(t) = (1 - t/T) rA + (t/T) rB + integral of K(t, s) f(s) ds

The forces are integrated at full rate. Changes of the orbit are smooth, so the linearized equation is solved
on a few Chebyshev nodes.
"""

import functools
import math
from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int
from numpy.polynomial import chebyshev

from gracejax.data.interpolation import lagrange
from gracejax.dynamics.defects import over_steps, running_sum
from gracejax.errors import InputError
from gracejax.signal import stencils
from gracejax.signal.grid import Grid

_NEAR_SINGULAR = 0.95  # of half a revolution
_SPARE_NODES = 14


def kernel_integrals(acceleration: Float[Array, "epoch ..."], step: float) -> tuple[Array, Array]:
    """The position and velocity that an acceleration causes, where both ends of the arc stay fixed."""
    velocity = step * running_sum(over_steps(stencils.INTEGRAL, acceleration))
    position = step * running_sum(velocity[:-1] + step * over_steps(stencils.DOUBLE_INTEGRAL, acceleration))
    share = np.linspace(0, 1, len(position)).reshape(-1, *[1] * (position.ndim - 1))
    return position - share * position[-1], velocity - position[-1] / (step * (len(position) - 1))


def integrated_orbit(
    ends: Float[Array, "2 3"], acceleration: Float[Array, "epoch 3"], step: float
) -> Float[Array, "epoch 6"]:
    """The right-hand side of the integral equation, and its derivative."""
    position, velocity = kernel_integrals(acceleration, step)
    chord, share = ends[1] - ends[0], np.linspace(0, 1, len(position))[:, None]
    return jnp.concatenate(
        [ends[0] + (share * chord + position), chord / (step * (len(share) - 1)) + velocity], 1
    )


@dataclass(frozen=True)
class ShortArcs:
    """How the `grid` is cut into arcs of `steps`. They overlap a little, and each epoch belongs to one."""

    grid: Grid
    steps: int
    nodes: int

    @classmethod
    def plan(cls, grid: Grid, length: float, max_degree: int, angular_rate: float) -> "ShortArcs":
        """The cut into arcs of `length` seconds, for that degree and an orbit of the given mean rate (rad/s)."""
        if length * angular_rate > _NEAR_SINGULAR * np.pi:
            raise InputError(
                f"An arc of {length:.0f} s is too near half a revolution ({np.pi / angular_rate:.0f} s) or beyond "
                "it, where its two end points no longer fix the orbit. Give an --arc-length of at most "
                f"{math.floor(_NEAR_SINGULAR * np.pi / angular_rate)} s."
            )
        steps = round(length / grid.step)
        # Chebyshev series converge from this many terms on.
        half_phase = 1.07 * (max_degree + 4) * angular_rate * length / 2
        nodes = 8 * math.ceil((half_phase + _SPARE_NODES) / 8)
        if nodes > steps:
            raise InputError(
                f"Degree {max_degree} is too high for {grid.step} s data on such arcs. Lower --max-degree."
            )
        return cls(grid, steps, nodes)

    @property
    def count(self) -> int:
        return math.ceil(self.grid.steps / self.steps)

    @functools.cached_property
    def bounds(self) -> Int[np.ndarray, " bound"]:
        """The first epoch that belongs to each arc, and the end of the last."""
        return np.arange(self.count + 1) * self.grid.steps // self.count

    @functools.cached_property
    def epochs(self) -> Int[np.ndarray, "arc epoch"]:
        return np.minimum(self.bounds[:-1], self.grid.steps - self.steps)[:, None] + np.arange(self.steps + 1)

    @functools.cached_property
    def owned(self) -> np.ndarray:
        return (self.bounds[:-1, None] <= self.epochs) & (self.epochs < self.bounds[1:, None])

    @functools.cached_property
    def node_points(self) -> Float[np.ndarray, " node"]:
        """The places of the nodes in an arc, which runs from -1 to 1."""
        return chebyshev.chebpts2(self.nodes)

    @functools.cached_property
    def to_nodes(self) -> Float[np.ndarray, "node epoch"]:
        return lagrange(np.linspace(-1, 1, self.steps + 1), np.eye(self.steps + 1), self.node_points, 8)

    @functools.cached_property
    def _series(self) -> Float[np.ndarray, "power node"]:
        return np.linalg.inv(chebyshev.chebvander(self.node_points, self.nodes - 1))

    def to_epochs(self, derivative: int = 0) -> Float[np.ndarray, "epoch node"]:
        """The matrix that interpolates values at the nodes to the epochs, or gives a time derivative of them."""
        series = chebyshev.chebder(self._series, derivative, 2 / (self.steps * self.grid.step))
        return chebyshev.chebval(np.linspace(-1, 1, self.steps + 1), series).T

    @functools.cached_property
    def kernels(self) -> Float[np.ndarray, "2 node node"]:
        """`kernel_integrals` from nodes to nodes, exact for polynomials."""
        half = self.steps * self.grid.step / 2
        position, velocity = (
            chebyshev.chebval(self.node_points, chebyshev.chebint(self._series, times, lbnd=-1, scl=half)).T
            for times in (2, 1)
        )
        share = (self.node_points[:, None] + 1) / 2
        return np.stack([position - share * position[-1], velocity - position[-1] / (2 * half)])

    @functools.cached_property
    def boundary_response(self) -> Float[np.ndarray, "2 node 2"]:
        """The partials of position and velocity at the nodes by the two end points, without the forces."""
        share, slope = (self.node_points + 1) / 2, np.full(self.nodes, 1 / (self.steps * self.grid.step))
        return np.array([[1 - share, share], [-slope, slope]]).swapaxes(1, 2)

    def feedback(self, gradient: Float[Array, "node 3 3"]) -> Float[Array, "2 node 3 node 3"]:
        """The further position and velocity that a shift of the orbit causes through the gravity gradient."""
        once = self.kernels[:, :, None, :, None] * gradient.swapaxes(0, 1)
        once = once.reshape(2, 3 * self.nodes, 3 * self.nodes)
        repeated = jax.scipy.linalg.solve(
            (jnp.eye(3 * self.nodes) - once[0]).T, once.reshape(-1, 3 * self.nodes).T
        )
        return repeated.T.reshape(2, self.nodes, 3, self.nodes, 3)
