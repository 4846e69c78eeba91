"""Work on every arc, whose results are kept in a store and on the device."""

import contextlib
import time
from collections import defaultdict
from collections.abc import Callable, Iterator, MutableMapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import jax
import numpy as np
from jaxtyping import PyTree

from gracejax.runtime.device import release_freed_memory
from gracejax.runtime.workers import Progress, Workers

_LARGE = 2e5  # bytes


def on_device(tree: PyTree) -> PyTree:
    """The tree with its large arrays on the device. Small ones stay with NumPy, where arithmetic compiles nothing."""

    def place(leaf: Any) -> Any:
        if isinstance(leaf, jax.Array):
            return leaf if leaf.nbytes > _LARGE else np.asarray(leaf)
        return jax.device_put(leaf) if isinstance(leaf, np.ndarray) and leaf.nbytes > _LARGE else leaf

    return jax.tree.map(place, tree)


@dataclass
class Jobs:
    """Runs work on the arcs, times it and stores its results, each under its kind and the key of its arc."""

    store: MutableMapping[str, Any]
    workers: Workers
    on_progress: Progress | None = None
    seconds: dict[str, float] = field(default_factory=lambda: defaultdict(float))

    def progress(self, stage: str, done: int, total: int) -> None:
        if self.on_progress is not None:
            self.on_progress(stage, done, total)

    @contextlib.contextmanager
    def timed(self, stage: str) -> Iterator[None]:
        """Count the time towards that stage, less that of any stages within."""
        begin, counted = time.perf_counter(), sum(self.seconds.values())
        yield
        self.seconds[stage] += time.perf_counter() - begin - (sum(self.seconds.values()) - counted)

    def map(
        self,
        stage: str,
        work: Callable[[Any], Any],
        keys: Sequence[Any],
        finish: Callable[[Any, Any], Any] = lambda key, result: result,
    ) -> list[Any]:
        """`Workers.map` for the keys, with progress shown under the name of the `stage`."""
        return self.workers.map(work, keys, lambda done: self.progress(stage, done, len(keys)), finish)

    def fill(self, stage: str, kind: str, keys: Sequence[Any], work: Callable[[Any], Any]) -> None:
        """Store the result of `work` for each key that the store lacks."""
        lacking = {key for key in keys if _entry(kind, key) not in self.store}
        self.map(
            stage,
            lambda key: work(key) if key in lacking else None,
            keys,
            lambda key, result: self.save(kind, key, result) if key in lacking else None,
        )
        release_freed_memory()

    def save(self, kind: str, key: Any, value: Any) -> None:
        self.store[_entry(kind, key)] = on_device(value)

    def load(self, kind: str, key: Any) -> Any:
        return self.store[_entry(kind, key)]

    def drop(self, *kinds: str) -> None:
        """Remove all entries of these kinds from the store."""
        for entry in [entry for entry in self.store if entry.split("-")[0] in kinds]:
            del self.store[entry]
        release_freed_memory()


def _entry(kind: str, key: Any) -> str:
    return "-".join(map(str, (kind, *np.atleast_1d(key))))
