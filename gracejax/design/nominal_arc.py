"""One arc of a member on its nominal orbit, and how the measurements respond to small forces along it.

The arc lasts a whole number of revolutions, so that every later arc is the same one turned about the Earth's axis.
Each satellite flies a Kepler ellipse at the mean rate of the orbit under J2. The drift of the node counts as a
change in the Earth's rotation.
"""

import math
from dataclasses import dataclass

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from gracejax.data.constants import DAY, EARTH_ROTATION_RATE
from gracejax.dynamics.green import Chunks
from gracejax.dynamics.pair import Pair, orbit_axes
from gracejax.estimation.linear_algebra import qr, solve_triangular
from gracejax.signal import stencils

REVOLUTIONS = 15
"""The length of an arc. It is within 5 % of a day from 340 to 790 km."""
_POSITIONS = 8 * REVOLUTIONS  # beside ranging they matter only at the lowest frequencies, so few will do
_KEPLER_STEPS = 2  # of Newton's method; a formation's eccentricity is under 0.1


@dataclass(frozen=True)
class ArcGrid:
    """The even steps of an arc, which are short enough for the signal of `max_degree`."""

    max_degree: int
    has_ranging: bool = True

    @property
    def steps(self) -> int:
        """The steps in the arc."""
        cycles = REVOLUTIONS * (self.max_degree + 4) + self.max_degree  # the Earth turns once as well
        return max(math.ceil(2 * cycles / stencils.BAND / _POSITIONS), 5) * _POSITIONS

    @property
    def spacing(self) -> int:
        """The steps from one position to the next."""
        return self.steps // _POSITIONS if self.has_ranging else 1

    @property
    def chunks(self) -> Chunks:
        """How `Green` cuts the arc."""
        taps = stencils.band_limited(1, DAY / self.steps)[0]
        return Chunks(self.steps, math.ceil(len(taps) / self.spacing) * self.spacing, tuple(taps))

    @property
    def epochs(self) -> Float[np.ndarray, " epoch"]:
        """The middle of each step at which `Green` needs the forces, as a share of the arc, from before its start."""
        chunks = self.chunks
        return (np.arange((chunks.count + 1) * chunks.length) - 2 * chunks.half + 0.5) / self.steps

    @property
    def inside(self) -> slice:
        """The arc itself among the `epochs`."""
        return slice(2 * self.chunks.half, 2 * self.chunks.half + self.steps)


def _kepler_states(elements: Float[Array, "6"], angles: Float[Array, " epoch"]) -> Float[Array, "epoch 6"]:
    """Positions in orbit radii and their derivatives by the angle, with x towards the node and z along the normal.

    The elements are the semi-major axis, the lead along track, the eccentricity vector and two tilts of the plane.
    They are regular at a circle. `angles` are the arguments of latitude of the mean orbit.
    """
    axis, lead, ex, ey, *tilt = elements
    eccentricity = jax.lax.complex(ex, ey)
    eccentric = mean = lead + angles * axis**-1.5
    for _ in range(_KEPLER_STEPS):
        anomaly = jnp.exp(1j * eccentric) * eccentricity.conj()
        eccentric -= (eccentric - anomaly.imag - mean) / (1 - anomaly.real)
    circle = jnp.exp(1j * eccentric)
    anomaly, flattening = circle * eccentricity.conj(), 1j * eccentricity / (1 + jnp.sqrt(1 - ex**2 - ey**2))
    position = axis * (circle - eccentricity - flattening * anomaly.imag)
    velocity = (1j * circle - flattening * anomaly.real) / (jnp.sqrt(axis) * (1 - anomaly.real))
    flat = jnp.stack([position, velocity], axis=1)
    cross = jnp.cross(jnp.stack([*tilt, 0.0]) / 2, np.eye(3))  # the Gibbs vector of the tilt
    plane = np.eye(3) + 2 * (cross + cross @ cross) / (1 + jnp.sum(cross**2) / 2)
    return (jnp.stack([flat.real, flat.imag], axis=-1) @ plane[:2]).reshape(-1, 6)


