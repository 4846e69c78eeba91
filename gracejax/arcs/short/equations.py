"""An arc, cut into short ones, as one block for the estimator.

Each short arc has one variance factor, so its boundary values can be eliminated once, whatever the weights. The
other unknowns of the whole arc, such as the accelerometer's, stay as the block's own.
"""

import dataclasses
from dataclasses import dataclass

import jax
import numpy as np
from jaxtyping import Float

from gracejax.arcs.arc import Arc, Measurement
from gracejax.arcs.binding import is_burn
from gracejax.arcs.equations import Equations
from gracejax.arcs.harmonic_design import shared_design
from gracejax.arcs.layout import ArcState, Layout
from gracejax.arcs.measuring import is_compressible
from gracejax.arcs.model import Model, Step
from gracejax.arcs.short import observables
from gracejax.arcs.short.integral_equation import ShortArcs
from gracejax.arcs.short.rows import Dense, ShortArcResponse, ShortArcRows, Sparse, motion_of, short_arc_rows
from gracejax.errors import InputError
from gracejax.estimation import Block, Unknown, WhiteNoise
from gracejax.estimation.noise import autocovariance_of
from gracejax.estimation.unknown import Columns, unknowns_in
from gracejax.frames.environment import Series
from gracejax.frames.satellite import angular_rate
from gracejax.sensors import RangeRateSensor

SHORT_ARCS = "short arcs"
"""The key of their variance factors, which bear the name of the arc's first measurement."""
_BOUNDARY = tuple(f"{end}_{axis}" for end in ("first", "last") for axis in "xyz")


