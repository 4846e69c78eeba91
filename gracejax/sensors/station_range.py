"""Satellite laser ranging: the time that light takes from a station to a satellite and back."""

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from gracejax.data.constants import ARCSECOND, EARTH_RADIUS, GM_BODIES, GM_EARTH, SPEED_OF_LIGHT
from gracejax.estimation.unknown import values_or_unknown
from gracejax.frames import Environment
from gracejax.frames.environment import Series
from gracejax.frames.mean_pole import wobble
from gracejax.frames.satellite import unit
from gracejax.runtime.tracing import Given
from gracejax.sensors.light_time import shapiro_delay
from gracejax.sensors.sensor import SatelliteState, Sensor
from gracejax.sensors.troposphere import mapping

_PASSES = 2  # of each light time; each gains a factor v / c


class StationRangeSensor(Sensor):
    """Laser ranges from the ground, in m: half the way of a pulse that leaves a station at the reading's time.

    It has both light times, the troposphere, the relativistic delay, and the solid and pole tides of the stations.
    Its readings are `given` the result of `NormalPoints.given`.
    """

    center_of_mass: Given = eqx.field(default=0.0, converter=values_or_unknown)
    """How far (m) the center of mass lies behind the reflectors of a sphere: 0.251 for LAGEOS."""
    bias: Given = eqx.field(default=0.0, converter=values_or_unknown)
    """What is added to the ranges (m): one number, or one for each of `NormalPoints.stations`."""

    def measure(self, *satellites: SatelliteState) -> Float[Array, " epoch"]:
        (satellite,) = satellites
        earth, given = satellite.environment, satellite.given
        place = given("place") + station_tides(given("place"), earth)
        sent = earth.to_inertial(place)
        up = jnp.linalg.norm(satellite.position - sent, axis=-1)
        for _ in range(_PASSES):
            bounce = satellite.after(up / SPEED_OF_LIGHT).position
            up = jnp.linalg.norm(bounce - sent, axis=-1)
        down = up
        for _ in range(_PASSES):
            received = earth.after((up + down) / SPEED_OF_LIGHT).to_inertial(place)
            down = jnp.linalg.norm(bounce - received, axis=-1)
        sine = jnp.sum(unit(bounce - sent) * earth.to_inertial(given("zenith")), axis=-1)
        # A poor starting orbit may lie below the horizon, where the mapping has poles.
        air = given("zenith_delay") * mapping(given("mapping"), jnp.maximum(sine, 0))
        bias = self.bias[given("station").astype(int)] if np.ndim(self.bias) else self.bias
        reflector = self.center_of_mass * given("is_to_reflectors")
        return (up + down) / 2 + air + shapiro_delay(jnp.stack([sent, bounce])) - reflector + bias


def station_tides(place: Float[Series, "epoch 3"], earth: Environment) -> Float[Array, "epoch 3"]:
    """The Earth-fixed displacement (m) of stations whose coordinates are tide-free, as those of the ITRF are.

    It has the solid tides of degrees 2 and 3 with the resonance of K1, and the pole tide (Petit and Luzum 2010,
    section 7.1). The terms that it lacks are of about a millimetre.
    """
    up = unit(place)
    x, y, z = up.T
    by_latitude = (3 * z[:, None] ** 2 - 1) / 2
    height, shift = 0.6078 - 0.0006 * by_latitude, 0.0847 + 0.0002 * by_latitude
    total = jnp.zeros(up.shape)
    for name in ("sun", "moon"):
        body = earth.to_earth_fixed(earth.bodies[name])
        ratio = EARTH_RADIUS / jnp.linalg.norm(body, axis=-1, keepdims=True)
        cosine = jnp.sum(unit(body) * up, axis=-1, keepdims=True)
        sideways = unit(body) - cosine * up
        second = height * (1.5 * cosine**2 - 0.5) * up + 3 * shift * cosine * sideways
        third = 0.292 * (2.5 * cosine**3 - 1.5 * cosine) * up + 0.015 * (7.5 * cosine**2 - 1.5) * sideways
        total += GM_BODIES[name] / GM_EARTH * EARTH_RADIUS * ratio**3 * (second + ratio * third)
    k1 = earth.doodson[:, 0] + earth.doodson[:, 1]
    resonance = 0.012 * 2 * z * (x * jnp.sin(k1) + y * jnp.cos(k1))
    pole = jnp.pad(wobble(earth, 2018) / ARCSECOND, ((0, 0), (0, 1)))
    towards = jnp.sum(pole * up, axis=-1)
    slope = z[:, None] * pole + towards[:, None] * (np.eye(3)[2] - 2 * z[:, None] * up)
    return total + (resonance - 0.033 * 2 * z * towards)[:, None] * up - 0.009 * slope
