"""Which files of a folder count, and which days they cover. Names decide wherever they can, so little is parsed."""

import re
import warnings
from collections import defaultdict
from collections.abc import Collection
from pathlib import Path

import numpy as np

from gracejax.data.constants import DAY
from gracejax.errors import DataWarning, InputError
from gracejax.frames.time import end_of, gps_seconds, iso_time
from gracejax.io import choice
from gracejax.io.description import Description, describe
from gracejax.io.instruments.observations import ACCELEROMETER_PRODUCTS, ORBIT_PRODUCTS
from gracejax.io.ledger import Verdict, note, recording
from gracejax.io.level1.catalog import Catalog, NothingFoundError
from gracejax.io.level1.precedence import chosen
from gracejax.io.models.aod1b import release_of
from gracejax.io.models.tide_atlas import atlas_files, is_atlas

_AOD1B = re.compile(r"AOD1B_(\d{4}-(?:0[1-9]|1[0-2])(?:-\d\d)?)_", re.IGNORECASE)
_Coverage = dict[str, set[int]]  # the midnights of the days, by product


def survey(folder: Path) -> Description:
    """The ledger's `inputs`, as a command that needs each file would judge it, and the `days` of each product."""
    with recording() as ledger, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Left out", DataWarning)  # the list says it all
        files = choice.files_in(folder, "file of a known kind")
        coverage = _level1(folder) | _aod1b(files) | _level2(files)
        choice.air_tide_files(folder)
        for atlas in filter(is_atlas, dict.fromkeys(file.parent for file in files)):
            atlas_files(atlas)
        unknown = {row["file"] for row in ledger.rows() if row["state"] == Verdict.NOT_UNDERSTOOD.state}
        for file in files:
            if str(file) in unknown and (kind := _kind(file)):
                note([file], Verdict.READ, f"its kind is {kind}")
    days = {product: _spans(days) for product, days in sorted(coverage.items()) if days}
    return {"kind": "folder", "inputs": ledger.rows(), "days": days}


def _kind(file: Path) -> str | None:
    try:
        return describe(file)["kind"]
    except InputError:
        return None


def _level1(folder: Path) -> _Coverage:
    try:
        catalog, coverage = Catalog([folder], None), defaultdict[str, set[int]](set)
    except NothingFoundError:
        return {}
    for day in catalog.days:
        offers = [offer for path in catalog.files(day) for offer in catalog.offers(path, day)]
        offers = chosen(offers, "auto", has_records=lambda offer: True)
        present = {(offer.product, offer.satellite) for offer in offers}
        for offer in offers:
            kind = next(
                (kind for kind in (ORBIT_PRODUCTS, ACCELEROMETER_PRODUCTS) if offer.product in kind), ()
            )
            best = next((product for product in kind if (product, offer.satellite) in present), offer.product)
            if best != offer.product:
                note([offer.source], Verdict.SUPERSEDED, f"{best} is preferred to {offer.product}")
                continue
            is_graz = offer.product in ORBIT_PRODUCTS and offer.origin not in ("jpl", "other")
            product = f"{offer.origin} orbit" if is_graz else offer.product
            note([offer.source], Verdict.USED, f"it gives {product}")
            coverage[" ".join(filter(None, (product, offer.satellite)))].add(day)
    return coverage


def _aod1b(files: list[Path]) -> _Coverage:
    covered: dict[int, int] = {}  # the newest release of each day
    for file in sorted(files, key=lambda file: -release_of(file.name)):
        if (match := _AOD1B.match(file.name)) and file.suffix.lower() not in choice.DOCUMENTS:
            days, release = range(gps_seconds(match[1]), end_of(match[1]), DAY), release_of(file.name)
            if min(covered.setdefault(day, release) for day in days) > release:
                note([file], Verdict.SUPERSEDED, "there is a newer release")
            else:
                note([file], Verdict.READ, "it gives the de-aliasing")
    return {"AOD1B": set(covered)}


def _level2(files: list[Path]) -> _Coverage:
    named = {
        file: match
        for file in files
        if (match := choice.LEVEL2_NAME.match(file.name) or choice.ITSG_NAME.match(file.name))
        and file.suffix.lower() not in choice.DOCUMENTS
        and not file.with_name("solution.gfc").exists()  # two runs of recover may have one period
    }
    # A folder of downloads may hold several centers and degrees. Each such series is judged by itself.
    claims = [
        (match[0][: match.start("release")] + match[0][match.end("release") :], match["release"], file)
        for file, match in named.items()
    ]
    coverage = defaultdict[str, set[int]](set)
    for file in choice.newest(claims, "month"):
        span = named[file]["span"]
        if named[file].re is choice.ITSG_NAME:
            coverage["ITSG"].update(range(gps_seconds(span), end_of(span), DAY))
        else:
            coverage[named[file]["product"]].update(range(gps_seconds(span[:7]), end_of(span[8:]), DAY))
    return coverage


def _spans(days: Collection[int]) -> str:
    """The days as text, as in "2023-06-01 to 2023-06-03, 2023-06-05"."""
    ordered = np.array(sorted(days))
    pieces = np.split(ordered, np.flatnonzero(np.diff(ordered) > DAY) + 1)
    return ", ".join(
        " to ".join(iso_time(int(day))[:10] for day in np.unique(piece[[0, -1]])) for piece in pieces
    )