@dataclass(frozen=True)
class ShortArcEquations(Equations):
    """Short arcs of `length` seconds. With `differentiated`, range rates enter as range accelerations."""

    length: float
    differentiated: bool = False
    orbits_lag = True

    def _plan(self, arc: Arc, model: Model) -> ShortArcs:
        rate = max(float(angular_rate(np.asarray(satellite.orbit)).mean()) for satellite in arc.satellites)
        return ShortArcs.plan(arc.grid, self.length, model.max_degree, rate)

    def _refuse_unsuited(self, arc: Arc, measurement: Measurement) -> None:
        sensor, dense = measurement.sensor, is_compressible(arc, measurement)
        geometric = isinstance(sensor, RangeRateSensor) and sensor.antenna_centers is None
        for holds, what in (
            (unknowns_in(sensor), "has unknowns"),
            (sensor.senses_gravity, "senses gravity"),
            (sensor.noise.is_estimated, "has its noise estimated"),
            (
                not (dense or isinstance(sensor.noise, WhiteNoise)),
                "is not band-limited and has correlated noise",
            ),
            (dense and self.differentiated and not geometric, "is no plain range rate"),
        ):
            if holds:
                raise InputError(
                    f"Short arcs cannot take {measurement.key}, whose sensor {what}. Use the variational approach."
                )

    def layout(self, arc: Arc, model: Model) -> Layout:
        if scattered := [m.key for m in arc.measurements if m.time is not None]:
            raise InputError(
                f"Short arcs cannot take {scattered[0]}, which has its own epochs. Use the variational approach."
            )
        if any(map(is_burn, (*model.others, *(force for each in arc.satellites for force in each.forces)))):
            raise InputError("Short arcs cannot take a Burn. Use the variational approach.")
        groups = [measurement.sensor.group for measurement in arc.measurements[:1]]
        return Layout.of(arc, model, False, {SHORT_ARCS: groups * self._plan(arc, model).count})

    def _data(
        self, arc: Arc, measurement: Measurement, weight: np.ndarray, arcs: ShortArcs
    ) -> tuple[Dense | Sparse, np.ndarray | None]:
        """A measurement by short arc, and the covariance that a dense one has within each."""
        self._refuse_unsuited(arc, measurement)
        stride, channels = arc.stride(measurement), measurement.channels
        values = np.where(weight[:, None] > 0, np.reshape(measurement.values, (-1, channels)), 0)
        covariance = np.asarray(
            autocovariance_of(measurement.sensor.noise, arc.grid.segment, arc.grid.step, channels)
        )
        if is_compressible(arc, measurement):
            series, lags = (values[:, 0], weight), np.pad(covariance[0], (0, arcs.steps))[: arcs.steps + 1]
            if self.differentiated:
                series, lags = (
                    observables.differentiated(*series, arc.grid.step),
                    observables.differentiated_covariance(covariance[0], len(lags), arc.grid.step),
                )
            values, weight = (np.r_[part, 0][arcs.epochs] for part in series)
            return Dense(values, weight * arcs.owned), lags
        slots = -(-arcs.bounds[:-1, None] // stride) + np.arange(-(-arcs.steps // stride))
        inside = slots * stride < arcs.bounds[1:, None]
        slots = np.where(inside, slots, 0)
        across = (
            np.eye(channels) if measurement.whitening is None else np.asarray(measurement.whitening)[slots]
        )
        whitening = np.sqrt(weight[slots] * inside)[..., None, None] * across / np.sqrt(covariance)
        return Sparse(
            np.where(inside, slots * stride - arcs.epochs[:, :1], 0), values[slots], whitening
        ), None

    def linearization(self, arc: Arc, state: ArcState, model: Model) -> tuple[ShortArcRows, np.ndarray]:
        """The rows, and for each short arc and measurement the number of its observations."""
        arcs, bind = self._plan(arc, model), self.layout(arc, model).binding(arc, model, state.own)
        forces = bind.forces(model.forces_around(arc))
        motions = [
            motion_of(forces, bind.forces(satellite.forces), orbit, arc.environment[arc.grid.inside])
            for satellite, orbit in zip(arc.satellites, state.orbits, strict=True)
        ]
        data, covariances = zip(
            *(
                self._data(arc, m, np.asarray(w), arcs)
                for m, w in zip(arc.measurements, state.weights, strict=True)
            ),
            strict=True,
        )
        rows = short_arc_rows(arc, arcs, motions, data, covariances, int(self.differentiated), model.epoch)
        used = [
            part.weight if isinstance(part, Dense) else np.abs(part.whitening).sum(axis=-1) for part in data
        ]
        return jax.device_get(rows), np.stack(
            [(part > 0).reshape(arcs.count, -1).sum(axis=1) for part in used], axis=1
        )

    def block(
        self,
        arc: Arc,
        state: ArcState,
        model: Model,
        linear: tuple[ShortArcRows, np.ndarray],
        partials: None = None,
    ) -> Block:
        (rows, observations), layout = linear, self.layout(arc, model)
        count, length = rows.residual.shape
        columns = Columns((*layout.own.unknowns, *model.dense.unknowns))
        design = np.zeros((count * length, columns.size))
        unknowns = unknowns_in([(satellite.forces, model.others) for satellite in arc.satellites])
        for unknown, part in zip(unknowns, rows.by_unknown, strict=True):
            design[:, columns.slices[unknown.name]] += np.concatenate(part)
        local, dense = np.split(design, [layout.own.size], axis=1)

        prior_scale, groups = layout.own.prior_scale, np.arange(count)
        counts = np.bincount(layout.prior_group, prior_scale > 0, len(layout.groups)).astype(float)
        counts[:count] = np.maximum(observations.sum(axis=1) - rows.boundary_sigma.shape[1], 0)
        return Block(
            shared_design(
                model.harmonics, ShortArcResponse(count * length, rows.by_acceleration, rows.places), dense
            ),
            np.r_[rows.residual.ravel(), rows.rest, -prior_scale * state.own],
            np.concatenate([local, np.zeros((count, len(prior_scale))), np.diag(prior_scale)]),
            np.r_[np.repeat(groups, length), groups, layout.prior_group],
            counts,
            layout.rules.limits,
        )

    def _fitted(
        self, arc: Arc, state: ArcState, model: Model, linear: tuple[ShortArcRows, np.ndarray]
    ) -> ArcState:
        """The state with the orbits that run between the best boundary values.

        A short arc with under two readings of a sparse measurement, such as positions, keeps its orbits: nothing
        would hold fitted ones in place.
        """
        (rows, observations), arcs = linear, self._plan(arc, model)
        needed = [0 if is_compressible(arc, m) else 2 * m.channels for m in arc.measurements]
        held = np.repeat((observations >= needed).all(axis=1), np.diff(arcs.bounds))
        orbits = tuple(
            np.where(np.r_[held, held[-1]][:, None], np.r_[new[arcs.owned], new[-1, -1:]], old)
            for old, new in zip(state.orbits, rows.orbits.swapaxes(0, 1), strict=True)
        )
        moved = np.abs(np.subtract(orbits, state.orbits))[..., :3].max()
        return dataclasses.replace(state, orbits=orbits, moved=np.array(moved))

    def move(
        self,
        arc: Arc,
        state: ArcState,
        model: Model,
        linear: tuple[ShortArcRows, np.ndarray],
        own: Float[Series, " own"],
        step: Step,
    ) -> ArcState:
        return dataclasses.replace(self._fitted(arc, state, model, linear), own=state.own + own)

    def residuals(self, arc: Arc, state: ArcState, model: Model) -> list[Float[Series, "_epoch _channel"]]:
        """Observed less computed, without the constant that accelerations leave open in each short arc's range rate."""
        found, bounds = super().residuals(arc, state, model), self._plan(arc, model).bounds
        for index, measurement in enumerate(arc.measurements):
            if self.differentiated and is_compressible(arc, measurement):
                residual, used = np.asarray(found[index]), np.asarray(measurement.weight) > 0
                pieces = zip(np.split(residual, bounds[1:-1]), np.split(used, bounds[1:-1]), strict=True)
                offsets = [np.median(part[mask]) if mask.any() else 0.0 for part, mask in pieces]
                found[index] = residual - (np.repeat(offsets, np.diff(bounds)) * used)[:, None]
        return found

    def conclude(
        self, arc: Arc, state: ArcState, model: Model
    ) -> tuple[ArcState, list[tuple[Unknown, np.ndarray]]]:
        """The state after the last step. Each satellite's boundary values take the place of its initial state."""
        linear = self.linearize(arc, state, model)
        count = len(linear[0].orbits)
        values = linear[0].orbits[:, :, [0, -1], :3].reshape(count, -1, 6)
        sigmas = (np.sqrt(state.variance[:count, None]) * linear[0].boundary_sigma).reshape(values.shape)
        labels = tuple(f"{component}:arc[{index}]" for index in range(count) for component in _BOUNDARY)
        boundaries = [
            (Unknown(f"{name}:boundary", values[:, index], per_arc=True, components=labels), sigmas[:, index])
            for index, name in enumerate(arc.names)
        ]
        return self._fitted(arc, state, model, linear), boundaries
