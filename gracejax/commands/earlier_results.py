"""What an earlier run of a command has left in its folder, and which of those files the user has edited since."""

import contextlib
import hashlib
import json
from dataclasses import dataclass
from pathlib import Path

from gracejax.errors import InputError
from gracejax.io.hdf5 import read_hdf5


def digest(content: bytes) -> str:
    """The SHA-256 of a text file, whatever line ends it was written with."""
    return hashlib.sha256(content.replace(b"\r\n", b"\n")).hexdigest()


@dataclass(frozen=True)
class EarlierResults:
    """The files of the last run of one command in a folder. Nothing else there is ever replaced or removed."""

    files: frozenset[Path] = frozenset()
    digests: tuple[str, ...] = ()
    """The `digest` of each file of settings as it was written."""

    @classmethod
    def of(cls, folder: Path, command: str) -> "EarlierResults":
        try:
            summary = json.loads((folder / "summary.json").read_text())
            if summary["command"] != command:
                return cls()
            paths = (folder / name for name in (*summary["files"], "summary.json"))
            files = frozenset(path for path in paths if path.resolve().is_relative_to(folder.resolve()))
            digests = tuple(summary.get("settings_sha256", {}).values())
        except (OSError, ValueError, KeyError, TypeError, AttributeError):
            return cls()
        if not digests:  # a summary without them has the text of config.toml in the result beside it
            with contextlib.suppress(InputError, KeyError):
                digests = (digest(read_hdf5(folder / "result.h5")["configuration"].encode()),)
        return cls(files, digests)

    def is_edited(self, path: Path) -> bool:
        """Whether this is a file of settings beside the results that is not as the command wrote it."""
        return (
            bool(self.files)
            and path.suffix == ".toml"
            and path.is_file()
            and digest(path.read_bytes()) not in self.digests
        )
