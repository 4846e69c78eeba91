"""An arc's whitened observation equations by the variational approach, as one block for the estimator.

The rows are those that see the harmonics, measurement by measurement; then those that do not; then the priors.
"""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from gracejax.arcs.arc import Arc, Measurement
from gracejax.arcs.equations import Equations
from gracejax.arcs.gridded_force import GriddedForce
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
from gracejax.arcs.variational.band_limit import CoarseGrid, Interpolation, Steps, coarse_stride
from gracejax.arcs.variational.columns import Pieces, Split, partials_of, split
from gracejax.arcs.variational.linearization import LinearOrbit, corrected_to, linearization_of, stepped_orbit
from gracejax.arcs.variational.partials import Sampling
from gracejax.arcs.variational.response import VariationalResponse, field_response
from gracejax.arcs.variational.stacking import MeasuredRows, Segments, stacked_rows
from gracejax.arcs.variational.variations import VariedBlock
from gracejax.arcs.variational.whitening import RowFilter
from gracejax.estimation import Block
from gracejax.estimation.unknown import unknowns_in, with_unknowns
from gracejax.forces import Force
from gracejax.forces.gridded_gravity import with_gridded_gravity
from gracejax.frames.environment import Series
from gracejax.frames.satellite import angular_rate
from gracejax.runtime.cache import SharedResults
from gracejax.runtime.calls import Call, Then
from gracejax.runtime.tracing import is_traced

_FASTEST_RATE = 1.7e-3  # rad/s: no orbit of the Earth turns faster, even at perigee
_SAME_PERTURBATIONS = 0.3  # metres; over that, tides and third bodies change by under 1e-13 m/s^2
_SAME_LINEARIZATION = 0.01  # metres; over that, the gradients that the transition lacks make 3e-12 m/s^2
_MOST_KEPT_ROWS = 9000  # that are not compressed, such as a pair's positions for each minute of a day
Partials = list[Pieces | Split]
"""Each measurement's columns of all unknowns but the harmonics."""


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


