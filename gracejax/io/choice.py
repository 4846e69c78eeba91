"""Which files count, where folders hold other products or several releases. The ledger gets each decision."""

import json
import os
import re
import warnings
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

from gracejax.errors import DataWarning, InputError
from gracejax.io.ledger import Verdict, note, short_name

DOCUMENTS = (".json", ".toml", ".html", ".csv", ".md", ".pdf", ".xml", ".md5", ".rpt", ".pass")
_NOT_FIELDS = (*DOCUMENTS, ".h5", ".nc")
LEVEL2_NAME = re.compile(r"(?P<product>G[A-Z]{2})-2_(?P<span>\d{7}-\d{7})_\w+_(?P<release>\d{4})\b")
AOD1B_TIDE_NAME = re.compile(r"AOD1B_(?P<kind>ATM|OCN)_(?P<wave>[A-Z]\d)_(?P<release>\d\d)", re.IGNORECASE)
ITSG_NAME = re.compile(r"ITSG-Grace(?P<release>\d{4}|_operational)_n\d+_(?P<span>\d{4}-\d\d)\.")
_NOTE_NAME = re.compile(r"TN-?\d\d|README", re.IGNORECASE)
_SHOWN = 12
FITTED_ORBITS = "fitted_orbits"
"""The subfolder in which `recover` writes orbits. They are data only for a run that is given that folder itself."""


def leave_out(files: Sequence[Path | str], reason: str, verdict: Verdict = Verdict.SUPERSEDED) -> None:
    """Warn that these files, if any, are not used."""
    note(files, verdict, reason)
    if files:
        names = ", ".join(map(short_name, files[:_SHOWN]))
        rest = f" and {len(files) - _SHOWN} more" if len(files) > _SHOWN else ""
        warnings.warn(f"Left out, as {reason}: {names}{rest}.", DataWarning, stacklevel=3)


def files_in(folder: Path, kind: str, *, deep: bool = True) -> list[Path]:
    """The files of a folder that are not hidden, and if `deep` those of its subfolders, linked ones too.

    Each counts as not understood, for being no `kind`, until a reader says otherwise.
    """
    found, visited = list[Path](), set[Path]()
    for parent, folders, names in os.walk(folder, followlinks=True, onerror=_refuse_folder):
        again = Path(parent).resolve() in visited
        visited.add(Path(parent).resolve())
        folders[:] = sorted(name for name in folders if deep and not again and not name.startswith("."))
        if FITTED_ORBITS in folders:
            folders.remove(FITTED_ORBITS)
            note(Path(parent, FITTED_ORBITS).glob("*"), Verdict.NOT_NEEDED, "it is a result of recover")
        found += [Path(parent, name) for name in names if not again]
    note([f for f in found if f.name.startswith(".")], Verdict.NOT_UNDERSTOOD, "it is a hidden file")
    found = sorted(file for file in found if not file.name.startswith("."))
    broken = [file for file in found if not file.is_file()]
    leave_out(broken, "no file lies behind the name", Verdict.NOT_UNDERSTOOD)
    note(found, Verdict.NOT_UNDERSTOOD, f"it is no {kind}")
    return [file for file in found if file not in broken]


def _refuse_folder(error: OSError) -> None:
    raise InputError(f"{error.filename}: {error.strerror}. Make that folder readable, or move it away.")


def newest(claims: Sequence[tuple[str, str, Path]], claimed: str) -> list[Path]:
    """Of the files that make one claim, that of the highest release. Each is given as claim, release and path."""
    rivals = defaultdict[str, list[tuple[str, Path]]](list)
    for claim, release, file in claims:
        rivals[claim].append((release, file))
    older = []
    for *rest, (release, best) in map(sorted, rivals.values()):
        if rest and rest[-1][0] == release:
            raise InputError(
                f"{rest[-1][1]} and {best} are of one {claimed} and release. Keep one of them in the folders, or "
                "name the files themselves."
            )
        older += [file for _, file in rest]
    leave_out(older, "there is a newer release")
    kept = [file for *_, file in claims if file not in older]
    note(kept, Verdict.READ, f"it is the newest release of its {claimed}")
    return kept


