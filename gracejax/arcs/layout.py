"""The order of an arc's own parameters and variance groups, and its state between two iterations."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import equinox as eqx
import numpy as np
from jaxtyping import Float, Int

from gracejax.arcs.arc import Arc
from gracejax.arcs.binding import Binding
from gracejax.arcs.model import Model, unknowns_of
from gracejax.errors import InputError
from gracejax.estimation import Noise, Unknown, VarianceGroup
from gracejax.estimation.unknown import Columns, distinct, unknowns_in
from gracejax.estimation.variance_components import VarianceRules
from gracejax.frames.environment import Series

_STATE = ("x", "y", "z", "vx", "vy", "vz")


def state_name(satellite: str) -> str:
    """The name of the unknown that is a satellite's initial state."""
    return f"{satellite}:initial_state"


@dataclass(frozen=True)
class Layout:
    """The order of an arc's own parameters and of its variance groups."""

    own: Columns
    """Each satellite's initial state and the unknowns of its forces; then those of the other forces and sensors."""
    groups: tuple[VarianceGroup, ...]
    """The group of each variance factor: first those of the observations, then those of the priors."""
    slices: dict[str, slice]
    """Where the factors of each measurement lie, by its key, and those of each group of priors, by its name."""
    prior_group: Int[np.ndarray, " own"]
    """The index of the variance factor of each own parameter's prior."""
    short_period: int
    """How many coefficients of a `ShortPeriodGravity` the arc has besides."""

    @classmethod
    def of(
        cls,
        arc: Arc,
        model: Model,
        initial_states: bool = True,
        observed: Mapping[str, Sequence[VarianceGroup]] | None = None,
    ) -> "Layout":
        """The layout of an arc. Its observations have the groups of their sensors, unless `observed` gives others."""
        if not arc.measurements:
            raise InputError("An arc has no measurements. Add one by `with_measurement`.")
        unknowns = []
        for satellite in arc.satellites:
            state = Unknown(state_name(satellite.name), np.zeros(6), per_arc=True, components=_STATE)
            unknowns += [state] * initial_states + unknowns_in(satellite.forces)
        unknowns += unknowns_in((model.others, [measurement.sensor for measurement in arc.measurements]))
        own = Columns(distinct(unknown for unknown in unknowns if unknown.per_arc))
        if clash := own.slices.keys() & model.columns.slices.keys():
            raise InputError(
                f"The unknown {min(clash)} is shared in one place, and per arc in another. Rename one."
            )
        if observed is None:
            observed = {
                key: [m.sensor.group]
                * (arc.grid.segments if m.sensor.group.by_segment and m.time is None else 1)
                for key, m in zip(arc.keys, arc.measurements, strict=True)
            }
        groups, slices = list[VarianceGroup](), {}
        priors, prior_group = own.prior_groups
        by_name = {group.name: [each for each in priors if each.name == group.name] for group in priors}
        for key, members in (*observed.items(), *by_name.items()):
            slices[key] = slice(len(groups), len(groups) + len(members))
            groups += members
        short_period = 0 if model.short_period is None else model.short_period.sigma.size
        return cls(own, tuple(groups), slices, prior_group + len(groups) - len(priors), short_period)

    @property
    def rules(self) -> VarianceRules:
        return VarianceRules.of(self.groups)

    @property
    def names(self) -> list[str]:
        """The name of each factor's group."""
        return [group.name for group in self.groups]

    @property
    def estimates_priors(self) -> bool:
        return any(unknown.variance for unknown in self.own.unknowns)

    def binding(self, arc: Arc, model: Model, own: Series, shared: Series | None = None) -> Binding:
        """A binding of these `own` parameters, and of the model's estimate unless `shared` gives other values."""
        shared = model.estimate if shared is None else shared
        return Binding(self.own.split(own) | model.columns.split(shared), arc.start, model.epoch)


class ArcState(eqx.Module):
    """What one iteration hands to the next for one arc, or for a stack of arcs."""

    orbits: tuple[Float[Series, "*arc epoch 6"], ...]
    """The point of linearization: first the satellites' own orbits, then the fitted ones."""
    own: Float[Series, "*arc own"]
    """The changes of the arc's own unknowns so far."""
    weights: tuple[Float[Series, "*arc _epoch"], ...]
    """Each measurement's stated weights times those against outliers."""
    variance: Float[Series, "*arc group"]
    redundancy: Float[Series, "*arc group"]
    factors: dict[str, Any]
    """The variance factors by name that shape the arc's noise, from `arc_factors`; zero before any estimate."""
    estimated_noise: tuple[Noise | None, ...]
    """For each measurement, the noise that takes the place of its sensor's once it has been estimated."""
    moved: Float[Series, "*arc"]
    """The farthest (m) that an orbit moved in the last step."""
    perturbations: tuple[Float[Series, "*arc epoch 3"] | None, ...]
    """Each satellite's small background forces, while they still hold for its orbit."""
    short_period: Float[Series, "*arc coefficient"]
    """The arc's coefficients of the model's `ShortPeriodGravity`, if it has any."""

    @classmethod
    def begin(cls, arc: Arc, layout: Layout, names: Sequence[str] = ()) -> "ArcState":
        """The a priori state. `names` are those of the pooled factors, where they must be known beforehand."""
        return cls(
            orbits=tuple(satellite.orbit for satellite in arc.satellites),
            own=np.zeros(layout.own.size),
            weights=tuple(measurement.weight for measurement in arc.measurements),
            variance=layout.rules.start,
            redundancy=np.zeros(len(layout.groups)),
            factors={name: np.zeros(()) for name in names},
            estimated_noise=(None,) * len(arc.measurements),
            moved=np.zeros(()),
            perturbations=(None,) * len(arc.satellites),
            short_period=np.zeros(layout.short_period),
        )

    def noises(self, arc: Arc) -> list[Noise]:
        """The current noise model of each measurement."""
        return [
            (estimated or measurement.sensor.noise).rescaled(self.factors)
            for estimated, measurement in zip(self.estimated_noise, arc.measurements, strict=True)
        ]


def shared_unknowns(arc: Arc) -> list[Unknown]:
    """The unknowns in an arc's forces and sensors that all arcs share."""
    return [unknown for unknown in unknowns_of(arc) if not unknown.per_arc]
