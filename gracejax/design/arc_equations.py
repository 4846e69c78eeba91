"""The whitened observation equations of one nominal arc, with the unknowns that `recover` gives it."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from gracejax.data.constants import DAY, EARTH_RADIUS
from gracejax.design.aliasing_sources import OwnGravity
from gracejax.design.arc_readings import ArcReadings, unit_accelerations
from gracejax.design.drag import dated_state
from gracejax.design.member import Member
from gracejax.design.noise_model import sampled_frame, swing_of
from gracejax.design.nominal_arc import REVOLUTIONS, ArcGrid, NominalArc
from gracejax.dynamics.pair import Pair
from gracejax.estimation import Unknown
from gracejax.estimation.linear_algebra import cholesky, qr, solve_triangular
from gracejax.frames import orbit_frame
from gracejax.gravity import Numbering
from gracejax.recovery.parameters import accelerometer_unknowns, empirical_acceleration
from gracejax.recovery.swing import Swing
from gracejax.runtime import loops
from gracejax.sensors.accelerometer import scale_matrix
from gracejax.settings import RecoveryOptions
from gracejax.simulation.sphere import SphereSurfaceForces

_WANDER, _WANDER_CORNER = 0.018, 3e-3  # rad/sqrt(Hz), up to that frequency in Hz
Directions = Float[Array, "satellite epoch _component 3"]
"""The inertial acceleration from a unit of each component of an unknown."""


class ArcEquations(eqx.Module):
    """The equations of one arc. Its rows are the readings, and then the priors of its parameters."""

    readings: ArcReadings
    root: Float[Array, "reading reading"] | None
    """The lower Cholesky factor of the readings' covariance, if the arc's own gravity adds to their noise."""
    own: Float[Array, "row own"]
    """An orthonormal basis of what the arc's other parameters can explain."""

    @classmethod
    def of(
        cls, member: Member, max_degree: int, time: Float[Array, ""], gravity: OwnGravity | None
    ) -> "ArcEquations":
        """The equations in the sunlight of `time` seconds after the start, on a grid that resolves `max_degree`."""
        arc = NominalArc.of(member.pair, member.satellites, ArcGrid(max_degree, member.ranging is not None))
        options = RecoveryOptions().for_satellites(member.satellites)
        swing = None if member.pair.formation == "inline" else swing_of(member.pair)
        readings = ArcReadings.of(member, arc, swing, options)
        columns = readings.by_states(member.pair)
        if forces := _surface_unknowns(member, arc, time, swing, options):
            columns = jnp.concatenate([columns, _columns(readings, forces)], axis=-1)
        rows = readings.whitened(columns)
        root = None if gravity is None else _root_with(gravity, readings)
        rows = rows if root is None else solve_triangular(root, rows, lower=True)
        priors = np.eye(rows.shape[1])[6 * member.satellites :]  # the initial states have none
        return cls(readings, root, qr(jnp.concatenate([rows, priors]))[0])

    def weighted(self, rows: Float[Array, "reading column"]) -> Float[Array, "row column"]:
        """Whitened readings as the solution weights them, with zeros for the priors."""
        rows = rows if self.root is None else solve_triangular(self.root, rows, lower=True)
        return jnp.pad(rows, ((0, len(self.own) - len(rows)), (0, 0)))

    def by_noise(self, rows: Float[Array, "row column"]) -> Float[Array, "row column"]:
        """How the products with these weighted columns follow the noise of the readings and of the priors."""
        assert self.root is not None
        observed, priors = jnp.split(rows, [len(self.root)])
        return jnp.concatenate([solve_triangular(self.root, observed, lower=True, trans="T"), priors])

    def reduced(self, rows: Float[Array, "row column"]) -> Float[Array, "row column"]:
        """The rows less what the arc's own parameters take up."""
        return rows - self.own @ (self.own.T @ rows)

    def design(self, numbering: Numbering) -> Float[Array, "row parameter"]:
        """The reduced partials by the gravity coefficients."""
        return self.reduced(self.weighted(self.readings.design(numbering)))

    def weights(self, share: Float[Array, ""]) -> Float[Array, " row"]:
        """One for the rows in the first `share` of the arc, falling smoothly to zero over a quarter revolution."""
        time, fade = self.readings.time, 1 / 60
        rise = jnp.clip((share * (1 + fade) - time) / fade, 0, 1)
        observed = rise**2 * (3 - 2 * rise)
        return jnp.concatenate([observed, jnp.full(len(self.own) - len(time), observed.mean())])