def _have_lasting_partials(arc: Arc, model: Model) -> bool:
    """Whether the partials by all unknowns but the harmonics do not change with those, and are few enough to keep."""
    forces = with_unknowns(
        (*model.others, *(force for satellite in arc.satellites for force in satellite.forces))
    )
    are_linear = all(isinstance(force, GriddedForce) for force in forces)
    are_linear &= not unknowns_in([measurement.sensor for measurement in arc.measurements])
    rows = sum(m.values.size for m in arc.measurements if not is_compressible(arc, m))
    return are_linear and rows <= _MOST_KEPT_ROWS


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

    def partials(
        self, arc: Arc, state: ArcState, model: Model, linear: Sequence[LinearOrbit]
    ) -> Partials | None:
        # Before a first step they hold the noise of the observed orbits, which laser ranging would take for signal.
        if self.cache is None or not state.moved or not _have_lasting_partials(arc, model):
            return None
        if (self.stride or stride_for(arc, model)) == 1:
            return None
        measurements = self._measurements(arc, state, model, linear)
        return self._partials(arc, state, model, linear, measurements, self.cache)

    def keeps_partials(self, state: ArcState) -> bool:
        return bool(state.moved < _SAME_PERTURBATIONS)

    def _measurements(
        self, arc: Arc, state: ArcState, model: Model, linear: Sequence[LinearOrbit]
    ) -> list[LinearMeasurement]:
        bind = self.layout(arc, model).binding(arc, model, state.own)
        sensors = [bind(measurement.sensor) for measurement in arc.measurements]
        sensed = bind.forces(model.forces_around(arc) if any(s.senses_gravity for s in sensors) else ())
        return linear_measurements(
            arc, sensors, sensed, [part.orbit for part in linear], [part.correction for part in linear]
        )

    def _partials(
        self,
        arc: Arc,
        state: ArcState,
        model: Model,
        linear: Sequence[LinearOrbit],
        measurements: Sequence[LinearMeasurement],
        for_keeping: SharedResults | None = None,
    ) -> Partials:
        """With the cache `for_keeping`, smooth columns are projected onto its slow series, which takes less room."""
        layout = self.layout(arc, model)
        stride = self.stride or stride_for(arc, model)
        unknowns = (*layout.own.unknowns, *model.dense.unknowns)
        columns = partials_of(
            arc, model, layout.binding(arc, model, state.own), linear, measurements, unknowns
        )

        def for_its_rows(measurement: Measurement, pieces: Pieces) -> Pieces | Split:
            if stride == 1 or not is_compressible(arc, measurement):
                return pieces
            slow = None if for_keeping is None else whitening.slow_series(arc.grid, for_keeping)
            # The columns of a sensor's own unknowns are zero in its gaps, and so never smooth.
            in_sensor = {unknown.name for unknown in unknowns_in(measurement.sensor)}
            are_smooth = tuple(unknown.smooth and unknown.name not in in_sensor for unknown in unknowns)
            return split(pieces, are_smooth, arc.grid.segment, slow)

        return list(map(for_its_rows, arc.measurements, columns))

    def block(
        self,
        arc: Arc,
        state: ArcState,
        model: Model,
        linear: Sequence[LinearOrbit],
        partials: Partials | None = None,
    ) -> Block:
        layout = self.layout(arc, model)
        stride = self.stride or stride_for(arc, model)
        measurements = self._measurements(arc, state, model, linear)
        if partials is None or stride == 1:  # to which a higher degree may have lowered it
            partials = self._partials(arc, state, model, linear, measurements)
        compressed = [isinstance(columns, Split) for columns in partials]
        coarse = CoarseGrid(arc.grid, stride)
        if any(compressed) and self.staircase_degree:
            top = max(model.max_degree, self.staircase_degree)
            coarse = CoarseGrid.with_staircase(arc.grid, stride, top, _fastest_rate(arc))
        rows = [
            self._rows(
                arc, state, index, layout.slices[key], partials[index], measurements[index].residual, coarse
            )
            for index, key in enumerate(arc.keys)
        ]

        prior_scale = layout.own.prior_scale
        stacked = stacked_rows(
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
        columns: Pieces | Split,
        residual: Array,
        coarse: CoarseGrid,
    ) -> MeasuredRows:
        """One measurement's rows. Columns that are split are compressed to the `coarse` grid."""
        measurement, noise, weight = arc.measurements[index], state.noises(arc)[index], state.weights[index]
        counted = weight, measurement.channels, groups.start, groups.stop - groups.start
        if isinstance(columns, Pieces):
            whiten = whitening.sampled_filter(
                measurement, noise, weight, arc.spacing(measurement), self.cache
            )
            return MeasuredRows(whiten, (columns, residual), *counted)
        segments, covariance = whitening.compressed_segments(
            noise, weight, columns, residual, coarse, self.cache
        )
        rows, compressions = zip(*segments, strict=True)
        whiten = RowFilter(None, compressions, arc.grid.segment // coarse.stride)
        found = Segments(rows, columns.source, columns.most_rough + 1, covariance)
        return MeasuredRows(whiten, found, *counted)

    def move(
        self,
        arc: Arc,
        state: ArcState,
        model: Model,
        linear: Sequence[LinearOrbit],
        own: Float[Series, " own"],
        step: Step,
    ) -> Call:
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

        def with_orbits(stepped: Sequence[tuple[Array, Array]]) -> ArcState:
            orbits, distances = zip(*stepped, strict=True)
            moved = jnp.max(jnp.stack(distances)) if is_traced(distances) else np.array(np.max(distances))
            kept = not is_traced(moved) and moved < _SAME_PERTURBATIONS
            return dataclasses.replace(
                state,
                orbits=orbits,
                own=state.own + own,
                moved=moved,
                perturbations=tuple(near.perturbation if kept else None for near in linear),
            )

        return Then(with_orbits, calls)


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
