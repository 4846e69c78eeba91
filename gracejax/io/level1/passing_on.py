"""The inputs that a command does not change, put beside its own products so that the next command needs one folder."""

from collections.abc import Sequence
from pathlib import Path

from gracejax.io.atomic import whole_file
from gracejax.io.ledger import short_name
from gracejax.io.level1.archive import other_orbit_parser
from gracejax.io.level1.catalog import Taken
from gracejax.io.level1.files import level1_name
from gracejax.io.level1.names import delft_satellite, parse_name
from gracejax.io.level1.table import Level1
from gracejax.io.text import unpack


class PassedOn:
    """Copies files into a folder, byte for byte and under their own names, which tell the kind of an orbit."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._copied = set[str]()

    def copy(self, taken: Sequence[Taken]) -> list[Level1]:
        """Copy the files of a day's products. Returns those that have none, as in HDF5, for the caller to write."""
        pair = "X" if any(each.table.satellite in ("A", "B") for each in taken) else "Y"
        for table, original in taken:
            if original is None or table.source in self._copied:
                continue
            content, name = original(), short_name(table.source)
            if parse_name(name) or delft_satellite(name) or other_orbit_parser(unpack(content, name)[:200]):
                self._copied.add(table.source)  # it may hold many days
            else:  # a folder would not give it under this name
                name = level1_name(table, pair)
            is_taken = (self._folder / name).exists()  # by a file of another folder
            folder = self._folder / str(len(self._copied)) if is_taken else self._folder
            with whole_file(folder / name) as partial:
                partial.write_bytes(content)
        return [table for table, original in taken if original is None]
