"""The whitened rows of each short arc, with its boundary values fitted and eliminated.

Rows are first built by a *direct* change of the orbits at the nodes, which the gravity gradient then amplifies.
Their axes are (row, satellite, position or velocity, node, axis). Boundary values, the forces' unknowns and the
harmonics each cause such a change.
"""

from collections.abc import Sequence
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array, Float

from gracejax.arcs.arc import Arc
from gracejax.arcs.binding import force_partials
from gracejax.arcs.harmonic_design import Field, Places, Response
from gracejax.arcs.measuring import at_epochs, measured, satellite_states, state_partials
from gracejax.arcs.short.integral_equation import ShortArcs, integrated_orbit, kernel_integrals
from gracejax.dynamics.transition import force_jacobian, state_of
from gracejax.estimation.whitening import Whitening
from gracejax.forces.force import Force, approximations, total_acceleration
from gracejax.frames import Environment
from gracejax.frames.environment import Series
from gracejax.sensors import SatelliteState, Sensor

_BOUNDARY_SIGMA = 1e3  # m about the current orbit: it only keeps an arc without data determined


class ShortArcResponse(Response):
    """The response of each short arc's rows to Earth-fixed accelerations at the nodes of its satellites."""

    by_acceleration: Float[Series, "arc row 3 point"]
    places: Places

    def __call__(self, field: Field, at_once: bool = False) -> Float[Array, "_row column"]:
        if at_once:
            rows = jnp.einsum("arxp,acxp->arc", self.by_acceleration, self.places.tables(field))
        else:
            rows = lax.map(
                lambda arc: jnp.tensordot(arc[0], field(arc[1]), ((1, 2), (1, 2))),
                (self.by_acceleration, self.places),
            )
        return rows.reshape(self.rows, -1)


class ShortArcMotion(NamedTuple):
    """One satellite along its current orbit."""

    orbit: Float[Series, "epoch 6"]
    force: Float[Array, "epoch 3"]
    gradient: Float[Array, "epoch 3 3"]
    partials: list[tuple[Float[Array, "epoch 3 _component"], Float[Array, "epoch _function"]]]
    """For each unknown, the partials of the force by its components, and its time basis."""


@eqx.filter_jit
def motion_of(
    forces: tuple[Force, ...],
    own_forces: tuple[Force, ...],
    orbit: Float[Series, "epoch 6"],
    environment: Environment,
) -> ShortArcMotion:
    state = state_of(orbit, environment)
    force = total_acceleration(own_forces, state) + total_acceleration(forces, state)
    gradient = force_jacobian(approximations(forces), state)[..., :3]
    return ShortArcMotion(orbit, force, gradient, force_partials((*own_forces, *forces), state))


class Dense(NamedTuple):
    """A measurement of one channel at every epoch of each short arc. Its rows are compressed to the nodes."""

    values: Float[Series, "*arc epoch"]
    weight: Float[Series, "*arc epoch"]


class Sparse(NamedTuple):
    """A measurement with white noise at some epochs of each short arc."""

    epochs: Series
    values: Float[Series, "*arc reading channel"]
    whitening: Float[Series, "*arc reading channel channel"]
    """The whitening, weights included. It is zero where a short arc has fewer readings than the others."""


class ShortArcRows(NamedTuple):
    """The whitened equations of all short arcs, with their boundary values eliminated."""

    by_acceleration: Float[Array, "*arc row 3 point"]
    places: Places
    by_unknown: list[Float[Array, "*arc row _column"]]
    """The partials by each unknown in the forces, for each satellite in turn."""
    residual: Float[Array, "*arc row"]
    rest: Float[Array, "*arc"]
    """The length of the residual that no smooth change of the orbits explains."""
    orbits: Float[Array, "*arc satellite epoch 6"]
    """The orbits between the boundary values that fit best."""
    boundary_sigma: Float[Array, "*arc boundary"]
    """The a priori sigmas of the boundary values, with all other parameters taken as known."""


