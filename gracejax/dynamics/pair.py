"""Two satellites in formation about a circular mean orbit, and the states that start them without drift."""

import dataclasses
import math
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from gracejax.data.constants import EARTH_RADIUS, EARTH_ROTATION_RATE, GM_EARTH
from gracejax.dynamics.hill import formation_state, hill_motion
from gracejax.dynamics.repeat_orbits import J2, Rates, repeat_altitude, secular_rates
from gracejax.errors import InputError
from gracejax.frames import EarthRotation, environment_at
from gracejax.frames.time import EpochLike
from gracejax.gravity import GravityField
from gracejax.gravity.harmonics import solid_harmonics
from gracejax.runtime.tracing import Traceable, array_module, as_values, is_traced, without_gradient
from gracejax.settings.formation import Formation

Scalar = float | Float[Array | np.ndarray, ""]
LEAST_DISTANCE = 500.0  # m: what a formation that is not steered may drift in a few days
_START_PHASE = 0.5  # at the node a cartwheel's line of sight is vertical, which leaves the roll angle open
_LOOP_STAGES = 5
_SIDES = np.array([0.5, -0.5])


def orbit_axes(node: ArrayLike, inclination: ArrayLike, argument: ArrayLike) -> Float[Array, "... 3 3"]:
    """Hill's axes at an argument of latitude, as rows: along track, along the orbit normal, and up."""
    node, inclination, argument = jnp.broadcast_arrays(node, inclination, argument)
    ascending = jnp.stack([jnp.cos(node), jnp.sin(node), 0 * node], axis=-1)
    sine = jnp.sin(inclination)
    normal = jnp.stack([sine * jnp.sin(node), -sine * jnp.cos(node), jnp.cos(inclination)], axis=-1)
    apex, cos, sin = jnp.cross(normal, ascending), jnp.cos(argument)[..., None], jnp.sin(argument)[..., None]
    return jnp.stack([cos * apex - sin * ascending, normal, cos * ascending + sin * apex], axis=-2)


def _with_velocity(positions: Callable[[Array], Array], time: ArrayLike) -> Array:
    seconds = jnp.asarray(time, float)
    return jnp.concatenate(jax.jvp(positions, (seconds,), (jnp.ones_like(seconds),)), axis=-1)


class Pair(eqx.Module):
    """Two satellites in formation about a circular mean orbit. Lengths are in metres, and angles in radians.

    A constellation is a tuple of pairs. The first satellite of a pair is the one ahead.
    """

    altitude: Scalar
    """The mean semi-major axis less the Earth's equatorial radius."""
    inclination: Scalar
    separation: Scalar
    """The mean distance along track, or the greatest distance for a cartwheel or a LISA-type formation."""
    formation: Formation = eqx.field(default="inline", static=True)
    swing: Scalar | None = None
    """The formation's second length as a share of the separation; see `formation_state`."""
    node: Scalar = 0.0
    """The right ascension of the ascending node at the start."""
    phase: Scalar = 0.0
    """The argument of latitude of the midpoint at the start."""
    j2: Scalar = J2
    """The Earth's oblateness; zero gives a Kepler orbit."""
    loop_phase: Scalar = 0.0
    """The argument of latitude at which the first satellite is highest, if the formation has a radial loop."""

    @classmethod
    def on_repeat_orbit(
        cls, revolutions: int, days: int, inclination: Scalar, separation: Scalar, **more: Any
    ) -> "Pair":
        """The pair whose ground track closes after `revolutions` in `days` nodal days."""
        altitude = repeat_altitude(revolutions, days, inclination, more.get("j2", J2))
        return cls(altitude, inclination, separation, **more)

    @property
    def radius(self) -> Array:
        """The mean semi-major axis in metres."""
        return jnp.add(EARTH_RADIUS, self.altitude)

    @property
    def mean_distance(self) -> Array:
        """The mean distance (m) from the geocenter. J2 puts it 5 km above `radius` on a polar orbit."""
        oblateness = self.j2 * (EARTH_RADIUS / self.radius) ** 2
        return self.radius * (1 - 1.5 * oblateness * (1 - 1.5 * jnp.sin(self.inclination) ** 2))

    @property
    def rates(self) -> Rates:
        """The secular rates of the mean orbit under J2."""
        return secular_rates(self.altitude, self.inclination, self.j2)

    def offset(self, argument: Float[ArrayLike, "*epoch"]) -> Float[Array, "*epoch 3"]:
        """The position (m) of the first satellite less the second in Hill's frame, at an argument of latitude."""
        state = formation_state(self.formation, self.separation, 1.0, self.swing)
        in_plane, across = (
            hill_motion(state, 1.0, angle) for angle in (argument - self.loop_phase, argument)
        )
        return jnp.stack([in_plane[..., 0], across[..., 1], in_plane[..., 2]], axis=-1)

    def stages(self, duration: ArrayLike) -> "Pair":
        """The pair in the middle of some equal parts of `duration` seconds, with a leading axis on every number.

        J2 turns a radial loop as it turns a perigee, by about 4 degrees a day on a polar orbit. A formation without
        such a loop stays as it is, and has one stage.
        """
        count = 1 if self.formation in ("inline", "pendulum") else _LOOP_STAGES
        oblateness = self.j2 * (EARTH_RADIUS / self.radius) ** 2
        rate = 0.75 * self.rates.mean_motion * oblateness * (5 * jnp.cos(self.inclination) ** 2 - 1)
        turned = self.loop_phase + rate * duration * (np.arange(count) + 0.5) / count
        return jax.vmap(lambda angle: dataclasses.replace(self, loop_phase=angle))(turned)

    @property
    def least_distance(self) -> Array:
        """The closest that the two satellites come in a revolution, in metres."""
        return jnp.sqrt(jnp.sum(self.offset(np.radians(np.arange(360.0))) ** 2, axis=-1).min())

    def positions(
        self, argument: Float[ArrayLike, "*epoch"], node: ArrayLike = 0.0
    ) -> Float[Array, "2 *epoch 3"]:
        """Both positions (m), half the offset to either side of the circle, with the node at the given longitude."""
        axes = orbit_axes(node, self.inclination, argument)
        half = jnp.sum(self.offset(argument)[..., None] * axes, axis=-2) / 2
        return self.radius * axes[..., 2, :] + jnp.stack([half, -half])

    def states(self, time: Float[ArrayLike, "*epoch"]) -> Float[Array, "2 *epoch 6"]:
        """The nominal inertial states `time` seconds after the start, if the formation keeps its phase to the node."""
        rates = self.rates
        return _with_velocity(
            lambda t: self.positions(self.phase + rates.argument_of_latitude * t, self.node + rates.node * t),
            time,
        )

    def ground_track(self, time: Float[ArrayLike, " epoch"]) -> Float[Array, "2 epoch"]:
        """Latitude and longitude (rad) of the midpoint, if Greenwich is at right ascension zero at first."""
        rates = self.rates
        node = self.node + (rates.node - EARTH_ROTATION_RATE) * time
        x, y, z = orbit_axes(node, self.inclination, self.phase + rates.argument_of_latitude * time)[:, 2].T
        return jnp.stack([jnp.arctan2(z, jnp.hypot(x, y)), jnp.arctan2(y, x)])

    def initial_states(
        self, field: GravityField, start: EpochLike, rotation: EarthRotation | None = None
    ) -> Float[Traceable, "2 6"]:
        """Osculating inertial states at `start` that keep the formation and the mean orbit in `field`.

        Satellites that collide raise an error, or get NaN under `jit` and `vmap`.
        """
        pair = jax.tree.map(as_values, self)
        distance = without_gradient(_least_distance(pair))
        if not (is_traced(distance) or distance >= LEAST_DISTANCE):
            raise InputError(
                f"The satellites collide: the {self.formation} brings them within {float(distance):.0f} m. "
                "Raise the separation, or change the swing."
            )
        states = as_values(_initial_states(pair, field, environment_at(start, 0.0, rotation).rotation[0]))
        return array_module(states, distance).where(distance >= LEAST_DISTANCE, states, np.nan)


