"""gracejax download"""

import datetime
import warnings
from pathlib import Path
from typing import Any

from gracejax.commands.files.addresses import Wanted, atlas_names, mission_of, wanted_files
from gracejax.commands.results import Results
from gracejax.commands.runtime import cache_folder
from gracejax.data.constants import DAY
from gracejax.errors import DataWarning, InputError
from gracejax.frames import gps_seconds, iso_time
from gracejax.frames.time import end_of, midnight_before
from gracejax.io.atomic import write_text
from gracejax.io.configuration import load_settings, to_toml
from gracejax.io.models.tide_atlas import TABLES, listed_fields
from gracejax.io.remote import AbsentError, UnavailableError, fault_of, fetch
from gracejax.io.text import PathLike
from gracejax.report.page import Report, Section
from gracejax.settings.addresses import public
from gracejax.settings.download import DownloadSettings

_Kept = dict[str, list[str]]  # the paths of the files, by the cache's subfolder


def download(*, config: PathLike | None = None, **flags: Any) -> dict[str, Any]:
    """Fetch what the cache lacks, and write a recover.toml and a mass.toml that name it; returns the summary."""
    settings = load_settings(DownloadSettings, config, flags)
    first = midnight_before(gps_seconds(settings.start))
    last = midnight_before(max(gps_seconds(settings.end), end_of(settings.end) - 1))
    mission = mission_of(iso_time(first)[:10], iso_time(last)[:10])
    _refuse_contradictions(settings, mission)
    days = [iso_time(day)[:10] for day in range(first, last + 1, DAY)]
    cache = settings.cache or cache_folder().resolve() / "data"
    if not (wanted := list(wanted_files(settings, days, iso_time(last + DAY)[:10]))):
        raise InputError("With --no-level1b there is nothing to fetch. Add a flag such as --monthly-fields.")
    further = ["recover.toml"] * settings.level1b + ["mass.toml"] * (
        settings.monthly_fields or settings.technical_notes
    )
    with Results(settings, further) as results:
        kept, states = _bring(wanted, cache, settings.retries, results)
        if settings.level1b:
            if not any(day in Path(path).name for path in kept.get("level1b", ()) for day in days):
                raise InputError(
                    f"{public(settings.base_url)} has no archive from {days[0]} to {days[-1]}, or forbids them. Check "
                    "the dates and --base-url."
                )
            write_text(results.path("recover.toml"), to_toml("recover", _recovery(settings, kept, days)))
        if "mass.toml" in further:
            mass: dict[str, Any] = {"files": kept["level2"]} if "level2" in kept else {}
            mass |= {key: kept[key][0] for key in ("tn13", "tn14") if key in kept}
            write_text(results.path("mass.toml"), to_toml("mass", mass))
        counts = {state: list(states.values()).count(state) for state in ("downloaded", "cached", "missing")}
        table = Section("Files", f"They are kept under {cache}.", table=[("File", "State"), *states.items()])
        report = Report(
            "Download",
            f"{mission} from {days[0]} to {days[-1]}.",
            {key: str(n) for key, n in counts.items()},
            [table],
        )
        return results.finish({"cache": str(cache), **counts}, {"paths": kept}, lambda: report)


def _refuse_contradictions(settings: DownloadSettings, mission: str) -> None:
    if settings.laser and (mission == "GRACE" or not settings.level1b):
        raise InputError("Laser ranging is among the Level-1B data of GRACE-FO alone. Leave out --laser.")
    for medium in ("ocean", "atmospheric"):
        if getattr(settings, f"{medium}_tides") and getattr(settings, f"{medium}_atlas"):
            raise InputError(
                f"--{medium}-tides and --{medium}-atlas bring two models of one thing. Choose one."
            )


def _bring(wanted: list[Wanted], cache: Path, retries: int, results: Results) -> tuple[_Kept, dict[str, str]]:
    """The files that are there in the end, and by its name how each came. An atlas's list extends `wanted`."""
    kept, states = _Kept(), {}
    is_down = False
    for done, file in enumerate(wanted):
        results.progress("downloading", done, len(wanted))
        paths = [cache / file.use / name for name in file.names]
        cached = next((path for path in paths if path.is_file() and not fault_of(path, path.name)), None)
        try:
            path, state = _best_available(file, paths, cached, 0 if is_down and cached else retries)
        except (AbsentError, UnavailableError) as error:
            if cached is not None:
                path, state = cached, "cached"
                is_down |= isinstance(error, UnavailableError)
                date = datetime.date.fromtimestamp(cached.stat().st_mtime)
                message = f"No newer {cached.name} can be had, so the copy of {date} serves. {error}"
                warnings.warn(message, DataWarning, stacklevel=3)
            elif isinstance(error, UnavailableError):
                raise
            elif file.without is None:
                raise InputError(f"{error} Check the name of the atlas, and --graz-url.") from None
            else:
                states[file.names[-1]] = "missing"
                warnings.warn(f"{error} {file.without}", DataWarning, stacklevel=3)
                continue
        kept.setdefault(file.use, []).append(str(path))
        states[path.name] = state
        if path.name.endswith(TABLES[0]):
            folder = file.urls[0].rpartition("/")[0]
            wanted += [Wanted(file.use, [f"{folder}/{name}"], None) for name in listed_fields(path)]
    return kept, states


def _best_available(file: Wanted, paths: list[Path], cached: Path | None, retries: int) -> tuple[Path, str]:
    """The best of a file's forms that the server or the cache has, and how it came. A better one may be issued late."""
    for url, path in zip(file.urls, paths, strict=True):
        if path == cached and not file.grows:
            return path, "cached"
        try:
            fetch(url, path, retries)
        except AbsentError as error:
            absence = error
        else:
            return path, "downloaded"
    raise absence


def _recovery(settings: DownloadSettings, kept: _Kept, days: list[str]) -> dict[str, Any]:
    """The settings of `recover` that name what was brought."""
    recover: dict[str, Any] = {
        "data": kept["level1b"] + kept.get("orbits", []),
        "start": days[0],
        "end": days[-1],
        "dealiasing": kept.get("aod1b", []),
    }
    if "tides" in kept:
        recover["ocean_tides"] = kept["tides"][0]
    folders = {"atmospheric_tides": "aod1b-tides"} | atlas_names(settings)
    return recover | {key: str(Path(kept[use][0]).parent) for key, use in folders.items() if use in kept}
