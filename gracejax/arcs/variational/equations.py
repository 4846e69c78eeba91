"""An arc's whitened observation equations by the variational approach, as one block for the estimator.

The rows are those that see the harmonics, measurement by measurement; then those that do not; then the priors.
"""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from gracejax.arcs.arc import Arc
from gracejax.arcs.equations import Equations
from gracejax.arcs.harmonic_design import shared_design
from gracejax.arcs.layout import ArcState, state_name
from gracejax.arcs.measuring import (
    LinearMeasurement,
    is_compressible,
    is_interpolated,
    is_on_coarse_grid,
    linear_measurements,
)
from gracejax.arcs.model import Model, Step
from gracejax.arcs.variational import whitening
from gracejax.arcs.variational.band_limit import CoarseGrid, Compressed, Interpolation, Steps, coarse_stride
from gracejax.arcs.variational.columns import Pieces, partials_of
from gracejax.arcs.variational.linearization import LinearOrbit, corrected_to, linearization_of, stepped_orbit
from gracejax.arcs.variational.partials import Sampling
from gracejax.arcs.variational.response import VariationalResponse, field_response
from gracejax.arcs.variational.variations import Placed, RowCovariance, VariedBlock
from gracejax.arcs.variational.whitening import RowFilter
from gracejax.estimation import Block, Unknown
from gracejax.estimation.linear_algebra import gram_root
from gracejax.estimation.unknown import unknowns_in, with_unknowns
from gracejax.forces import Force
from gracejax.forces.gridded_gravity import with_gridded_gravity
from gracejax.frames.environment import Series
from gracejax.frames.satellite import angular_rate
from gracejax.runtime.cache import SharedResults
from gracejax.runtime.calls import Call, made
from gracejax.runtime.device import has_accelerator
from gracejax.runtime.tracing import is_traced

_FASTEST_RATE = 1.7e-3  # rad/s: no orbit of the Earth turns faster, even at perigee
_SAME_PERTURBATIONS = 0.3  # metres; over that, tides and third bodies change by under 1e-13 m/s^2
_SAME_LINEARIZATION = 0.01  # metres; over that, the gradients that the transition lacks make 3e-12 m/s^2


def _fastest_rate(arc: Arc) -> float:
    """The greatest angular rate (rad/s) of the arc's orbits; if they are traced, that of any orbit of the Earth."""
    orbits = [satellite.orbit for satellite in arc.satellites]
    if is_traced(orbits):
        return _FASTEST_RATE
    return max(float(angular_rate(np.asarray(orbit)[::20]).max()) for orbit in orbits)


def stride_for(arc: Arc, model: Model) -> int:
    """The stride of the coarse grid that suits the arc."""
    sampled = [arc.stride(m) for m in arc.measurements if not is_on_coarse_grid(arc, m)]
    return coarse_stride(
        arc.grid, model.max_degree, _fastest_rate(arc), [*sampled, arc.steps] if model.harmonics else ()
    )


def without_band(arc: Arc) -> str | None:
    """Why none of the arc's measurements can be compressed to the band of gravity; None if one can."""
    if scattered := [m.key for m in arc.measurements if m.time is not None]:
        return f"{scattered[0]} has its own epochs"
    sampled = [m for m in arc.measurements if not is_on_coarse_grid(arc, m)]
    if len(sampled) == len(arc.measurements):
        return "there is no ranging"
    if sensed := [m.key for m in sampled if m.sensor.senses_gravity]:
        return f"{sensed[0]} senses gravity itself"
    if dense := [m.key for m in sampled if arc.stride(m) == 1]:
        return f"{dense[0]} is read every {arc.grid.step} s"
    return None


