"""Which files count, where folders hold other products or several releases. A warning names what is left out."""

import re
import warnings
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

from gracejax.errors import DataWarning, InputError

_NOT_FIELDS = (".json", ".toml", ".h5", ".html", ".csv", ".nc", ".md", ".pdf", ".xml", ".md5")
_LEVEL2_NAME = re.compile(r"(?P<product>G[A-Z]{2})-2_(?P<span>\d{7}-\d{7})_\w+_(?P<release>\d{4})\b")
_SHOWN = 12


def leave_out(files: Sequence[Path | str], reason: str) -> None:
    """Say that these files, if any, are not used."""
    if files:
        names = ", ".join(Path(file).name for file in files[:_SHOWN])
        rest = f" and {len(files) - _SHOWN} more" if len(files) > _SHOWN else ""
        warnings.warn(f"Left out, as {reason}: {names}{rest}.", DataWarning, stacklevel=3)


def monthly_field_files(paths: Sequence[Path]) -> list[Path]:
    """The files themselves, the solution of each result folder, and the monthly fields in other folders.

    GAC and its kin are left out if there are other fields. Of a month in the folders, the newest release is taken.
    """
    files = list(dict.fromkeys(file for path in paths for file in _fields_in(path)))
    named = {file: match for file in files if (match := _LEVEL2_NAME.match(file.name))}
    others = [file for file, match in named.items() if match["product"] != "GSM"]
    others = others if len(others) < len(files) else []
    leave_out(others, "they are de-aliasing products and not monthly fields")
    months = defaultdict[str, list[tuple[str, Path]]](list)
    for file, match in named.items():
        if file not in others and file not in paths:
            months[match["span"]].append((match["release"], file))
    older = []
    for claims in months.values():
        *rest, (release, newest) = sorted(claims)
        if rest and rest[-1][0] == release:
            raise InputError(
                f"{rest[-1][1]} and {newest} are of one month and release. Keep one of them in the folders, or "
                "name the files themselves."
            )
        older += [file for _, file in rest]
    leave_out(older, "there is a newer release")
    return [file for file in files if file not in others and file not in older]


def _fields_in(path: Path) -> list[Path]:
    if not path.is_dir():
        return [path]
    if (path / "solution.gfc").exists():
        return [path / "solution.gfc"]
    return sorted(file for file in path.glob("[!.]*") if file.is_file() and file.suffix not in _NOT_FIELDS)


def aod1b_files(paths: Sequence[Path]) -> list[Path]:
    """The files themselves, and those under each folder whose names begin with AOD1B, less tides and documents."""
    found = [
        file for path in paths if path.is_dir() for file in sorted(path.rglob("AOD1B*")) if file.is_file()
    ]
    others = [f for f in found if re.match("AOD1B_(ATM|OCN)_", f.name) or f.suffix in _NOT_FIELDS]
    leave_out(others, "they are not AOD1B's days or months")
    return [path for path in paths if not path.is_dir()] + [file for file in found if file not in others]
