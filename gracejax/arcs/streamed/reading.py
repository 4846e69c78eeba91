"""The arcs of a streamed run in their store, and what every process knows of all of them."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from gracejax.arcs.arc import Arc
from gracejax.arcs.layout import shared_unknowns
from gracejax.arcs.noise_estimation import NoiseKind, noise_kind, stated_shape
from gracejax.arcs.variational.equations import without_band
from gracejax.estimation import Noise, Unknown
from gracejax.runtime.jobs import Jobs

READING = "reading"
Key = tuple[int, int]
"""The number of an arc's source, and its place among that source's arcs."""


class ArcHeader(NamedTuple):
    """What all processes know of an arc."""

    key: Key
    start: int
    satellites: tuple[str, ...]
    shared: list[Unknown]
    observed: dict[str, bool]
    """For the variance group of each measurement, whether that has any readings."""
    readings: int
    noise: dict[NoiseKind, Noise]
    """The noise models that are to be estimated."""
    shape: dict[NoiseKind, Noise]
    """The stated noise of the first measurement, as a spectrum whose shape can be estimated."""
    without_band: str | None
    """Why no measurement can be compressed to the band of gravity, if none can."""

    @classmethod
    def of(cls, key: Key, arc: Arc) -> "ArcHeader":
        measurements = arc.measurements
        return cls(
            key=key,
            start=int(arc.start),
            satellites=arc.names,
            shared=shared_unknowns(arc),
            observed={m.sensor.group.name: bool(m.weight.any()) for m in measurements},
            readings=sum(m.channels * int(np.count_nonzero(m.weight)) for m in measurements),
            noise={noise_kind(arc, m): m.sensor.noise for m in measurements if m.sensor.noise.is_estimated},
            shape=stated_shape(arc),
            without_band=without_band(arc),
        )


class StoredArcs(NamedTuple):
    """Arcs that lie in the store of `jobs`."""

    jobs: Jobs
    heads: dict[Key, ArcHeader]
    """Those of all processes, in order."""
    keys: list[Key]
    """Those of this process."""

    @classmethod
    def read(cls, load: Callable[[int], Sequence[Arc]], sources: int, jobs: Jobs) -> "StoredArcs":
        """Put the arcs of each source into the store, unless it has them; `load` gives them by its number."""

        def prepare(source: int) -> list[ArcHeader]:
            arcs = {(source, place): arc for place, arc in enumerate(load(source))}
            for key, arc in arcs.items():
                jobs.save("arc", key, arc)
            return [ArcHeader.of(key, arc) for key, arc in arcs.items()]

        mine = jobs.workers.share(range(sources))
        with jobs.timed(READING):
            jobs.fill(READING, "heads", mine, prepare)
        own = [head for source in mine for head in jobs.load("heads", source)]
        heads = sorted(jobs.workers.gather(own), key=lambda head: head.key)
        return cls(jobs, {head.key: head for head in heads}, [head.key for head in own])

    def arc(self, key: Key) -> Arc:
        return self.jobs.load("arc", key)
