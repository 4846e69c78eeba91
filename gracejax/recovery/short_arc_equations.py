"""A day's short arcs as one block for the estimator.

Each arc has one variance factor, so its boundary values can be eliminated once, whatever the weights. The
day's other parameters, such as the accelerometer's, stay as the block's own.
"""

import dataclasses
from collections.abc import Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array, Float

from gracejax.dynamics.transition import force_jacobian, state_of
from gracejax.estimation import Block, Design
from gracejax.estimation.whitening import Whitening
from gracejax.forces.force import Force, approximations, total_acceleration
from gracejax.frames import Environment
from gracejax.frames.environment import Series
from gracejax.gravity import GravityField, Numbering
from gracejax.gravity.synthesis import gradients
from gracejax.recovery import equations, grid, noise
from gracejax.recovery.arc import Arc, SatelliteArc
from gracejax.recovery.integral_equation import ShortArcs, integrated_orbit, kernel_integrals
from gracejax.recovery.ranging_observables import Observable
from gracejax.sensors import range_rate
from gracejax.settings import RecoveryOptions

_BOUNDARY_SIGMA = 1e3  # m about the current orbit: it only keeps an arc without data determined
_BOUNDARY_VALUES = 12


class ShortArcDesign(Design):
    """Each arc's rows by the gravity coefficients, through the Earth-fixed accelerations at its nodes."""

    response: Float[Series, "arc row 3 point"]
    points: Float[Series, "arc point 3"]
    """The nodes of both satellites, in reference radii."""
    numbering: Numbering = eqx.field(static=True)

    @property
    def shape(self) -> tuple[int, int]:
        return self.response.shape[0] * self.response.shape[1], self.numbering.size

    def matrix(self) -> Float[Array, "row parameter"]:
        def rows(arc: tuple[Array, Array]) -> Array:
            return jnp.tensordot(arc[0], self.numbering.basis_gradients(arc[1]), ((1, 2), (1, 2)))

        return lax.map(rows, (self.response, self.points)).reshape(self.shape)

    def apply(self, vectors: Float[Series, "parameter column"]) -> Float[Array, "row column"]:
        found = gradients(self.numbering.unpack(vectors.T), jnp.reshape(self.points, (-1, 3)))
        rows = jnp.einsum("arxp,apcx->arc", self.response, found.reshape(*self.points.shape[:2], -1, 3))
        return rows.reshape(self.shape[0], -1)


class _Motion(NamedTuple):
    """One satellite along its current orbit."""

    orbit: Float[Series, "epoch 6"]
    force: Float[Array, "epoch 3"]
    gradient: Float[Array, "epoch 3 3"]
    partials: list[tuple[Float[Array, "epoch 3 component"], Float[Array, "epoch function"]]]
    """Of the force by each parameter: by its components, and its time basis."""


class _Data(NamedTuple):
    """The observations of each arc. A scale is the root of a weight over the sigma."""

    ranging: Float[Series, "arc epoch"]
    ranging_weight: Float[Series, "arc epoch"]
    position_epochs: Series
    positions: Float[Series, "arc 2 position 3"]
    position_scale: Float[Series, "arc 2 position"]
    position_whitening: Float[Series, "arc 2 position 3 3"]


class _Rows(NamedTuple):
    response: Float[Array, "arc row 3 point"]
    points: Float[Array, "arc point 3"]
    local: Float[Array, "arc row own"]
    residual: Float[Array, "arc row"]
    rest: Float[Array, " arc"]
    """The length of the residual that no smooth change of the orbit explains."""
    orbits: Float[Array, "arc 2 epoch 6"]
    boundary_sigma: Float[Array, "arc 12"]


class FittedDay(NamedTuple):
    """A day with the boundary values that fit its current parameters, and the equations for their step."""

    arc: Arc
    block: Block
    boundary_values: Float[np.ndarray, "arc 2 2 3"]
    """By satellite, end and inertial axis."""
    boundary_sigma: Float[np.ndarray, "arc 12"]
    """A priori, with all other parameters taken as known."""


@eqx.filter_jit
def _motion(forces: Sequence[Force], satellite: SatelliteArc, environment: Environment) -> _Motion:
    state, partials = state_of(satellite.orbit, environment), []
    for parameter, coefficients in zip(satellite.parameters, satellite.values, strict=True):
        basis = parameter.basis(environment.offset)

        def shifted(shift: Array, own: Any = parameter, value: Array = basis @ coefficients.T) -> Array:
            return own.acceleration(value + shift, state)

        partials.append((jax.jacfwd(shifted)(jnp.zeros(len(coefficients))), basis))
    force = satellite.acceleration(satellite.values, state) + total_acceleration(
        [*forces, *satellite.forces], state
    )
    return _Motion(satellite.orbit, force, force_jacobian(approximations(forces), state)[..., :3], partials)