def periods_in(folder: Path) -> dict[Path, str] | None:
    """The folder and the state of each period of a campaign; None for any other folder."""
    try:
        summary = json.loads((folder / "summary.json").read_text())
        return {folder / row["name"]: row["state"] for row in summary["periods"]}
    except (OSError, ValueError, KeyError, TypeError):
        return None


def with_periods(paths: Sequence[Path]) -> list[Path]:
    """The paths, with the periods that are up to date in place of each campaign's folder."""
    found = []
    for path in paths:
        if (periods := periods_in(path)) is None:
            found.append(path)
            continue
        if pending := [folder.name for folder, state in periods.items() if state == "pending"]:
            raise InputError(
                f"The campaign in {path} has not finished {pending[0]}. Wait for it, or repeat its command. Or give "
                "the folders of its periods themselves."
            )
        failed = [folder for folder, state in periods.items() if state == "failed"]
        leave_out(failed, "their recovery failed", Verdict.NOT_NEEDED)
        found += [folder for folder in periods if folder not in failed]
    return found


def monthly_field_files(paths: Sequence[Path]) -> list[Path]:
    """The files themselves, the solutions of result folders and campaigns, and the monthly fields in other folders.

    GAC and its kin are left out if there are other fields. Of a month in the folders, the newest release is taken.
    """
    files = list(dict.fromkeys(file for path in with_periods(paths) for file in _fields_in(path)))
    named = {file: match for file in files if (match := LEVEL2_NAME.match(file.name))}
    others = [file for file, match in named.items() if match["product"] != "GSM"]
    others = others if len(others) < len(files) else []
    leave_out(others, "they are de-aliasing products and not monthly fields", Verdict.NOT_NEEDED)
    named |= {file: match for file in files if (match := ITSG_NAME.match(file.name))}
    rivals = {file: match for file, match in named.items() if file not in others and file not in paths}
    kept = newest([(match["span"], match["release"], file) for file, match in rivals.items()], "month")
    return [file for file in files if file in kept or (file not in others and file not in rivals)]


def _fields_in(path: Path) -> list[Path]:
    if not path.is_dir():
        return [path]
    if (path / "solution.gfc").exists():
        return [path / "solution.gfc"]
    files = files_in(path, "gravity field", deep=False)
    return [
        file for file in files if file.suffix.lower() not in _NOT_FIELDS and not _NOTE_NAME.match(file.name)
    ]


def aod1b_files(paths: Sequence[Path]) -> list[Path]:
    """The files themselves, and those under each folder whose names begin with AOD1B, less tides and documents."""
    found = [file for path in paths if path.is_dir() for file in files_in(path, "day or month of AOD1B")]
    found = [file for file in found if file.name.upper().startswith("AOD1B")]
    others = [f for f in found if AOD1B_TIDE_NAME.match(f.name) or f.suffix.lower() in _NOT_FIELDS]
    leave_out(others, "they are not AOD1B's days or months", Verdict.NOT_NEEDED)
    return [path for path in paths if not path.is_dir()] + [file for file in found if file not in others]


def air_tide_files(folder: Path) -> list[Path]:
    """AOD1B's files of the air's tides under a folder, each wave in its newest release."""
    files = files_in(folder, "tide of the air")
    named = {
        file: match
        for file in files
        if (match := AOD1B_TIDE_NAME.match(file.name)) and file.suffix.lower() not in _NOT_FIELDS
    }
    ocean = [file for file, match in named.items() if match["kind"].upper() == "OCN"]
    note(ocean, Verdict.NOT_NEEDED, "it is the ocean's response, which belongs to the ocean tides")
    return newest(
        [
            (match["wave"].upper(), match["release"], file)
            for file, match in named.items()
            if file not in ocean
        ],
        "wave",
    )