_least_distance = eqx.filter_jit(lambda pair: pair.least_distance)


@eqx.filter_jit
def _initial_states(
    pair: Pair, field: GravityField, to_earth_fixed: Float[Array | np.ndarray, "3 3"]
) -> Array:
    """The osculating states of both satellites.

    Their offsets are curvilinear, and J2 adds its short-period terms (Kozai 1959). Their speeds give both the
    energy of the mean orbit, and so the same period.
    """
    a, rates = pair.radius, pair.rates
    q, sine, cosine = pair.j2 * (EARTH_RADIUS / a) ** 2, jnp.sin(pair.inclination), jnp.cos(pair.inclination)

    def positions(time: Array) -> Array:
        mean = pair.phase + rates.argument_of_latitude * time
        x, _, z = pair.offset(mean)[:, None] * _SIDES / a
        argument = mean + x
        cos, sin = jnp.cos(2 * argument), jnp.sin(2 * argument)
        axes = orbit_axes(
            pair.node + rates.node * time + 0.75 * q * cosine * sin,
            pair.inclination + 0.75 * q * sine * cosine * cos,
            argument + q / 8 * (7 * sine**2 - 6) * sin,
        )
        radius = pair.mean_distance + a * (z + q / 4 * sine**2 * cos)
        # A turn about the apex of the orbit moves its node, and keeps its inclination.
        apex, tilt = (
            orbit_axes(pair.node, pair.inclination, 0.0)[0],
            -pair.offset(0.0)[1] * _SIDES[:, None] / a,
        )
        up = axes[:, 2]
        turned = (
            jnp.cos(tilt) * up
            + jnp.sin(tilt) * jnp.cross(apex, up)
            + (1 - jnp.cos(tilt)) * jnp.outer(up @ apex, apex)
        )
        return radius[:, None] * turned

    position, velocity = jnp.split(_with_velocity(positions, 0.0), 2, axis=-1)
    harmonics = solid_harmonics(position @ to_earth_fixed.T / field.radius, field.max_degree)
    terms = field.coefficients[:, *np.tril_indices(field.max_degree + 1)]
    potential = field.gm / field.radius * jnp.tensordot(terms, harmonics, 2)
    energy = -GM_EARTH / (2 * a) * (1 + q * (1 - 1.5 * sine**2))
    factor = jnp.sqrt(2 * (energy + potential) / jnp.sum(velocity**2, axis=-1))
    return jnp.concatenate([position, factor[:, None] * velocity], axis=-1)


def pair_of(options: Any) -> Pair:
    """The pair of settings in km and degrees: altitude or repeat, inclination, separation, formation and swing."""
    inclination = math.radians(options.inclination)
    altitude = (
        float(repeat_altitude(options.repeat[0], options.repeat[1], inclination))
        if options.repeat
        else 1e3 * options.altitude
    )
    return Pair(
        altitude, inclination, 1e3 * options.separation, options.formation, options.swing, phase=_START_PHASE
    )


def bender_constellation(separation: float = 220e3) -> tuple[Pair, Pair]:
    """A polar and an inclined inline pair: 61/4 at 89 degrees and 77/5 at 70. It is no official orbit."""
    return (
        Pair.on_repeat_orbit(61, 4, math.radians(89), separation),
        Pair.on_repeat_orbit(77, 5, math.radians(70), separation),
    )