def _motion(
    elements: Float[Array, "6"], angles: Float[Array, " epoch"]
) -> tuple[Float[Array, "epoch 6"], Float[Array, "epoch 6 6"], Float[Array, "epoch 6 3"]]:
    """The states, their partials by the elements, and the rates of the elements under a unit force.

    The rates follow from the Lagrange brackets of the elements, which are constant along the orbit.
    """
    partials, states = jax.jacfwd(lambda own: (_kepler_states(own, angles),) * 2, has_aux=True)(elements)
    half = partials[0, :3].T @ partials[0, 3:]
    basis, triangle = qr(half - half.T)
    return states, partials, solve_triangular(triangle, basis.T) @ partials[:, :3].mT


class NominalArc(eqx.Module):
    """The satellites of a member through one arc, at the `epochs` of its grid."""

    grid: ArcGrid = eqx.field(static=True)
    duration: Float[Array, ""]
    """The length of the arc in seconds."""
    turn: Float[Array, ""]
    """The angle (rad) by which the ground track of each arc lies east of the one before; it is negative."""
    states: Float[Array, "satellite epoch 6"]
    """The inertial positions (m) and velocities (m/s), from the leader on."""
    to_earth_fixed: Float[Array, "epoch 3 3"]
    partials: Float[Array, "satellite epoch 6 6"]
    """Those of the states by the orbital elements."""
    excite: Float[Array, "satellite epoch 6 3"]
    """What an Earth-fixed acceleration adds to the elements in one step."""

    @classmethod
    def of(cls, pair: Pair, satellites: int, arc_grid: ArcGrid) -> "NominalArc":
        """The first arc of so many satellites in the pair's formation, if Greenwich is at right ascension zero."""
        rates, radius = pair.rates, pair.mean_distance
        rate, angles = rates.argument_of_latitude, 2 * np.pi * REVOLUTIONS * arc_grid.epochs
        (along, _, up), across = pair.offset(pair.loop_phase), pair.offset(0.0)[1]
        eccentricity = -up * jnp.cos(pair.loop_phase), -up * jnp.sin(pair.loop_phase)
        to_next = jnp.stack([0.0, along, *eccentricity, 0.0, -across]) / radius
        elements = np.eye(6)[0] + ((satellites - 1) / 2 - np.arange(satellites))[:, None] * to_next
        states, partials, excite = jax.vmap(_motion, (0, None))(elements, pair.phase + angles)

        apex, normal, node = orbit_axes(pair.node, pair.inclination, 0.0)
        plane = jnp.stack([node, apex, normal], axis=1)
        to_inertial = radius * jnp.kron(jnp.diag(jnp.stack([1.0, rate])), plane)
        states, partials = states @ to_inertial.T, to_inertial @ partials
        spin = (rates.node - EARTH_ROTATION_RATE) / rate
        to_earth_fixed = _about_the_pole(spin * angles)
        step = 2 * np.pi * REVOLUTIONS / arc_grid.steps
        excite = excite @ (to_earth_fixed @ plane).mT * step / (radius * rate**2)
        whole = 2 * np.pi * REVOLUTIONS
        return cls(arc_grid, whole / rate, whole * spin, states, to_earth_fixed, partials, excite)

    @property
    def time(self) -> Float[Array, " epoch"]:
        """Seconds from the start of the arc."""
        return self.duration * self.grid.epochs

    def earth_fixed(self, vectors: Float[Array, "... epoch 3"]) -> Float[Array, "... epoch 3"]:
        """Inertial vectors in Earth-fixed axes."""
        return jnp.sum(self.to_earth_fixed * vectors[..., None, :], axis=-1)

    @property
    def places(self) -> Float[Array, "satellite epoch 3"]:
        """The Earth-fixed positions, in metres."""
        return self.earth_fixed(self.states[..., :3])

    def by_chunk(self, series: Float[Array, "satellite epoch *value"]) -> Float[Array, "chunk point *value"]:
        """A series for all satellites in the order of the tables that `Green` takes."""
        satellites, length, rest = len(series), self.grid.chunks.length, series.shape[2:]
        return (
            series.reshape(satellites, -1, length, *rest)
            .swapaxes(0, 1)
            .reshape(-1, satellites * length, *rest)
        )


def _about_the_pole(angle: Float[ArrayLike, " epoch"]) -> Float[Array, "epoch 3 3"]:
    """The matrices that move a vector east by each angle."""
    cos, sin, zero = jnp.cos(angle), jnp.sin(angle), jnp.zeros_like(angle)
    return jnp.stack([cos, -sin, zero, sin, cos, zero, zero, zero, zero + 1], axis=-1).reshape(-1, 3, 3)