def _satisfying(arcs: ShortArcs, motion: ShortArcMotion) -> tuple[Array, Array, Array]:
    """The orbit between the same end points that satisfies the equation, its forces, and the feedback."""
    ends = jnp.stack([motion.orbit[0, :3], motion.orbit[-1, :3]])
    feedback = arcs.feedback(jnp.tensordot(arcs.to_nodes, motion.gradient, 1))

    def force_along(orbit: Array) -> Array:
        return motion.force + jnp.sum(motion.gradient * (orbit - motion.orbit)[:, None, :3], axis=-1)

    # Two plain passes leave a smooth misclosure, however rough the current orbit is.
    first = integrated_orbit(ends, motion.force, arcs.grid.step)
    second = integrated_orbit(ends, force_along(first), arcs.grid.step)
    further = jnp.tensordot(feedback, arcs.to_nodes @ (second - first)[:, :3], 2)
    orbit = second + arcs.to_epochs() @ jnp.concatenate(list(further), axis=-1)
    return orbit, force_along(orbit), feedback


def _in_time(seen: Sequence[SatelliteState], by_state: Array) -> Float[Array, " epoch"]:
    """The time derivative of a reading that depends on the states alone."""
    rates = jnp.stack(
        [jnp.concatenate([state.velocity, state.acceleration], axis=-1) for state in seen], axis=1
    )
    return jnp.sum(by_state[:, 0] * rates, axis=(1, 2))


def _by_satellite(
    by_state: Array, named: np.ndarray, satellites: int
) -> Float[Array, "epoch channel satellite 2 3"]:
    spread = jnp.zeros((*by_state.shape[:2], satellites, 6)).at[:, :, named].set(by_state)
    return spread.reshape(*spread.shape[:-1], 2, 3)


def _eliminate_boundaries(arcs: ShortArcs, rows: Array, residual: Array) -> tuple[Array, Array, Array, Array]:
    """Rows and residual without the boundary values, the direct change that their fit makes, and their sigmas."""
    count = 6 * rows.shape[1]
    boundary = jnp.einsum("rsknx,kne->rsex", rows, arcs.boundary_response).reshape(len(rows), count)
    basis, factor = jnp.linalg.qr(jnp.concatenate([boundary, np.eye(count) / _BOUNDARY_SIGMA]))
    root = solve_triangular(factor, jnp.eye(count))
    rows, residual = jnp.pad(rows, [(0, count)] + [(0, 0)] * 4), jnp.pad(residual, (0, count))
    direct = jnp.einsum(
        "kne,sex->sknx", arcs.boundary_response, (root @ (residual @ basis)).reshape(-1, 2, 3)
    )
    rows -= jnp.tensordot(basis, jnp.tensordot(basis.T, rows, 1), 1)
    return rows, residual - basis @ (residual @ basis), direct, jnp.linalg.norm(root, axis=1)


