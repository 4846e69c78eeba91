"""Which of the Level-1 files that claim the same product, satellite and time is taken."""

import functools
import re
import warnings
from collections.abc import Callable, Collection, Sequence
from typing import Literal

import numpy as np

from gracejax.errors import DataWarning, InputError
from gracejax.io.ledger import Verdict, note, short_name
from gracejax.io.level1.names import ORBIT_PRODUCTS, SP3_LETTERS, Origin, delft_satellite, parse_name
from gracejax.io.level1.table import Level1

Orbits = Literal["auto", "smooth", "kinematic", "reduced-dynamic", "jpl"]
"""Which orbits count. `auto` prefers kinematic ones, `smooth` takes them last, and the others allow one origin."""
_SWARM = re.compile(r"(SW_\w+)_(\d{4})\.sp3(?:\.gz)?", re.IGNORECASE)


class Offer:
    """A file or archive member. If its name tells what it holds, it is parsed only once it is needed."""

    def __init__(
        self, source: str, load: Callable[[], Level1], original: Callable[[], bytes] | None = None
    ) -> None:
        """`original` gives the bytes of the file, if the product has one to itself."""
        self.original = original
        self.source, self._load, self.name = source, load, parse_name(source)
        self.origin: Origin = (
            self.name.origin if self.name else "density" if delft_satellite(source) else "other"
        )
        # Releases are in order only within one series of files.
        self.series, self.release = source, ""
        if self.name:
            self.series, self.release = self.origin, self.name.release + "+" * (".ACX2." in source.upper())
        elif swarm := _SWARM.fullmatch(short_name(source)):
            self.series, self.release = swarm.groups()

    @functools.cached_property
    def table(self) -> Level1:
        return self._load()

    @property
    def product(self) -> str:
        return self.name.product if self.name else self.table.product

    @property
    def satellite(self) -> str | None:
        """The satellite that the file is for, or None for ranging whose name does not tell the pair."""
        if self.name:
            return self.name.satellite
        return self.table.satellite and SP3_LETTERS.get(self.table.satellite, self.table.satellite)

    def rivals(self, other: "Offer") -> bool:
        """Whether both are for one purpose, satellite and time. Files that overlap by half or less are joined."""
        products = {self.product, other.product}
        if len(products) > 1 and not products <= {*ORBIT_PRODUCTS}:
            return False
        if self.satellite != other.satellite and None not in (self.satellite, other.satellite):
            return False
        if self.name and other.name:
            return self.name.date == other.name.date
        times = [offer.table.gps_time for offer in (self, other)]
        if not all(map(len, times)):
            return False
        return min(map(np.max, times)) - max(map(np.min, times)) > min(map(np.ptp, times)) / 2


def chosen(
    offers: Sequence[Offer],
    orbits: Orbits = "smooth",
    ordered: Collection[str] = (),
    has_records: Callable[[Offer], bool] = lambda offer: len(offer.table) > 0,
) -> list[Offer]:
    """Those offers for one day that hold records and that no other supersedes, in the order given.

    Of the products in `ordered`, rivals are all kept, for the caller to take the first.
    """
    kept = list[Offer]()
    by_release = sorted(offers, key=lambda offer: offer.release, reverse=True)
    for offer in sorted(
        by_release, key=lambda offer: (offer.product not in ORBIT_PRODUCTS, _rank(offer, orbits))
    ):
        if reason := _objection(offer, kept, orbits, ordered):
            note([offer.source], Verdict.SUPERSEDED, reason)
        elif has_records(offer):
            kept.append(offer)
        else:
            note([offer.source], Verdict.NOT_NEEDED, "it holds no records")
    return [offer for offer in offers if offer in kept]


def _rank(offer: Offer, orbits: Orbits) -> int:
    """The place of an offer among its rivals. The lowest is preferred."""
    ranks = {"kinematic": -1 if orbits == "auto" else 3, "reduced-dynamic": 2, "density": 4}
    return ranks.get(offer.origin, int(offer.product == "GNI1B"))


def _objection(offer: Offer, kept: Sequence[Offer], orbits: Orbits, ordered: Collection[str]) -> str | None:
    """Why the offer is not taken beside the better ones that are kept, if it is not."""
    if offer.product in ORBIT_PRODUCTS and orbits not in ("auto", "smooth", offer.origin):
        return f"only {orbits} orbits are asked for"
    if (offer.product, offer.origin) == ("covariance", "kinematic") and not any(
        other.product in ORBIT_PRODUCTS and (other.origin, other.satellite) == ("kinematic", offer.satellite)
        for other in kept
    ):
        return "its kinematic orbit is not used"
    for other in filter(offer.rivals, kept if offer.product not in ordered else ()):
        if offer.product != other.product and offer.origin == other.origin == "jpl":
            continue  # JPL's orbit in both frames: `level1b` hands on both, and `preferred` takes one
        if _rank(other, orbits) < _rank(offer, orbits):
            return f"{short_name(other.source)} is preferred"
        if offer.series == other.series and offer.release != other.release:
            return _older(offer, other)
        if not len(offer.table):
            return f"it holds no records, unlike {other.source}"
        if _are_equal(offer.table, other.table):
            return f"it is a copy of {other.source}"
        raise InputError(_conflict(other, offer))
    return None


def _older(offer: Offer, newer: Offer) -> str:
    if offer.release == newer.release.rstrip("+"):
        return "the ACX2 archive is newer than ACX"
    warnings.warn(
        f"Left out, as RL{newer.release.rstrip('+')} has the same days: {offer.product} of RL{offer.release}.",
        DataWarning,
        stacklevel=2,
    )
    return f"{short_name(newer.source)} is a newer release"


def _are_equal(first: Level1, second: Level1) -> bool:
    return len(first.columns) == len(second.columns) and all(
        name in second and np.array_equal(first[name], second[name]) for name in first.columns
    )


def _conflict(first: Offer, second: Offer) -> str:
    if first.product in ORBIT_PRODUCTS:
        return (
            f"{first.source} and {second.source} hold different orbits of a satellite {first.satellite}, and neither "
            "is a newer release. Remove one, or give each mission's folder as an argument of its own."
        )
    return (
        f"{first.source} and {second.source} hold different {first.product} for one time, and neither is a newer "
        "release. Remove one, or name the files that are to be used."
    )
