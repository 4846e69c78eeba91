"""The faults that are found in a day's data, and what is done about each."""

import dataclasses
import warnings
from dataclasses import dataclass

from gracejax.errors import DataWarning, InputError
from gracejax.frames import iso_time

LEFT_OUT = "the day is left out"


@dataclass(frozen=True)
class Finding:
    """A fault in the data of one instrument on one day."""

    day: str
    """The date, such as 2020-01-02."""
    instrument: str
    """The instrument with its satellite or pair, such as `accelerometer C`."""
    cause: str
    """What is wrong."""
    treatment: str
    """What was done about it."""
    readings: int = 0
    """How many readings were left out or replaced, if the rest of the day is used."""

    def __str__(self) -> str:
        return f"{self.day}, {self.instrument}: {self.cause}, so {self.treatment}."

    def warn(self) -> None:
        """Issue the finding as a `DataWarning`."""
        warnings.warn(str(self), DataWarning, stacklevel=3)


class UnusableDay(Exception):
    """A fault that cannot be mended. It ends the preparation of its day, and the other days go on."""


@dataclass
class Findings:
    """The findings of the day that begins at the GPS second `start`."""

    start: int
    entries: list[Finding] = dataclasses.field(default_factory=list)

    @property
    def day(self) -> str:
        return iso_time(self.start)[:10]

    def add(self, instrument: str, cause: str, treatment: str, readings: int = 0) -> None:
        self.entries.append(Finding(self.day, instrument, cause, treatment, int(readings)))

    def unusable(self, instrument: str, cause: str) -> UnusableDay:
        """Record a fault that costs the day. The caller raises the result."""
        self.add(instrument, cause, LEFT_OUT)
        return UnusableDay()

    def refusal(self, instrument: str, cause: str, remedy: str) -> InputError:
        """The error for files that are mixed up, which only the user can put right."""
        return InputError(f"{self.day}, {instrument}: {cause}. {remedy}")
