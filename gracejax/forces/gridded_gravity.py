"""A static field of high degree along a near-circular orbit, from a grid that many orbits share."""

from collections.abc import Iterable, Iterator

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from gracejax.forces.force import Force, State
from gracejax.forces.static_gravity import StaticGravity
from gracejax.frames.environment import Series
from gracejax.gravity import GravityField
from gracejax.gravity.shell import HALF_THICKNESS, Shell, shell_of
from gracejax.runtime.cache import SharedResults

_DEGREES = range(50, 251)  # a lower one is summed nearly as fast, and a higher one takes too much memory
_SPACING = 2e-3  # of the shells' middles, in reference radii


class _GriddedGravity(Force):
    """The attraction of a field, for positions within its `shell`."""

    shell: Shell
    gm: Float[ArrayLike, ""]
    radius: Float[ArrayLike, ""]

    def acceleration(self, state: State) -> Float[Array, "epoch 3"]:
        earth = state.environment
        gradient = self.shell.gradient(earth.to_earth_fixed(state.position) / self.radius)
        return earth.to_inertial(gradient * self.gm / jnp.square(self.radius))

    def approximation(self) -> None:
        return None


def _gridded(field: GravityField, lowest: int, middle: float, cache: SharedResults) -> _GriddedGravity:
    """The field from the degree `lowest` on."""

    def make() -> tuple[Shell, GravityField]:
        kept = np.arange(field.max_degree + 1)[:, None] >= lowest
        return shell_of(
            np.asarray(field.coefficients) * kept, np.array(middle)
        ), field  # held, so that its ids stay its own

    shell, _ = cache.once((id(field.c), id(field.s), lowest, middle), make)
    return _GriddedGravity(shell, field.gm, field.radius)


def with_gridded_gravity(
    forces: Iterable[Force], orbit: Float[Series, "epoch 6"], cache: SharedResults
) -> Iterator[Force]:
    """The forces along an orbit, with static fields from a grid if the orbit stays within its shell.

    The lowest degrees are too strong for a grid, and are summed.
    """
    for force in forces:
        if type(force) is not StaticGravity or force.field.max_degree not in _DEGREES:
            yield force
            continue
        radii = np.linalg.norm(np.asarray(orbit)[:, :3], axis=1) / float(force.field.radius)
        middle = float(np.round((radii.min() + radii.max()) / 2 / _SPACING) * _SPACING)
        if not np.abs(radii - middle).max() <= HALF_THICKNESS:
            yield force
        else:
            yield (strong := force.approximation())
            yield _gridded(force.field, strong.field.max_degree + 1, middle, cache)


def grids_hold(forces: Iterable[Force], orbit: Float[np.ndarray, "epoch 6"]) -> bool:
    """Whether the orbit stays within the shell of each force that comes from a grid."""
    radii = np.linalg.norm(orbit[:, :3], axis=1)
    gridded = (force for force in forces if isinstance(force, _GriddedGravity))
    return all(np.abs(radii / force.radius - force.shell.middle).max() <= HALF_THICKNESS for force in gridded)
