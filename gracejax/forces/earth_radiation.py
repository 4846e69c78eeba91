"""Sunlight that the Earth reflects, and the heat that it radiates, on the plates."""

import abc

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax.scipy.ndimage import map_coordinates
from jaxtyping import Array, Float

from gracejax.data.constants import DAY, JULIAN_YEAR
from gracejax.forces.force import Perturbation, State
from gracejax.forces.solar_pressure import SOLAR_IRRADIANCE, solar_pressure
from gracejax.forces.spacecraft import Scalar, Spacecraft
from gracejax.frames import orbit_frame, quaternion
from gracejax.frames.environment import Series, matrices_times
from gracejax.frames.satellite import unit
from gracejax.runtime import loops

_MEAN_RADIUS = 6371e3
_SOLSTICE = -6584.5 * DAY  # 1981-12-22


class EarthOptics(eqx.Module):
    """The Earth's albedo and emissivity."""

    @abc.abstractmethod
    def __call__(
        self, place: Float[Array, "epoch 3"], gps_time: Float[Series, " epoch"]
    ) -> tuple[Float[Array, " epoch"], Float[Array, " epoch"]]:
        """The albedo and the emissivity at the places that Earth-fixed unit vectors point to."""


class ZonalOptics(EarthOptics):
    """The Earth's albedo and emissivity by latitude and season, after Knocke et al. (1988).

    Each has three factors: of one, of the annual cosine times the Legendre polynomial P1, and of P2.
    """

    albedo: Float[Series, "3"] = eqx.field(default_factory=lambda: np.array([0.34, 0.10, 0.29]))
    emissivity: Float[Series, "3"] = eqx.field(default_factory=lambda: np.array([0.68, -0.07, -0.18]))

    def __call__(
        self, place: Float[Array, "epoch 3"], gps_time: Float[Series, " epoch"]
    ) -> tuple[Float[Array, " epoch"], Float[Array, " epoch"]]:
        first = jnp.cos(2 * jnp.pi * (gps_time - _SOLSTICE) / JULIAN_YEAR) * place[:, 2]
        second = 1.5 * place[:, 2] ** 2 - 0.5
        albedo, emissivity = (c[0] + c[1] * first + c[2] * second for c in (self.albedo, self.emissivity))
        return albedo, emissivity


class GriddedOptics(EarthOptics):
    """The Earth's albedo and emissivity on global grids, interpolated linearly.

    The grids hold cell centers, from the south and eastwards from the longitude `west`. Their maps follow each
    other evenly through the year, so give one, or twelve for the months.
    """

    albedo: Float[Series, "month latitude longitude"]
    emissivity: Float[Series, "month latitude longitude"]
    west: Scalar = 0.0
    """The longitude of the first column's centers, in radians."""

    def __call__(
        self, place: Float[Array, "epoch 3"], gps_time: Float[Series, " epoch"]
    ) -> tuple[Float[Array, " epoch"], Float[Array, " epoch"]]:
        months, rows, columns = self.albedo.shape
        latitude = jnp.arctan2(place[:, 2], jnp.hypot(place[:, 0], place[:, 1]))
        index = [
            (gps_time + DAY / 2) / JULIAN_YEAR * months - 0.5,
            jnp.clip((latitude / jnp.pi + 0.5) * rows - 0.5, 0, rows - 1),
            (jnp.arctan2(place[:, 1], place[:, 0]) - self.west) / (2 * jnp.pi) * columns,
        ]
        albedo, emissivity = (
            map_coordinates(jnp.asarray(grid), index, 1, mode="wrap")
            for grid in (self.albedo, self.emissivity)
        )
        return albedo, emissivity


class EarthRadiation(Perturbation):
    """The pressure on a spacecraft's plates of the sunlight that the Earth reflects, and of the heat that it emits.

    The Earth is diffuse, and `irradiance` is the Sun's in W/m^2 at 1 au. Its disk is filled by `rings` rings of
    `2 * rings` directions. The plate law is applied to each direction, since one summed flux would overstate the
    force by a quarter.
    """

    spacecraft: Spacecraft
    optics: EarthOptics = ZonalOptics()
    irradiance: Scalar = SOLAR_IRRADIANCE
    rings: int = eqx.field(default=4, static=True)

    def acceleration(self, state: State) -> Float[Array, "epoch 3"]:
        plates, environment = self.spacecraft.plates, state.environment
        attitude, sun = self.spacecraft.attitude(state), unit(environment.bodies["sun"])
        along, across, up = jnp.moveaxis(orbit_frame(state.position, state.velocity), 1, 0)
        radius = jnp.linalg.norm(state.position, axis=-1, keepdims=True) / _MEAN_RADIUS
        limb = jnp.sqrt(1 - radius**-2)  # the cosine of its nadir angle

        def add(total: Array, direction: Array) -> tuple[Array, None]:
            node, weight, azimuth = direction
            cosine = limb + (1 - limb) * node
            source = (
                jnp.sqrt(1 - cosine**2) * (jnp.cos(azimuth) * along + jnp.sin(azimuth) * across) - cosine * up
            )
            place = radius * (up + (cosine - jnp.sqrt(cosine**2 - limb**2)) * source)
            albedo, emissivity = self.optics(environment.to_earth_fixed(place), environment.gps_time)
            reflected = albedo * jnp.maximum(matrices_times(sun[:, None], place)[:, 0], 0)
            seen = quaternion.to_body(attitude, source)
            force = reflected[:, None] * plates.radiation_force(seen, plates.visible)
            force += emissivity[:, None] / 4 * plates.radiation_force(seen, plates.infrared)
            return total + weight * force, None

        nodes, weights = np.polynomial.legendre.leggauss(self.rings)
        ring, spoke = np.divmod(np.arange(2 * self.rings**2), 2 * self.rings)
        azimuth = np.pi * (spoke + 0.5 * (ring % 2)) / self.rings
        directions = np.c_[(1 + nodes[ring]) / 2, weights[ring] / (2 * self.rings), azimuth]
        force = loops.scan(add, jnp.zeros_like(up), directions)[0] * (1 - limb)
        pressure = solar_pressure(environment.bodies["sun"], self.irradiance)
        return quaternion.to_inertial(attitude, pressure * force / self.spacecraft.mass)

    def check_span(self, first: float, last: float) -> None:
        self.spacecraft.attitude.check_span(first, last)
