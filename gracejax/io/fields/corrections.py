"""Technical notes and GIA models among a user's files."""

import re
from collections.abc import Sequence
from pathlib import Path

from gracejax.errors import InputError
from gracejax.io.choice import DOCUMENTS
from gracejax.io.text import first_bytes

CORRECTIONS = {"tn13": "Technical Note 13", "tn14": "Technical Note 14", "gia": "GIA model"}
_HEAD = 1 << 15  # bytes that hold the header and the first records of each
_NAMES = {
    "tn13": re.compile(r"TN[-_ ]?13(?!\d)", re.IGNORECASE),
    "tn14": re.compile(r"TN[-_ ]?14(?!\d)", re.IGNORECASE),
    # A Level-2 month may say in its name that it is corrected for GIA.
    "gia": re.compile(r"(?!G[A-Z]{2}-2|.*\d{4}-?\d\d)(.*[^a-z])?(GIA(?![a-z])|ICE-?\dG)", re.IGNORECASE),
}
_RECORD = re.compile(rb"^[ \t]*(GRCOF2|GRCOEF|GRDOTA)[ \t]+(\d+)", re.MULTILINE)
_ZONALS = re.compile(rb"^[ \t]*Product:\s*\n\s*\d{5}\.", re.MULTILINE)
_CENTERS = {
    "UTCSR": "CSR",
    "JPLEM": "JPL",
    "GFZOP": "GFZ",
}  # in the names of fields, and of Technical Note 13


def corrections_among(paths: Sequence[Path]) -> dict[str, list[Path]]:
    """The corrections among these files and in these folders, under the keys of `CORRECTIONS`."""
    found: dict[str, list[Path]] = {key: [] for key in CORRECTIONS}
    files = (file for path in paths for file in (sorted(path.glob("[!.]*")) if path.is_dir() else [path]))
    for file in dict.fromkeys(files):
        if file.is_file() and file.suffix.lower() not in DOCUMENTS and (kind := _kind(file)):
            found[kind].append(file)
    return found


def _kind(file: Path) -> str | None:
    if named := next((kind for kind, pattern in _NAMES.items() if pattern.match(file.name)), None):
        return named
    try:
        head = b"\n".join(first_bytes(file, _HEAD).splitlines())
    except OSError:  # the reader of fields names the cause
        return None
    records = _RECORD.findall(head)
    if records and all(key == b"GRDOTA" for key, _ in records):
        return "gia"
    if len(records) > 2 and all(degree == b"1" for _, degree in records[:-1]):
        return "tn13"
    return "tn14" if _ZONALS.search(head) else None


def downloaded(kind: str, caches: Sequence[Path]) -> list[Path]:
    """The latest correction of this kind in the first of these caches of `download` that has one."""
    for cache in caches:
        if files := corrections_among([cache / kind])[kind]:
            return [max(files, key=lambda file: file.stat().st_mtime)]
    return []


def the_one(kind: str, files: Sequence[Path], field_name: str) -> Path:
    """The only file, or else the only one from the center that made the field of this name."""
    centers = [short for long, short in _CENTERS.items() if long in field_name and kind == "tn13"]
    own = [file for file in files if any(center in file.name.upper() for center in centers)] or files
    if len(own) > 1:
        raise InputError(
            f"{own[0]} and {own[1]} are each a {CORRECTIONS[kind]}. Give --{kind} the one to apply."
        )
    return own[0]