def _satisfying(arcs: ShortArcs, motion: _Motion) -> tuple[Array, Array, Array]:
    """The orbit between the same end points that satisfies the equation, its forces, and the feedback."""
    ends = jnp.stack([motion.orbit[0, :3], motion.orbit[-1, :3]])
    feedback = arcs.feedback(jnp.tensordot(arcs.to_nodes, motion.gradient, 1))

    def force_along(orbit: Array) -> Array:
        return motion.force + jnp.sum(motion.gradient * (orbit - motion.orbit)[:, None, :3], axis=-1)

    # Two plain passes leave a smooth misclosure, however rough the current orbit is.
    first = integrated_orbit(ends, motion.force, grid.STEP)
    second = integrated_orbit(ends, force_along(first), grid.STEP)
    further = jnp.tensordot(feedback, arcs.to_nodes @ (second - first)[:, :3], 2)
    orbit = second + arcs.to_epochs() @ jnp.concatenate(list(further), axis=-1)
    return orbit, force_along(orbit), feedback


@eqx.filter_jit
def _rows(
    arcs: ShortArcs,
    observable: Observable,
    motions: Sequence[_Motion],
    rotation: Float[Series, "epoch 3 3"],
    data: _Data,
    covariance: Float[Series, " lag"],
    constants: Float[Series, "2"],
) -> _Rows:
    gm, radius = constants
    to_epochs, size = jnp.asarray(arcs.to_epochs()), arcs.nodes
    full_rate_kernels = arcs.to_nodes @ jnp.stack(kernel_integrals(jnp.eye(arcs.steps + 1), grid.STEP))
    identity = jnp.eye(6 * size).reshape(2, size, 3, 2, size, 3)

    def arc_rows(item: tuple[Array, _Data]) -> _Rows:
        epochs, own = item
        parts = [jax.tree.map(lambda series: series[epochs], motion) for motion in motions]
        both = jax.tree.map(lambda *pair: jnp.stack(pair), *(part._replace(partials=[]) for part in parts))
        orbits, forces, feedback = lax.map(lambda motion: _satisfying(arcs, motion), both)
        # From what the forces and the end points do directly to the whole change: (satellite, out, in).
        whole = identity + jnp.pad(feedback[:, :, :, :, None], [(0, 0)] * 4 + [(0, 1), (0, 0), (0, 0)])
        at_nodes = arcs.to_nodes @ orbits
        by_state = jax.grad(lambda states: range_rate(states).sum())(at_nodes).reshape(2, size, 2, 3)
        rate = jnp.sum(by_state.swapaxes(1, 2)[..., None, None, None] * whole, axis=(1, 3)).swapaxes(0, 1)

        misfit = own.ranging - observable.computed(orbits, forces)
        whitened = Whitening(covariance, own.ranging_weight)(
            jnp.concatenate([arcs.to_epochs(observable.derivative), misfit[:, None]], axis=1)
        )
        compressed = jnp.linalg.qr(whitened, mode="r")
        scale = own.position_scale[..., None, None] * own.position_whitening
        positions = jnp.einsum("spyx,pn,snx...->spy...", scale, to_epochs[own.position_epochs], whole[:, 0])
        positions = positions[:, :, :, None] * np.eye(2).reshape(2, 1, 1, 2, 1, 1, 1)
        rows = jnp.concatenate(
            [jnp.tensordot(compressed[:-1, :-1], rate, 1), positions.reshape(-1, *rate.shape[1:])]
        )
        position_misfit = jnp.sum(
            scale * (own.positions - orbits[:, own.position_epochs, :3])[:, :, None], axis=-1
        )
        residual = jnp.concatenate(
            [compressed[:-1, -1], position_misfit.ravel(), jnp.zeros(_BOUNDARY_VALUES)]
        )

        boundary = jnp.einsum("rsknx,kne->rsex", rows, arcs.boundary_response).reshape(len(rows), -1)
        basis, factor = jnp.linalg.qr(jnp.concatenate([boundary, np.eye(_BOUNDARY_VALUES) / _BOUNDARY_SIGMA]))
        root = solve_triangular(factor, jnp.eye(_BOUNDARY_VALUES))
        direct = jnp.einsum(
            "kne,sex->sknx", arcs.boundary_response, (root @ (residual @ basis)).reshape(2, 2, 3)
        )
        change = to_epochs @ jnp.sum(whole * direct[:, None, None, None], axis=(4, 5, 6))
        rows = jnp.pad(rows, [(0, _BOUNDARY_VALUES)] + [(0, 0)] * 4)
        rows -= jnp.tensordot(basis, jnp.tensordot(basis.T, rows, 1), 1)

        by_force = jnp.einsum("rsknx,kne->srex", rows, full_rate_kernels)
        local = [
            jnp.einsum("rec,ef->rcf", jnp.sum(response[..., None] * by_component, axis=2), time_basis)
            for response, part in zip(by_force, parts, strict=True)
            for by_component, time_basis in part.partials
        ]
        turn = jnp.tensordot(arcs.to_nodes, jnp.asarray(rotation)[epochs], 1)
        response = jnp.einsum("rsknx,knm,myx->rysm", rows, arcs.kernels, turn)
        return _Rows(
            gm / radius**2 * response.reshape(len(rows), 3, -1),
            jnp.sum(turn * at_nodes[:, :, None, :3], axis=-1).reshape(-1, 3) / radius,
            jnp.concatenate(
                [jnp.zeros((len(rows), 0)), *(part.reshape(len(rows), -1) for part in local)], axis=1
            ),
            residual - basis @ (residual @ basis),
            compressed[-1, -1],
            orbits + jnp.concatenate([change[:, 0], change[:, 1]], axis=-1),
            jnp.linalg.norm(root, axis=1),
        )

    return lax.map(arc_rows, (arcs.epochs, data))


