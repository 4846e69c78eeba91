"""gracejax download"""

import contextlib
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from gracejax.commands.results import Results
from gracejax.commands.runtime import cache_folder
from gracejax.data.constants import DAY
from gracejax.errors import DataWarning, InputError
from gracejax.frames import gps_seconds, iso_time
from gracejax.frames.time import end_of, midnight_before
from gracejax.io.atomic import write_text
from gracejax.io.configuration import load_settings, to_toml
from gracejax.io.remote import AbsentError, fetch
from gracejax.io.text import PathLike
from gracejax.report.page import Report, Section
from gracejax.settings.download import DownloadSettings

_LAUNCH = "2018-05-22"


class _Wanted(NamedTuple):
    use: str
    """The cache's subfolder."""
    urls: list[str]
    """Addresses that can stand in for each other, the best first."""
    without: str = "It is left out."
    """What the user is told if none is there."""


def download(*, config: PathLike | None = None, **flags: Any) -> dict[str, Any]:
    """Fetch what the cache lacks, and write a recover.toml that names it all; returns the summary."""
    settings = load_settings(DownloadSettings, config, flags)
    first = midnight_before(gps_seconds(settings.start))
    last = midnight_before(max(gps_seconds(settings.end), end_of(settings.end) - 1))
    if not gps_seconds(_LAUNCH) <= first <= last:
        raise InputError(
            f"GRACE-FO data begin on {_LAUNCH}. Give a --start from then on, and an --end not before it."
        )
    days = [iso_time(day)[:10] for day in range(first, last + 1, DAY)]
    cache = settings.cache or cache_folder().resolve() / "data"
    with Results(settings, ["recover.toml"]) as results:
        wanted = list(_addresses(settings, days, iso_time(last + DAY)[:10]))
        kept, states = dict[str, list[str]](), {}
        for done, (use, urls, without) in enumerate(wanted):
            results.progress("downloading", done, len(wanted))
            try:
                path, state = _first_available(urls, cache / use, settings.retries)
                kept.setdefault(use, []).append(str(path))
                states[path.name] = state
            except AbsentError as error:
                states[urls[-1].rpartition("/")[2]] = "missing"
                warnings.warn(f"{error} {without}", DataWarning, stacklevel=2)
        if "level1b" not in kept:
            raise InputError(
                f"{settings.base_url} has no archive from {days[0]} to {days[-1]}. Check the dates and --base-url."
            )
        recover: dict[str, Any] = {
            "data": kept["level1b"],
            "start": days[0],
            "end": days[-1],
            "dealiasing": kept.get("aod1b", []),
        }
        if "tides" in kept:
            recover["ocean_tides"] = kept["tides"][0]
        write_text(results.path("recover.toml"), to_toml("recover", recover))
        counts = {state: list(states.values()).count(state) for state in ("downloaded", "cached", "missing")}
        table = Section("Files", f"They are kept under {cache}.", table=[("File", "State"), *states.items()])
        report = Report(
            "Download",
            f"GRACE-FO from {days[0]} to {days[-1]}.",
            {key: str(n) for key, n in counts.items()},
            [table],
        )
        return results.finish({"cache": str(cache), **counts}, {"paths": kept}, lambda: report)


def _first_available(urls: list[str], folder: Path, retries: int) -> tuple[Path, str]:
    """The first of these files that the cache has, or else the first that the server has, and how it came."""
    paths = [folder / url.rpartition("/")[2] for url in urls]
    if cached := next((path for path in paths if path.exists()), None):
        return cached, "cached"
    for url, path in zip(urls[:-1], paths, strict=False):
        with contextlib.suppress(AbsentError):
            fetch(url, path, retries)
            return path, "downloaded"
    fetch(urls[-1], paths[-1], retries)
    return paths[-1], "downloaded"


def _addresses(settings: DownloadSettings, days: list[str], day_after: str) -> Iterator[_Wanted]:
    base = settings.base_url.rstrip("/")
    for day in days:
        stem = f"{base}/Level-1B/JPL/INSTRUMENT/RL04/{day[:4]}/gracefo_1B_{day}_RL04.ascii"
        for kind in ("noLRI", "LRI")[: 1 + settings.laser]:
            yield _Wanted("level1b", [f"{stem}.{kind}.tgz"])
        without = "Neither is there an ACX2 archive, so GRACE-FO D has ACT1B in place of ACH1B on that day."
        yield _Wanted("level1b", [f"{stem}.ACX2.tgz", f"{stem}.ACX.tgz"], without)
    for day in (*days, day_after) if settings.dealiasing else ():  # the last hours reach into the next file
        yield _Wanted("aod1b", [f"{base}/Level-1B/GFZ/AOD/RL07/{day[:4]}/AOD1B_{day}_X_07.asc.gz"])
    if settings.ocean_tides:
        yield _Wanted("tides", [settings.ocean_tides_url])
