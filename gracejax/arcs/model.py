"""What all arcs of an adjustment share: the forces on every satellite, and the shared unknowns."""

import dataclasses
import itertools
from collections.abc import Iterable, Sequence
from typing import Any

import equinox as eqx
import numpy as np
from jaxtyping import Float, Int

from gracejax.arcs.arc import Arc
from gracejax.dynamics.switches import refuse_switch, switch_time, users_forces
from gracejax.errors import InputError
from gracejax.estimation.unknown import Columns, Unknown, distinct, unknowns_in, with_values
from gracejax.forces import Force, Harmonics, ShortPeriodGravity
from gracejax.frames.environment import Series
from gracejax.runtime.tracing import is_traced, outside_tracing


def unknowns_of(arc: Arc) -> list[Unknown]:
    """The unknowns in an arc's own forces and sensors."""
    forces = [satellite.forces for satellite in arc.satellites]
    return unknowns_in((forces, [measurement.sensor for measurement in arc.measurements]))


class Model(eqx.Module):
    """The forces on all satellites, and the shared parameters: the harmonics' coefficients, then all others."""

    harmonics: tuple[Harmonics, ...]
    others: tuple[Force, ...]
    dense: Columns
    """The shared unknowns whose partials come from autodiff."""
    epoch: Any
    """The GPS second from which the time bases of shared unknowns count."""
    estimate: Float[Series, " parameter"]
    """The current changes of the shared parameters from their a priori values."""
    fields: tuple[Force, ...]
    """The harmonics at that estimate."""
    short_period: ShortPeriodGravity | None = None
    """The prior of the gravity that each arc has of its own."""

    @classmethod
    def of(cls, forces: Sequence[Force], in_arcs: Iterable[Unknown], epoch: Any) -> "Model":
        """The model at its a priori values, for these forces and the unknowns that the arcs hold."""
        harmonics = tuple(force for force in forces if isinstance(force, Harmonics))
        others = tuple(force for force in forces if not isinstance(force, Harmonics | ShortPeriodGravity))
        short_period = [force for force in forces if isinstance(force, ShortPeriodGravity)]
        if len(short_period) > min(len(harmonics), 1):
            raise InputError("`forces` can hold one ShortPeriodGravity, and needs Harmonics beside it.")
        shared = distinct(unknown for unknown in (*unknowns_in(others), *in_arcs) if not unknown.per_arc)
        names = [force.unknown.name for force in harmonics] + [unknown.name for unknown in shared]
        if repeated := [name for name in names if names.count(name) > 1]:
            raise InputError(f"The name {repeated[0]} of Harmonics is used twice. Give each its own `name`.")
        model = cls(harmonics, others, Columns(shared), epoch, np.zeros(0), (), *short_period)
        return model.at(np.zeros(model.columns.size))

    @property
    def columns(self) -> Columns:
        """All shared unknowns, in the order of `estimate`."""
        return Columns((*(force.unknown for force in self.harmonics), *self.dense.unknowns))

    @property
    def forces(self) -> tuple[Force, ...]:
        """The forces on every satellite. The harmonics are at their estimate, and the others still hold unknowns."""
        return *self.fields, *self.others

    @property
    def max_degree(self) -> int:
        """The highest degree that is estimated; 2 if there is none."""
        estimated = *self.harmonics, self.short_period
        return max((force.numbering.max_degree for force in estimated if force is not None), default=2)

    @property
    def order_bounds(self) -> tuple[int, ...]:
        """Where the parameters of each order of each harmonics begin, then the other ones, and the end."""
        sizes = [
            count * force.unknown.size // force.numbering.size
            for force in self.harmonics
            for count in np.diff(force.numbering.order_bounds).tolist()
        ]
        return tuple(itertools.accumulate([0, *sizes, self.dense.size]))

    @property
    def degrees(self) -> Int[np.ndarray, " parameter"]:
        """The degree of each shared parameter; zero for those that are no harmonics."""
        return np.concatenate([*(force.degrees for force in self.harmonics), np.zeros(self.dense.size, int)])

    @property
    def levels(self) -> Float[np.ndarray, " parameter"]:
        """The level of each shared parameter in a staircase. Those that are no harmonics reach all its rows."""
        return np.where(
            np.arange(self.columns.size) < self.columns.size - self.dense.size, self.degrees, np.inf
        )

    def up_to(self, degree: int) -> "Model":
        """The model without the unknown coefficients above that degree."""
        lower = dataclasses.replace(self, harmonics=tuple(force.up_to(degree) for force in self.harmonics))
        return lower.at(self.estimate[self.degrees <= degree])

    def at(self, estimate: Float[Series, " parameter"]) -> "Model":
        """The model at another estimate."""
        parts = self.columns.split(estimate)
        fields = [force.at(parts[force.unknown.name], self.epoch.astype(float)) for force in self.harmonics]
        return dataclasses.replace(self, estimate=estimate, fields=tuple(itertools.chain(*fields)))

    def step(self, vector: Float[Series, " parameter"]) -> "Step":
        """A change of the shared parameters, with the forces that it adds."""
        parts = self.columns.split(vector)
        fields = (
            force.change(parts[force.unknown.name], self.epoch.astype(float)) for force in self.harmonics
        )
        return Step(vector, tuple(fields))

    def forces_around(self, arc: Arc) -> tuple[Force, ...]:
        """`forces`, with only the data that the arc needs where its time is known."""
        if is_traced(arc.start, self.others):
            return self.forces
        start, duration = int(arc.start), float(arc.grid.duration)
        return tuple(force if unknowns_in(force) else force.around(start, duration) for force in self.forces)

    def check_span(self, arc: Arc) -> None:
        """Raise `InputError` if a force, or the time basis of an unknown, does not cover the arc's data.

        So it does if a user's force switches faster than the grid can follow.
        """
        if self.short_period is not None and self.short_period.basis.spline.duration < arc.grid.duration:
            raise InputError(f"An arc lasts {arc.grid.duration} s. Give ShortPeriodGravity that `duration`.")
        if is_traced(arc.start, self.epoch, [(m.weight, m.time) for m in arc.measurements]):
            return
        times = [np.asarray(arc.times(m))[np.flatnonzero(m.weight)] for m in arc.measurements]
        if not len(used := np.concatenate([np.zeros(0), *times])):
            return
        own = [force for satellite in arc.satellites for force in satellite.forces]
        for force in with_values([*self.others, *own]):
            if not is_traced(force):
                force.check_span(float(arc.start + used.min()), float(arc.start + used.max()))
        for satellite in arc.satellites:
            theirs = users_forces(with_values([*self.others, *satellite.forces]))
            if theirs and not is_traced(theirs, satellite.orbit, arc.environment):
                with outside_tracing():
                    given = satellite.orbit, arc.environment[arc.grid.inside], arc.grid.step
                    refuse_switch(theirs, switch_time(theirs, *given))
        for unknown in (*self.columns.unknowns, *unknowns_in(self.others), *unknowns_of(arc)):
            first, last = used[[used.argmin(), used.argmax()]] + (
                0 if unknown.per_arc else arc.start - self.epoch
            )
            for basis in () if unknown.basis is None or unknown.optional else unknown.basis.parts:
                if hasattr(basis, "duration") and not 0 <= first <= last <= basis.duration:
                    raise InputError(
                        f"The time basis of {unknown.name} spans {basis.duration:.0f} s, but is needed from "
                        f"{first:.0f} to {last:.0f} s. Give it the `duration` of the whole period."
                    )


class Step(eqx.Module):
    """A step of the shared parameters."""

    vector: Float[Series, " parameter"]
    fields: tuple[Force, ...]
    """The change of the harmonics' attraction."""