def _data(arc: Arc, arcs: ShortArcs, observable: Observable, options: RecoveryOptions) -> _Data:
    ranging, weight = (
        np.r_[part, 0][arcs.epochs] for part in observable.observed(arc.range_rate, arc.range_rate_weight)
    )
    stride = arc.position_stride
    slots = -(-arcs.bounds[:-1, None] // stride) + np.arange(-(-arcs.steps // stride))
    inside = slots * stride < arcs.bounds[1:, None]
    slots = np.where(inside, slots, 0)
    scale = np.sqrt(arc.position_weight[slots]) * inside[..., None] / options.position_sigma
    epochs = np.where(inside, slots * stride - arcs.epochs[:, :1], 0)
    by_position = arc.positions[slots], scale, np.asarray(arc.position_whitening)[slots]
    return _Data(ranging, weight * arcs.owned, epochs, *(part.swapaxes(1, 2) for part in by_position))


def variance_limits(arcs: ShortArcs, options: RecoveryOptions) -> Float[np.ndarray, "2 group"]:
    """The groups of a daily arc, then one for each short arc."""
    limits = equations.variance_limits(options)
    kind = equations.POSITIONS[0] if options.ranging == "none" else equations.RANGE_RATE
    return np.c_[limits, np.tile(limits[:, kind][:, :1], arcs.count)]


def fitted_day(
    arc: Arc,
    arcs: ShortArcs,
    observable: Observable,
    forces: Sequence[Force],
    reference: GravityField,
    options: RecoveryOptions,
) -> FittedDay:
    """Evaluate `forces` along the day's current orbits, and fit each short arc's boundary values."""
    environment, data = arc.environment[grid.INSIDE], _data(arc, arcs, observable, options)
    covariance = observable.covariance(noise.range_rate_covariance(arc, options, 1.0), arcs.steps + 1)
    motions = [_motion(forces, satellite, environment) for satellite in arc.satellites]
    constants = np.array([reference.gm, reference.radius])
    rows = jax.device_get(_rows(arcs, observable, motions, environment.rotation, data, covariance, constants))

    # The day's own parameters keep the layout of a daily arc. No row sees its initial states: priors hold them.
    prior_scale, prior_residual, prior_group = equations.priors_of(arc)
    states = np.add.outer([0, arc.satellites[0].size], np.arange(6)).ravel()
    prior_scale[states] = 1
    local = np.insert(np.concatenate(rows.local), states - np.arange(len(states)), 0, axis=1)
    groups, length = equations.GROUPS + np.arange(arcs.count), rows.residual.shape[1]
    observed = (data.ranging_weight > 0).sum(axis=1) + 3 * (data.position_scale > 0).sum(axis=(1, 2))
    block = Block(
        ShortArcDesign(rows.response, rows.points, Numbering(options.min_degree, options.max_degree)),
        np.r_[rows.residual.ravel(), rows.rest, prior_scale * prior_residual],
        np.concatenate([local, np.zeros((arcs.count, len(prior_scale))), np.diag(prior_scale)]),
        np.r_[np.repeat(groups, length), groups, prior_group],
        np.r_[
            np.bincount(prior_group, prior_scale > 0, equations.GROUPS),
            np.maximum(observed - _BOUNDARY_VALUES, 0),
        ],
        variance_limits(arcs, options),
    )
    # An arc without positions keeps its orbit: nothing would hold a fitted one in place.
    held = np.repeat((data.position_scale > 0).sum(axis=2).min(axis=1) >= 2, np.diff(arcs.bounds))
    first, second = (
        dataclasses.replace(
            satellite,
            orbit=np.where(
                np.r_[held, held[-1]][:, None], np.r_[new[arcs.owned], new[-1, -1:]], satellite.orbit
            ),
        )
        for satellite, new in zip(arc.satellites, rows.orbits.swapaxes(0, 1), strict=True)
    )
    moved = max(
        np.abs(new.orbit - old.orbit)[:, :3].max()
        for new, old in zip((first, second), arc.satellites, strict=True)
    )
    fitted = dataclasses.replace(arc, satellites=(first, second), moved=float(moved))
    return FittedDay(fitted, block, rows.orbits[:, :, [0, -1], :3], rows.boundary_sigma)