@jax.tree_util.register_static
@dataclass(frozen=True)
class Variational(Equations):
    """The equations in which orbits follow from their initial states through the whole arc."""

    stride: int | None = None
    """The stride of the coarse grid. Each arc chooses its own if this is not given."""
    cache: SharedResults | None = None
    """What the arcs of an iteration share. Without a cache, the equations can be traced."""
    staircase_degree: int = 0
    """If set, compressed rows are a staircase, with steps up to this degree or to the model's, whichever is higher."""

    def release(self) -> None:
        if self.cache is not None:
            self.cache.clear()

    def linearization(self, arc: Arc, state: ArcState, model: Model) -> list[Call]:
        bind = self.layout(arc, model).binding(arc, model, state.own)
        forces = bind.forces(model.forces_around(arc))
        return [
            linearization_of(
                self._along(orbit, forces),
                bind.forces(satellite.forces),
                orbit,
                arc.environment,
                arc.grid,
                arc.active,
                known,
            )
            for satellite, orbit, known in zip(arc.satellites, state.orbits, state.perturbations, strict=True)
        ]

    def _along(self, orbit: Series, forces: tuple[Force, ...]) -> tuple[Force, ...]:
        if self.cache is None or self.stride == 1:
            return forces
        return tuple(with_gridded_gravity(forces, orbit, self.cache))

    def carried(self, state: ArcState, linear: Sequence[LinearOrbit]) -> list[LinearOrbit] | None:
        """The linearization with the orbits' steps added to its corrections, so that forces follow them linearly."""
        moved, distances = zip(*map(corrected_to, linear, state.orbits), strict=True)
        return list(moved) if np.max(distances) < _SAME_LINEARIZATION else None

    def block(self, arc: Arc, state: ArcState, model: Model, linear: Sequence[LinearOrbit]) -> Block:
        layout, stride = self.layout(arc, model), self.stride or stride_for(arc, model)
        bind = layout.binding(arc, model, state.own)
        sensors = [bind(measurement.sensor) for measurement in arc.measurements]
        sensed = bind.forces(model.forces_around(arc) if any(s.senses_gravity for s in sensors) else ())
        measurements = linear_measurements(
            arc, sensors, sensed, [part.orbit for part in linear], [part.correction for part in linear]
        )
        unknowns = (*layout.own.unknowns, *model.dense.unknowns)
        compressed = [stride > 1 and is_compressible(arc, measurement) for measurement in arc.measurements]
        coarse = CoarseGrid(arc.grid, stride)
        columns = partials_of(arc, model, bind, linear, measurements, unknowns)
        if any(compressed) and self.staircase_degree:
            top = max(model.max_degree, self.staircase_degree)
            coarse = CoarseGrid.with_staircase(arc.grid, stride, top, _fastest_rate(arc))
        rows = [
            self._rows(
                arc,
                state,
                index,
                layout.slices[key],
                (columns[index], measurements[index].residual),
                unknowns,
                coarse if flag else None,
            )
            for index, (key, flag) in enumerate(zip(arc.keys, compressed, strict=True))
        ]

        prior_scale = layout.own.prior_scale
        stacked = _stack(
            rows, prior_scale, state.own, layout.prior_group, len(layout.groups), bool(model.harmonics)
        )
        response = None
        if model.harmonics:
            steps = coarse.steps if any(compressed) else ()
            filters = [part.filter for part in rows]
            response = _response(arc, model, linear, measurements, filters, stride, stacked.leading, steps)
        design = shared_design(model.harmonics, response, stacked.dense)
        block = Block(
            design, stacked.residual, stacked.local, stacked.group, stacked.counts, layout.rules.limits
        )
        return VariedBlock(block, stacked.covariances) if stacked.covariances else block

    def _rows(
        self,
        arc: Arc,
        state: ArcState,
        index: int,
        groups: slice,
        measured: tuple[Pieces, Array],
        unknowns: Sequence[Unknown],
        coarse: CoarseGrid | None,
    ) -> "_Rows":
        """One measurement's rows from its `measured` columns and residual, compressed to any `coarse` grid."""
        measurement, noise, weight = arc.measurements[index], state.noises(arc)[index], state.weights[index]
        counted = weight, measurement.channels, groups.start, groups.stop - groups.start
        if coarse is None:
            whiten = whitening.sampled_filter(
                measurement, noise, weight, arc.spacing(measurement), self.cache
            )
            return _Rows(whiten, measured, *counted)
        smooth = np.repeat([unknown.smooth for unknown in unknowns], [unknown.size for unknown in unknowns])
        sampled, places = measured[0].occupied()
        rough = tuple(np.flatnonzero(~smooth[places]).tolist())
        segments, covariance = whitening.compressed_segments(
            noise, weight, sampled, measured[1], rough, coarse, self.cache
        )
        rows, compressions = zip(*segments, strict=True)
        whiten = RowFilter(None, compressions, arc.grid.segment // coarse.stride)
        source = np.full(len(smooth), len(places))
        source[places] = np.arange(len(places))
        found = _Segments(rows, tuple(source.tolist()), int(np.sum(~smooth)) + 1, covariance)
        return _Rows(whiten, found, *counted)

    def advance(
        self,
        arc: Arc,
        state: ArcState,
        model: Model,
        linear: Sequence[LinearOrbit],
        own: Float[Series, " own"],
        step: Step,
    ) -> ArcState:
        layout = self.layout(arc, model)
        bind, steps = (
            layout.binding(arc, model, state.own),
            layout.binding(arc, model, own, step.vector).coefficients,
        )
        stride = self.stride or stride_for(arc, model)
        calls = []
        for satellite, near in zip(arc.satellites, linear, strict=True):
            forces = with_unknowns((*satellite.forces, *model.others))
            changes = [steps[unknown.name] for unknown in unknowns_in(forces)]
            initial = steps[state_name(satellite.name)]
            given = near, arc.environment, arc.active, initial, bind.forces(forces), changes
            calls.append(Call(stepped_orbit, *given, step.fields, stride))
        orbits, distances = zip(*made(calls, together=has_accelerator()), strict=True)
        moved = jnp.max(jnp.stack(distances)) if is_traced(distances) else np.array(np.max(distances))
        kept = not is_traced(moved) and moved < _SAME_PERTURBATIONS
        return dataclasses.replace(
            state,
            orbits=orbits,
            own=state.own + own,
            moved=moved,
            perturbations=tuple(near.perturbation if kept else None for near in linear),
        )


def _response(
    arc: Arc,
    model: Model,
    linear: Sequence[LinearOrbit],
    measurements: Sequence[LinearMeasurement],
    filters: Sequence[RowFilter],
    stride: int,
    rows: int,
    steps: Steps,
) -> VariationalResponse:
    """The response of the leading `rows` to a field, on the coarse grid of that `stride`."""
    sampling = Sampling.of(arc, stride, [stride > 1 and is_on_coarse_grid(arc, m) for m in arc.measurements])
    green, places, direct = field_response(arc, linear, measurements, sampling, model.epoch)
    filters = list(filters)
    for index, measurement in enumerate(arc.measurements):
        if stride > 1 and is_interpolated(arc, measurement):
            interpolation = Interpolation(arc.grid, stride, arc.stride(measurement))
            filters[index] = dataclasses.replace(filters[index], interpolation=interpolation)
    resamplings = tuple(measurement.resampling for measurement in measurements)
    return VariationalResponse(rows, green, places, direct, resamplings, tuple(filters), sampling, steps)


class _Segments(eqx.Module):
    """Each segment's compressed rows, for the columns that are not empty."""

    segments: tuple[Compressed, ...]
    source: tuple[int, ...] = eqx.field(static=True)
    """For each of all columns, its index among those. That of an empty one lies beyond them."""
    rough: int = eqx.field(static=True)
    """How many columns may reach beyond the band, the residual among them.

    Each segment gets a row for each, so that days look alike.
    """
    covariance: RowCovariance | None

    def whole(self, band: int) -> tuple[Compressed, Compressed]:
        """The rows within a `band` of so many, and those beyond it, with zeros in the other columns."""

        def parted(segments: Sequence[Array]) -> tuple[Array, Array]:
            inside, rest = jnp.split(jnp.stack(segments), [band], axis=1)
            padding = [(0, 0), (0, max(self.rough - rest.shape[1], 0))] + [(0, 0)] * (rest.ndim - 2)
            return inside.reshape(-1, *rest.shape[2:]), jnp.pad(rest, padding).reshape(-1, *rest.shape[2:])

        columns, residual = map(parted, zip(*self.segments, strict=True))
        inside, beyond = (jnp.take(rows, np.array(self.source), 1, fill_value=0) for rows in columns)
        return Compressed(inside, residual[0]), Compressed(beyond, residual[1])


class _Rows(NamedTuple):
    """A measurement on its way into a block."""

    filter: RowFilter
    measured: tuple[Pieces, Array] | _Segments
    """Its columns and residual, which are still to be filtered unless they are compressed."""
    weight: Float[Series, " epoch"]
    channels: int
    first_group: int
    groups: int


class _Stacked(NamedTuple):
    residual: Float[Array, " row"]
    local: Float[Array, "row own"]
    dense: Float[Array, "_observed shared"]
    group: Array
    counts: Float[Array, " group"]
    leading: int
    """The number of rows that see the harmonics."""
    covariances: list[Placed]


@eqx.filter_jit
def _stack(
    measurements: Sequence[_Rows],
    prior_scale: Float[Series, " own"],
    own: Float[Series, " own"],
    prior_group: Series,
    groups: int,
    has_harmonics: bool,
) -> _Stacked:
    leading: list[tuple[Compressed, _Rows]] = []
    trailing: list[tuple[Compressed, _Rows]] = []
    for part in measurements:
        if isinstance(part.measured, _Segments):
            rows, rest = part.measured.whole(part.filter.along[0].shape[1])  # type: ignore[index]
            trailing.append((rest, part))
        else:
            columns, residual = part.measured
            rows = Compressed(part.filter(columns.assembled()), part.filter(residual[..., None])[:, 0])
            if not has_harmonics and len(rows.residual) > 2 * part.groups * (rows.columns.shape[1] + 1):
                both = jnp.column_stack(rows).reshape(part.groups, -1, rows.columns.shape[1] + 1)
                fewer = jnp.concatenate(lax.map(gram_root, both))
                rows = Compressed(fewer[:, :-1], fewer[:, -1])
        leading.append((rows, part))

    parts, size = [rows for rows, _ in leading + trailing], len(own)
    observed, lengths = (
        jnp.concatenate([rows.columns for rows in parts]),
        [len(rows.residual) for rows in parts],
    )
    group = [
        part.first_group + np.arange(length) * part.groups // length
        for length, (_, part) in zip(lengths, leading + trailing, strict=True)
    ]
    readings = [
        part.channels * (part.weight > 0).reshape(part.groups, -1).sum(axis=1) for part in measurements
    ]
    count = jnp.concatenate(readings).astype(float)
    return _Stacked(
        jnp.concatenate([*(rows.residual for rows in parts), -prior_scale * own]),
        jnp.concatenate([observed[:, :size], jnp.diag(prior_scale)]),
        observed[:, size:],
        jnp.concatenate([*group, prior_group]),
        jnp.pad(count, (0, groups - len(count))).at[prior_group].add(prior_scale > 0),
        sum(lengths[: len(leading)]),
        _placed_covariances(measurements, lengths),
    )


def _placed_covariances(measurements: Sequence[_Rows], lengths: Sequence[int]) -> list[Placed]:
    """The covariances of compressed rows, from the `lengths` of all leading parts and then of the trailing ones."""
    places = np.split(np.arange(sum(lengths)), np.cumsum(lengths)[:-1])
    trailing, found = iter(places[len(measurements) :]), list[Placed]()
    for part, inside in zip(measurements, places, strict=False):
        if isinstance(part.measured, _Segments) and (covariance := part.measured.covariance) is not None:
            segments, rows, _ = covariance.projection.shape
            both = np.c_[inside.reshape(segments, -1), next(trailing).reshape(segments, -1)]
            found.append((covariance, both[:, :rows]))
    return found
