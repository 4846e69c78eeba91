"""A measurement's partials by all unknowns but the harmonics, gathered from its sensor and from the orbits."""

import functools
import itertools
from collections.abc import Mapping, Sequence

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from gracejax.arcs.arc import Arc
from gracejax.arcs.binding import Binding, is_burn
from gracejax.arcs.layout import state_name
from gracejax.arcs.measuring import LinearMeasurement
from gracejax.arcs.model import Model
from gracejax.arcs.variational.linearization import LinearOrbit
from gracejax.arcs.variational.partials import Sampling, orbit_partials
from gracejax.estimation import Unknown
from gracejax.estimation.unknown import unknowns_in, with_unknowns
from gracejax.forces import Force
from gracejax.frames.environment import Series
from gracejax.runtime.tracing import is_traced
from gracejax.signal import Windows

_Source = tuple[Array, list[str]]
"""An array of partials, and the names of its unknowns."""


class Pieces(eqx.Module):
    """The columns of all unknowns, before they are put side by side."""

    parts: list[Float[Array, "epoch channel _column"]]
    placement: tuple[tuple[int, tuple[tuple[int, int], ...]], ...] = eqx.field(static=True)
    """For each unknown, its number of columns and where they are found: pairs of a part and its first column."""

    @classmethod
    def of(cls, sources: Sequence[_Source], sizes: Mapping[str, int]) -> "Pieces":
        found: dict[str, list[tuple[int, int]]] = {name: [] for name in sizes}
        for part, (_, names) in enumerate(sources):
            firsts = itertools.accumulate((sizes[name] for name in names), initial=0)
            for name, first in zip(names, firsts, strict=False):
                found[name].append((part, first))
        return cls(
            [array for array, _ in sources], tuple((sizes[name], tuple(found[name])) for name in sizes)
        )

    def assembled(self) -> Float[Array, "epoch channel column"]:
        """The columns side by side. An unknown that stands in several parts gets their sum."""
        columns = [self.parts[0][..., :0]]
        for size, places in self.placement:
            own = [self.parts[part][..., first : first + size] for part, first in places]
            columns.append(sum(own[1:], own[0]) if own else jnp.zeros((*self.parts[0].shape[:2], size)))
        return jnp.concatenate(columns, axis=-1)

    def of_some(self, are_chosen: Sequence[bool]) -> "Pieces":
        """The columns of some of the unknowns."""
        return Pieces(self.parts, tuple(itertools.compress(self.placement, are_chosen)))


class Split(eqx.Module):
    """The columns of a measurement that is to be compressed, by segments and without the empty ones."""

    smooth: Float[Array, "segment _input smooth"]
    """Those that lie within the band of gravity: at the full rate, or as coefficients of slow series."""
    rough: Float[Array, "segment epoch rough"]
    source: tuple[int, ...] = eqx.field(static=True)
    """For each of all columns, its index among the smooth and then the rough ones. An empty one lies beyond them."""
    most_rough: int = eqx.field(static=True)
    """How many columns would be rough if none were empty."""

    @property
    def is_projected(self) -> bool:
        """Whether the smooth ones are coefficients of slow series."""
        return self.smooth.shape[1] < self.rough.shape[1]


@eqx.filter_jit
def split(
    columns: Pieces, are_smooth: tuple[bool, ...], segment: int, slow: Float[Series, "epoch slow"] | None
) -> Split:
    """The columns in segments of that length. `are_smooth` has a flag for each unknown.

    The smooth ones hold the jitter of the attitude. Thinning would alias it, so they are projected onto `slow` series.
    """
    sizes, places = zip(*columns.placement, strict=True)
    are_filled = np.array(list(map(bool, places)))
    kinds = are_filled & np.array(are_smooth), are_filled & ~np.array(are_smooth)
    order = np.concatenate([np.flatnonzero(np.repeat(kind, sizes)) for kind in kinds])
    source = np.full(sum(sizes), len(order))
    source[order] = np.arange(len(order))
    count = len(columns.parts[0]) // segment
    smooth, rough = (
        rows.reshape(count, segment, rows.shape[-1])
        for rows in (columns.of_some(kind).assembled() for kind in kinds)
    )
    if slow is not None:
        smooth = lax.map(functools.partial(jnp.matmul, lax.optimization_barrier(slow.T)), smooth)
    return Split(smooth, rough, tuple(source.tolist()), int(np.dot(sizes, np.logical_not(are_smooth))))


def _is_idle(force: Force) -> bool:
    """Whether all its unknowns live in empty windows, as those for gaps do on a day without any."""
    return all(
        isinstance(basis, Windows) and not is_traced(basis.bounds) and not (np.diff(basis.bounds) > 0).any()
        for basis in (unknown.basis for unknown in unknowns_in(force))
    )


def partials_of(
    arc: Arc,
    model: Model,
    bind: Binding,
    orbits: Sequence[LinearOrbit],
    measurements: Sequence[LinearMeasurement],
    unknowns: Sequence[Unknown],
) -> list[Pieces]:
    """The columns of each measurement. An unknown acts through a sensor itself, and through each satellite's orbit."""
    sampled: list[list[_Source]] = []
    for measurement, linear in zip(arc.measurements, measurements, strict=True):
        direct = unknowns_in((measurement.sensor, model.others if measurement.sensor.senses_gravity else ()))
        sampled.append([(linear.by_unknown, [u.name for u in direct])])
    full_rate = Sampling.of(arc, 1, [False] * len(sampled))
    for satellite, near in zip(arc.satellites, orbits, strict=True):
        if not (seen := [i for i, m in enumerate(arc.measurements) if satellite.name in m.sensor.satellites]):
            continue
        places = [np.int64(arc.measurements[i].sensor.satellites.index(satellite.name)) for i in seen]
        by_state = [measurements[i].by_state for i in seen]
        estimated = itertools.filterfalse(_is_idle, with_unknowns((*satellite.forces, *model.others)))
        forces, resamplings = (
            tuple(sorted(estimated, key=is_burn)),
            [measurements[i].resampling for i in seen],
        )
        found = orbit_partials(
            bind.forces(forces), near, arc.environment, by_state, places, full_rate.only(seen), resamplings
        )
        for index, part in zip(seen, found, strict=True):
            sampled[index].append(
                (part, [state_name(satellite.name), *(u.name for u in unknowns_in(forces))])
            )
    sizes = {unknown.name: unknown.size for unknown in unknowns}
    return [Pieces.of(own, sizes) for own in sampled]
