"""A run's scratch space on disk."""

import io
import mmap
import pickle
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
