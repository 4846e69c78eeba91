"""Where the work on each item of an adjustment runs: in a traced loop on the device, or streamed through a store.

An algorithm that is written for `Items` runs either way.
"""

import abc
import dataclasses
import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Generic, Self, TypeVar, cast

import jax

from gracejax.runtime.batches import Batches, map_items
from gracejax.runtime.calls import made
from gracejax.runtime.device import has_accelerator
from gracejax.runtime.jobs import Jobs, on_device

Item = TypeVar("Item", covariant=True)
Result = TypeVar("Result")


class Items(abc.ABC, Generic[Item]):
    """One value for each arc or block."""

    @abc.abstractmethod
    def map(self, stage: str, work: Callable[..., Result], *others: Any) -> "Items[Result]":
        """The results of `work` for each value, which also gets those of the `others` for the same item.

        A result may hold a `Call` in place of any part.
        """

    def keep(self, stage: str, work: Callable[..., Result], *others: Any) -> "Items[Result]":
        """The same as `map`, for results that are large, and worth keeping for a run that is stopped."""
        return self.map(stage, work, *others)

    @abc.abstractmethod
    def select(self, part: Callable[[Item], Result]) -> "Items[Result]":
        """A part of each value. The function only picks, since it may be given a stack of values."""

    @abc.abstractmethod
    def gathered(self) -> list[Item]:
        """The values of all processes, in order. An entry may be a stack of several, along a leading axis."""


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Scanned(Items[Item]):
    """Values that stay on the device in stacks, through which `lax.scan` goes."""

    batches: Batches

    def map(self, stage: str, work: Callable[..., Result], *others: Any) -> "Scanned[Result]":
        joined = zip(self.batches, *(other.batches for other in others), strict=True)
        return Scanned(map_items(lambda values: made(work(*values), has_accelerator()), list(joined)))

    def select(self, part: Callable[[Item], Result]) -> "Scanned[Result]":
        return Scanned(list(map(part, self.batches)))

    def gathered(self) -> list[Item]:
        return list(self.batches)


@dataclass(frozen=True)
class Stored(Items[Item]):
    """The values of this process, which the workers `load` by their keys, one at a time."""

    jobs: Jobs
    keys: Sequence[Any]
    load: Callable[[Any], Item]
    iteration: int = 0
    """The number of earlier iterations. It tells apart what each keeps in the store."""

    def title(self, stage: str) -> str:
        """The name under which a stage of this iteration shows its progress."""
        return f"iteration {self.iteration + 1}: {stage}"

    def _with(self, load: Callable[[Any], Result]) -> "Stored[Result]":
        return cast(Stored[Result], dataclasses.replace(self, load=load))  # type: ignore[arg-type]

    def _by_key(self, work: Callable[..., Result], others: Sequence[Self]) -> Callable[[Any], Result]:
        return lambda key: work(*(each.load(key) for each in (self, *others)))

    def map(self, stage: str, work: Callable[..., Result], *others: Any) -> "Stored[Result]":
        with self.jobs.timed(stage):
            results = self.jobs.map(
                self.title(stage), self._by_key(work, others), self.keys, lambda _, result: on_device(result)
            )
        return self._with(dict(zip(self.keys, results, strict=True)).__getitem__)

    def keep(self, stage: str, work: Callable[..., Result], *others: Any) -> "Stored[Result]":
        kind = stored_kind(stage, self.iteration)
        with self.jobs.timed(stage):
            self.jobs.fill(self.title(stage), kind, self.keys, self._by_key(work, others))
        return self._with(functools.partial(self.jobs.load, kind))

    def select(self, part: Callable[[Item], Result]) -> "Stored[Result]":
        return self._with(lambda key: part(self.load(key)))

    def of_keys(self) -> "Stored[Any]":
        """The keys themselves as the values."""
        return self._with(lambda key: key)

    def by_key(self) -> dict[Any, Item]:
        """The values of all processes, in the order of their keys."""
        found = dict(self.jobs.workers.gather([(key, self.load(key)) for key in self.keys]))
        return {key: found[key] for key in sorted(found)}

    def gathered(self) -> list[Item]:
        return list(self.by_key().values())


def stored_kind(stage: str, iteration: int) -> str:
    """The kind under which `Stored.keep` stores the results of that stage."""
    return f"{stage}{iteration}"
