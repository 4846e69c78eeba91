"""The lines of the ILRS's formats, which begin with their kind and have blanks between their fields."""

from collections.abc import Iterator
from typing import NamedTuple

from gracejax.errors import InputError
from gracejax.io.text import number


class Record(NamedTuple):
    """One line. Its fields count from the kind, which is number zero."""

    words: list[str]
    source: str
    line: int

    @property
    def kind(self) -> str:
        return self.words[0].lower()

    def error(self, cause: str, remedy: str = "Correct it, or get the file again") -> InputError:
        return InputError(f"{self.source}, line {self.line}: {cause}. {remedy}.")

    def word(self, field: int) -> str:
        if field >= len(self.words):
            raise self.error(f"the record has {len(self.words)} fields, and needs {field + 1} or more")
        return self.words[field]

    def number(self, field: int) -> float:
        return number(self.word(field), self.source, self.line)

    def within(self, field: int, least: float, greatest: float, meaning: str) -> float:
        """A number that must lie between these limits."""
        if not least <= (value := self.number(field)) <= greatest:
            raise self.error(f"{value:g} stands for {meaning}, which must be from {least:g} to {greatest:g}")
        return value


def records_of(text: str, source: str) -> Iterator[Record]:
    """The lines that are not empty."""
    lines = (Record(content.split(), source, line) for line, content in enumerate(text.split("\n"), 1))
    return (record for record in lines if record.words)