def _root_with(gravity: OwnGravity, readings: ArcReadings) -> Float[Array, "reading reading"]:
    """The root of the readings' covariance with that gravity. It has more coefficients than there are readings."""
    arc = readings.arc
    knots = gravity.basis(np.clip(DAY * arc.grid.epochs, 0, DAY))
    inputs = arc.by_chunk(arc.places), arc.by_chunk(jnp.stack([knots] * len(arc.states)))

    @jax.checkpoint
    def add(total: Array, root: Array) -> tuple[Array, None]:
        def table(chunk: tuple[Array, Array]) -> Array:
            return unit_accelerations(gravity.numbering, chunk[0]) * (root @ chunk[1].T)[:, None]

        rows = readings.whitened(readings.green(jax.checkpoint(table), inputs))
        return total + rows @ rows.T, None

    return cholesky(loops.scan(add, jnp.eye(len(readings.time)), jnp.moveaxis(gravity.root, -1, 0))[0])


def _wandering_axes(arc: NominalArc) -> Float[Array, "satellite epoch 3 3"]:
    """The science reference frames, which point at the next satellite as in the simulator, to about a milliradian.

    The wander lets the ranging see the biases across the line of sight. Only its spectrum matters.
    """
    positions, count, step = arc.states[..., :3], len(arc.grid.epochs), DAY / arc.grid.steps
    asd = _WANDER / (1 + (np.fft.rfftfreq(count, step) / _WANDER_CORNER) ** 6)
    turns = np.exp(2j * np.pi * np.random.default_rng(0).uniform(size=(len(positions), 3, len(asd))))
    angles = np.fft.irfft(asd * turns, count).swapaxes(1, 2) * np.sqrt(count / (2 * step))
    aims = (
        jnp.concatenate([positions[1:], positions[-2:-1]])
        if len(positions) > 1
        else positions + arc.states[..., 3:]
    )
    nominal = sampled_frame(positions, aims, 2 * np.pi * REVOLUTIONS / arc.grid.steps)
    return (np.eye(3) + np.cross(np.eye(3), angles[:, :, None])) @ nominal


def _surface_forces(pair: Pair, arc: NominalArc, time: Float[Array, ""]) -> Float[Array, "satellite epoch 3"]:
    """The inertial forces on the simulator's sphere, with the Sun where it stands to the orbit after `time` seconds."""
    states = arc.states.reshape(-1, 6)
    # J2 lifts the orbit over the equator, which changes the drag twice a revolution.
    squared_sine = states[:, 2:3] ** 2 / jnp.sum(states[:, :3] ** 2, axis=1, keepdims=True)
    oblateness = pair.j2 * (EARTH_RADIUS / pair.radius) ** 2
    lift = oblateness / 4 * (jnp.sin(pair.inclination) ** 2 - 2 * squared_sine)
    state = dated_state(states.at[:, :3].multiply(1 + lift), time, pair.rates.node * time)
    return SphereSurfaceForces().acceleration(state).reshape(len(arc.states), -1, 3)


def _surface_unknowns(
    member: Member, arc: NominalArc, time: Float[Array, ""], swing: Swing | None, options: RecoveryOptions
) -> list[tuple[Unknown, Directions]]:
    """The unknowns of each satellite's surface forces. The scales multiply those forces, less their mean."""
    if member.has_empirical_accelerations:
        return [
            (
                empirical_acceleration("", options).series,
                orbit_frame(arc.states[..., :3], arc.states[..., 3:]),
            )
        ]
    if member.accelerometer is None:
        return []
    scale, bias, slow_noise = accelerometer_unknowns("", member.accelerometer, options, swing)  # type: ignore[arg-type]
    axes = _wandering_axes(arc)
    reading = jnp.sum(axes * _surface_forces(member.pair, arc, time)[:, :, None], axis=-1)
    reading -= reading[:, arc.grid.inside].mean(axis=1, keepdims=True)
    scaled = jnp.einsum("kab,seb,seai->seki", scale_matrix(np.eye(scale.size)), reading, axes)
    return [(scale, scaled), (bias, axes), (slow_noise, axes)]


def _columns(
    readings: ArcReadings, forces: list[tuple[Unknown, Directions]]
) -> Float[Array, "chunk row column"]:
    """The response to one prior sigma of each coefficient of these unknowns, on each satellite."""
    arc = readings.arc
    satellite = np.repeat(np.eye(len(arc.states)), arc.grid.chunks.length, axis=1)

    def table(chunk: tuple[Array, list[Array]]) -> Array:
        seconds, directions = chunk
        series = [
            jnp.concatenate(jnp.einsum("cf,pf,pci->cfip", unknown.sigma, unknown.basis(seconds), turned))  # type: ignore[misc]
            for (unknown, _), turned in zip(forces, directions, strict=True)
        ]
        return jnp.concatenate(jnp.concatenate(series) * satellite[:, None, None])

    turned = [jnp.moveaxis(arc.earth_fixed(jnp.moveaxis(each, -2, 0)), 0, -2) for _, each in forces]
    inputs = jnp.stack([arc.time] * len(arc.states)), turned
    return readings.green(jax.checkpoint(table), jax.tree.map(arc.by_chunk, inputs))
