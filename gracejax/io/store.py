"""A run's scratch space, on disk and in memory."""

import io
import math
import mmap
import pickle
import threading
import time
from collections.abc import Iterator, MutableMapping
from pathlib import Path
from typing import Any

import equinox as eqx
import jax
import numpy as np

from gracejax.io.atomic import whole_file

_ALIGNMENT = 64  # at which XLA uses an array in place


class _Pickler(pickle.Pickler):
    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, eqx.Module):  # Equinox never frees a module made by its own __new__ alone
            return object.__new__, (type(value),), vars(value)
        return (np.asarray, (np.asarray(value),)) if isinstance(value, jax.Array) else NotImplemented


class DiskStore(MutableMapping[str, Any]):
    """Values in a private folder, each whole or not at all. Arrays come back as NumPy's, mapped from disk.

    It is scratch space, not a format: only the run that wrote it, or its resumption, reads it.
    """

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)

    def _path(self, key: str) -> Path:
        return self.folder / f"{key}.pickle"

    def __getitem__(self, key: str) -> Any:
        if key not in self:
            raise KeyError(key)
        with self._path(key).open("rb") as file:
            structure, sizes = pickle.load(file)
            end, content = file.tell(), memoryview(mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_COPY))
        buffers = []
        for size in sizes:
            end += -end % _ALIGNMENT + size
            buffers.append(content[end - size : end])
        return pickle.loads(structure, buffers=buffers)

    def __setitem__(self, key: str, value: Any) -> None:
        structure, buffers = io.BytesIO(), list[pickle.PickleBuffer]()
        _Pickler(structure, 5, buffer_callback=buffers.append).dump(value)
        with whole_file(self._path(key)) as partial, partial.open("wb") as file:
            pickle.dump((structure.getvalue(), [buffer.raw().nbytes for buffer in buffers]), file)
            for buffer in buffers:
                file.write(bytes(-file.tell() % _ALIGNMENT))
                file.write(buffer.raw())

    def __delitem__(self, key: str) -> None:
        self._path(key).unlink()

    def __contains__(self, key: object) -> bool:
        return self._path(str(key)).exists()

    def __iter__(self) -> Iterator[str]:
        return (path.stem for path in self.folder.glob("*.pickle"))

    def __len__(self) -> int:
        return sum(1 for _ in self)

    def clear(self) -> None:
        for key in list(self):
            del self[key]


class CheckpointedStore(MutableMapping[str, Any]):
    """Values that stay as they are, in memory or on a device, while they fit into `budget` bytes.

    Every `interval` seconds, and whenever a value does not fit, the `disk` catches up with the whole store. That
    is what a later run finds there. Once a value has not fitted, all are written anyway, and the budget falls to
    its `lasting_share`.
    """

    def __init__(
        self, disk: DiskStore, budget: float, interval: float = math.inf, lasting_share: float = 1.0
    ) -> None:
        self._lasting = lasting_share * budget
        self._disk, self._budget, self._interval = disk, budget, interval
        self._held: dict[str, tuple[Any, dict[int, int]]] = {}  # with each array's bytes, by its identity
        self._unwritten: dict[
            str, None
        ] = {}  # in the order of their writing, so that none precedes what it needs
        self._deleted: set[str] = set()  # the disk keeps these while its last checkpoint may need them
        self._lock, self._written = threading.RLock(), time.monotonic()

    def __getitem__(self, key: str) -> Any:
        if held := self._held.get(key):
            return held[0]
        if key in self._deleted:
            raise KeyError(key)
        return self._disk[key]

    def __setitem__(self, key: str, value: Any) -> None:
        sizes = {id(leaf): getattr(leaf, "nbytes", 0) for leaf in jax.tree.leaves(value)}
        with self._lock:
            self._forget(key)
            self._deleted.discard(key)
            self._held[key], self._unwritten[key] = (value, sizes), None
            fits = self._held_bytes() <= self._budget
            if not fits or time.monotonic() - self._written >= self._interval:
                self._checkpoint()
            if not fits:
                self._budget = self._lasting
                while self._held and self._held_bytes() > self._budget:
                    self._held.popitem()  # the latest, since the earlier ones are needed first

    def _held_bytes(self) -> int:
        return sum({k: size for _, own in self._held.values() for k, size in own.items()}.values())

    def _checkpoint(self) -> None:
        for key in list(self._unwritten):
            self._disk[key] = self._held[key][0]
            del self._unwritten[key]
        while self._deleted:
            del self._disk[self._deleted.pop()]
        self._written = time.monotonic()

    def _forget(self, key: str) -> None:
        self._held.pop(key, None)
        self._unwritten.pop(key, None)

    def __delitem__(self, key: str) -> None:
        with self._lock:
            if key not in self:
                raise KeyError(key)
            self._forget(key)
            if key in self._disk:
                self._deleted.add(key)

    def __contains__(self, key: object) -> bool:
        return key in self._held or (key not in self._deleted and key in self._disk)

    def __iter__(self) -> Iterator[str]:
        return iter(sorted({*self._held, *self._disk} - self._deleted))

    def __len__(self) -> int:
        return sum(1 for _ in self)
