"""What became of each input file during a command, and why. Readers write to it; outside a command it is not kept."""

import contextlib
import enum
import threading
from collections.abc import Iterable, Iterator
from pathlib import Path

from gracejax.io.text import PathLike


class Verdict(enum.IntEnum):
    """What became of a file. Of several verdicts on one file, the highest stands."""

    NOT_UNDERSTOOD = enum.auto()
    NOT_NEEDED = enum.auto()
    READ = enum.auto()
    """The file counts as used, unless another turns out to supersede it."""
    SUPERSEDED = enum.auto()
    USED = enum.auto()

    @property
    def state(self) -> str:
        return "used" if self is Verdict.READ else self.name.lower().replace("_", " ")


class Ledger:
    """The verdict on each source with its reason. A source is a file's path, or `archive::member`."""

    def __init__(self) -> None:
        self._entries: dict[str, tuple[Verdict, str]] = {}
        self._lock = threading.Lock()  # several days are read at once
        self.flags: dict[tuple[str, int], tuple[str, dict[str, int]]] = {}
        """By source and day: the product with its satellite, and the counts of its quality flags."""

    def note(self, source: str, verdict: Verdict, reason: str) -> None:
        with self._lock:
            if source not in self._entries or verdict > self._entries[source][0]:
                self._entries[source] = verdict, reason

    def pass_on(self, without: Iterable[PathLike]) -> None:
        """Copy the verdicts on all sources but these to the ledger that is open now."""
        left_out = set(map(str, without))
        for source, (verdict, reason) in self._entries.items():
            if source not in left_out:
                current().note(source, verdict, reason)

    def is_used(self, source: str) -> bool:
        return self._entries[source][0].state == "used"

    def rows(self) -> list[dict[str, str]]:
        """The `file`, `state` and `reason` of each file, and of each archive member that a reader asked for."""
        entries = {source: entry for source, entry in self._entries.items() if "::" not in source}
        states: dict[str, set[str]] = {}
        for source, entry in self._entries.items():
            if "::" in source:
                states.setdefault(source.partition("::")[0], set()).add(entry[0].state)
                if entry[0] >= Verdict.READ:
                    entries[source] = entry
        for archive, found in states.items():
            if "used" in found:
                entries[archive] = Verdict.USED, "it holds files that are used"
            elif "superseded" in found:
                entries[archive] = Verdict.SUPERSEDED, "all that is needed of it is superseded"
            else:
                entries[archive] = Verdict.NOT_NEEDED, "it holds nothing that this run reads"
        return [
            {"file": source, "state": verdict.state, "reason": reason}
            for source, (verdict, reason) in sorted(entries.items())
        ]


_OPEN: list[Ledger] = []


@contextlib.contextmanager
def recording() -> Iterator[Ledger]:
    """A new ledger, which takes the notes of all threads in place of any outer one."""
    _OPEN.append(ledger := Ledger())
    try:
        yield ledger
    finally:
        _OPEN.remove(ledger)


def current() -> Ledger:
    return _OPEN[-1] if _OPEN else Ledger()


def note(sources: Iterable[PathLike], verdict: Verdict, reason: str) -> None:
    ledger = current()
    for source in sources:
        ledger.note(str(source), verdict, reason)


def short_name(source: PathLike) -> str:
    """The name of a file or archive member, without what it lies in."""
    return Path(str(source).rpartition("::")[2]).name