@eqx.filter_jit
def short_arc_rows(
    arc: Arc,
    arcs: ShortArcs,
    motions: Sequence[ShortArcMotion],
    data: Sequence[Dense | Sparse],
    covariances: Sequence[Float[Array, " _lag"] | None],
    derivative: int,
    epoch: Array,
) -> ShortArcRows:
    """The equations of the short arcs. `covariances` are those of the dense measurements, which are differentiated
    `derivative` times.
    """
    to_epochs, count = jnp.asarray(arcs.to_epochs()), len(motions)
    full_rate_kernels = arcs.to_nodes @ jnp.stack(kernel_integrals(jnp.eye(arcs.steps + 1), arcs.grid.step))
    identity = jnp.eye(6 * arcs.nodes).reshape(2, arcs.nodes, 3, 2, arcs.nodes, 3)
    all_states = satellite_states(arc, [motion.orbit for motion in motions])

    def measurement_rows(
        sensor: Sensor,
        own: Dense | Sparse,
        covariance: Array | None,
        states: dict[str, SatelliteState],
        whole: Array,
    ) -> tuple[Array, Array, Array]:
        """Whitened rows, their residuals, and the squared residual that lies beyond them."""
        named, seen = (
            np.array(list(map(arc.names.index, sensor.satellites))),
            [states[n] for n in sensor.satellites],
        )
        if isinstance(own, Sparse):
            seen = at_epochs(seen, own.epochs)
            by_state = jnp.einsum(
                "pdc,pcskx->pdskx", own.whitening, _by_satellite(state_partials(sensor, seen), named, count)
            )
            rows = jnp.einsum("pdskx,pn,sknx...->pds...", by_state, to_epochs[own.epochs], whole)
            misfit = own.values - measured(sensor, seen).reshape(own.values.shape)
            return (
                rows.reshape(-1, *rows.shape[2:]),
                jnp.einsum("pdc,pc->pd", own.whitening, misfit).ravel(),
                jnp.zeros(()),
            )
        assert covariance is not None
        by_state = state_partials(sensor, seen)
        misfit = own.values - (_in_time(seen, by_state) if derivative else measured(sensor, seen).ravel())
        at_nodes = jnp.tensordot(arcs.to_nodes, _by_satellite(by_state, named, count)[:, 0], 1)
        rows = jnp.einsum("nskx,sknx...->ns...", at_nodes, whole)
        columns = jnp.concatenate([arcs.to_epochs(derivative), misfit[:, None]], axis=1)
        compressed = jnp.linalg.qr(Whitening(covariance, own.weight)(columns), mode="r")
        return jnp.tensordot(compressed[:-1, :-1], rows, 1), compressed[:-1, -1], compressed[-1, -1] ** 2

    def one_arc(item: tuple[Array, Sequence[Dense | Sparse]]) -> ShortArcRows:
        epochs, own_data = item
        parts = at_epochs(list(motions), epochs)
        stacked = jax.tree.map(
            lambda *series: jnp.stack(series), *(part._replace(partials=[]) for part in parts)
        )
        orbits, forces, feedback = lax.map(lambda motion: _satisfying(arcs, motion), stacked)
        # From a direct change to the whole one: (satellite, the three axes of the whole, those of the direct).
        whole = identity + jnp.pad(feedback[:, :, :, :, None], [(0, 0)] * 4 + [(0, 1), (0, 0), (0, 0)])
        near = at_epochs(all_states, epochs)
        states = {
            name: SatelliteState(
                orbit[:, :3], orbit[:, 3:], force, near[name].environment, near[name].further
            )
            for name, orbit, force in zip(arc.names, orbits, forces, strict=True)
        }
        found = [
            measurement_rows(measurement.sensor, own, covariance, states, whole)
            for measurement, own, covariance in zip(arc.measurements, own_data, covariances, strict=True)
        ]
        observed, misfits, rests = zip(*found, strict=True)
        rows, residual, direct, sigma = _eliminate_boundaries(
            arcs, jnp.concatenate(observed), jnp.concatenate(misfits)
        )
        change = to_epochs @ jnp.sum(whole * direct[:, None, None, None], axis=(4, 5, 6))

        by_force = jnp.einsum("rsknx,kne->srex", rows, full_rate_kernels)
        by_unknown = [
            jnp.einsum("rec,ef->rcf", jnp.sum(response[..., None] * by_component, axis=2), functions).reshape(
                len(rows), -1
            )
            for response, part in zip(by_force, parts, strict=True)
            for by_component, functions in part.partials
        ]
        earth = states[arc.names[0]].environment
        turn, time = (
            jnp.tensordot(arcs.to_nodes, earth.rotation, 1),
            arcs.to_nodes @ ((earth.start - epoch) + earth.offset),
        )
        position = jnp.sum(turn * (arcs.to_nodes @ orbits)[:, :, None, :3], axis=-1)
        return ShortArcRows(
            jnp.einsum("rsknx,knm,myx->rysm", rows, arcs.kernels, turn).reshape(len(rows), 3, -1),
            Places(position.reshape(-1, 3), jnp.tile(time, count)),
            by_unknown,
            residual,
            jnp.sqrt(sum(rests)),
            orbits + jnp.concatenate([change[:, 0], change[:, 1]], axis=-1),
            sigma,
        )

    return lax.map(one_arc, (arcs.epochs, list(data)))
