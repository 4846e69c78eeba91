"""A run's scratch space on disk."""

import pickle
from collections.abc import Iterator, MutableMapping
from pathlib import Path
from typing import Any

from gracejax.io.atomic import whole_file


class DiskStore(MutableMapping[str, Any]):
    """Values pickled into a private folder, each whole or not at all.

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
            return pickle.load(file)

    def __setitem__(self, key: str, value: Any) -> None:
        with whole_file(self._path(key)) as partial, partial.open("wb") as file:
            pickle.dump(value, file, protocol=5)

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
