"""A day's observations on the grid, with the current estimates of its orbits and parameters."""

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from gracejax.forces import Force, State
from gracejax.frames import Environment
from gracejax.frames.environment import Series
from gracejax.recovery import grid
from gracejax.recovery.parameters import ArcParameter
from gracejax.recovery.swing import Swing

STATE_COMPONENTS = ("x", "y", "z", "vx", "vy", "vz")


class SatelliteArc(eqx.Module):
    """One satellite. Its own parameters are the initial state, then those of `parameters` in turn."""

    orbit: Float[Series, "epoch 6"]
    """The point of linearization: first the observed orbit, then the fitted one."""
    parameters: tuple[ArcParameter, ...]
    values: tuple[Float[Series, "_component _function"], ...]
    forces: tuple[Force, ...] = ()
    """Forces on this satellite alone."""

    @property
    def size(self) -> int:
        return 6 + sum(value.size for value in self.values)

    def with_parameters(self, *parameters: ArcParameter) -> "SatelliteArc":
        values = tuple(np.zeros(parameter.shape) for parameter in parameters)
        return SatelliteArc(self.orbit, self.parameters + parameters, self.values + values, self.forces)

    def split(self, own: Float[Series, "own ..."]) -> tuple[Float[Series, "_component _function ..."], ...]:
        """The rows that belong to each of `parameters`."""
        bounds = np.cumsum([6, *(value.size for value in self.values)])
        return tuple(
            own[first : first + value.size].reshape(value.shape + own.shape[1:])
            for first, value in zip(bounds, self.values, strict=False)
        )

    def acceleration(self, values: tuple[Series, ...], state: State) -> Float[Array, "epoch 3"]:
        """The parameters' acceleration for the given coefficients."""
        terms = (
            p.acceleration(p.basis(state.environment.offset) @ v.T, state)
            for p, v in zip(self.parameters, values, strict=True)
        )
        return sum(terms, jnp.zeros(state.position.shape))

    def labels(self) -> list[str]:
        return [f"initial_state.{c}" for c in STATE_COMPONENTS] + [
            n for p in self.parameters for n in p.labels()
        ]


class Arc(eqx.Module):
    """A pair on one day. A weight is zero in a gap, below one for an outlier, and otherwise one."""

    start: int
    names: tuple[str, str]
    environment: Environment
    """At `grid.EXTENDED_TIME`."""
    satellites: tuple[SatelliteArc, SatelliteArc]
    active: Bool[np.ndarray, " epoch"]
    """From the first observation to the last."""
    range_rate: Float[np.ndarray, " step"]
    range_rate_weight: Float[np.ndarray, " step"]
    ranging_step: float
    """The sampling of the ranging data before they came onto the grid."""
    positions: Float[np.ndarray, "position 2 3"]
    position_weight: Float[np.ndarray, "position 2"]
    non_gravitational: str
    position_whitening: Float[np.ndarray, "position 2 3 3"] | None = None
    """Turns position errors into independent ones of the stated sigma."""
    swing: Swing | None = None
    """How the line of sight turns; None for an inline pair."""
    moved: float = 0.0
    """The farthest (m) that an orbit moved in the last step."""
    perturbations: tuple[Float[Series, "epoch 3"] | None, ...] = (None, None)
    """Each satellite's small background forces, while they still hold for its orbit."""

    @property
    def position_stride(self) -> int:
        return grid.STEPS // len(self.positions)

    def by_satellite(self, own: Float[Series, "own ..."]) -> tuple[Series, Series]:
        """The rows of the arc's own parameters that belong to each satellite."""
        return own[: self.satellites[0].size], own[self.satellites[0].size :]
