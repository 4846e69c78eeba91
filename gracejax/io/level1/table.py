"""A Level-1 product in memory."""

import difflib
from dataclasses import dataclass, field

import numpy as np
from jaxtyping import Bool, Float, Int

from gracejax.errors import InputError
from gracejax.signal import TimeSeries

_ALIASES = {"GRACE_id": "GRACEFO_id", "GRACEFO_id": "GRACE_id"}
# The headers of MAG1A and MAG1B say nanoseconds too, but their tags are in microseconds, like all others.
_NANOSECOND_PRODUCTS = ("LRI1A", "LSM1A", "LSM1B", "LHK1A", "LHK1B")


class OtherTypeError(InputError):
    """A file is sound, but holds nothing that stands for a Level-1 product."""


@dataclass(frozen=True)
class Level1:
    """The records of one Level-1 file as they are stored, repeats and overlaps included.

    Index it by JPL's column names, of which the first must be the whole seconds of the time tags. Flags are
    integers whose bit 0 is JPL's bit 0. A value that only some records carry is a masked array.
    """

    product: str
    columns: dict[str, np.ndarray]
    source: str = ""
    impossible: Int[np.ndarray, " _left_out"] = field(default_factory=lambda: np.zeros(0, np.int64))
    """The whole seconds of the file's records that are not here, as they hold NaN or an impossible value."""

    def __getitem__(self, name: str) -> np.ndarray:
        for key in (name, _ALIASES.get(name)):
            if key in self.columns:
                return self.columns[key]
        close = difflib.get_close_matches(name, self.columns, 1)
        raise InputError(
            f"{self.source or self.product} has no column {name!r}. "
            + (f"Did you mean {close[0]!r}?" if close else f"It has {', '.join(self.columns)}.")
        )

    def __contains__(self, name: str) -> bool:
        return name in self.columns or _ALIASES.get(name) in self.columns

    def __len__(self) -> int:
        return len(self.gps_time)

    @property
    def gps_time(self) -> Int[np.ndarray, " record"]:
        """Whole seconds of each time tag since 2000-01-01 12:00:00 (on-board time in a few products)."""
        return next(iter(self.columns.values()))

    @property
    def time_offset(self) -> Float[np.ndarray, " record"]:
        """The fraction of a second to add to `gps_time`."""
        names = list(self.columns)
        if len(names) < 2 or not names[1].endswith("frac"):
            return np.zeros(len(self))
        return self.columns[names[1]] * (1e-9 if self.product in _NANOSECOND_PRODUCTS else 1e-6)

    @property
    def satellite(self) -> str | None:
        """The letter of the satellite; None for a product of the pair."""
        return str(self["GRACE_id"][0]) if "GRACE_id" in self and len(self) else None

    def where(self, kept: Bool[np.ndarray, " record"]) -> "Level1":
        """The table with these records alone."""
        columns = {name: column[kept] for name, column in self.columns.items()}
        return Level1(self.product, columns, self.source, self.impossible)

    def series(self, *names: str) -> TimeSeries:
        """The named columns side by side as a series, with the records in their stored order."""
        start = int(self.gps_time[0]) if len(self) else 0
        values = np.stack([np.asarray(self[name], float) for name in names], axis=-1)
        return TimeSeries(start, self.gps_time - start + self.time_offset, values)


def tagged(
    product: str, gps_time: Float[np.ndarray, " record"], columns: dict[str, np.ndarray], source: str
) -> Level1:
    """A product with these columns after its time tags, which are rounded to microseconds."""
    whole, fraction = np.divmod(np.round(1e6 * gps_time).astype(np.int64), 10**6)
    return Level1(product, {"gps_time": whole, "time_frac": fraction, **columns}, source)
