"""Files that gracejax does not read, and that users are likely to give it. Each is named for what it is."""

import re

from gracejax.errors import InputError

_UNPACK = "Unpack it, or pack it with gzip"
# How the content begins, what that is, and the remedy.
_KINDS = (
    (rb"\x1f\x9d", "packed with Unix compress (.Z)", "Unpack it with gunzip"),
    (rb"BZh[1-9]1AY&SY", "packed with bzip2", _UNPACK),
    (rb"\xfd7zXZ\x00", "packed with xz", _UNPACK),
    (rb"\x28\xb5\x2f\xfd", "packed with Zstandard", _UNPACK),
    (rb"7z\xbc\xaf\x27\x1c", "a 7-Zip archive", _UNPACK),
    (rb"Rar!\x1a\x07", "a RAR archive", _UNPACK),
    (rb"%PDF-", "a PDF document", "Give the data file that it describes"),
    (
        rb"\xd0\xcf\x11\xe0|PK\x03\x04.{26}(\[Content_Types\]|_rels/|xl/|docProps/|mimetype)",
        "an office document, such as a spreadsheet",
        "Save it as CSV or as plain text",
    ),
    (
        rb"\xcd\xf3\x00\x01",
        "in NASA's Common Data Format (CDF)",
        "Only Swarm's accelerations are read so, unpacked",
    ),
    (
        rb"[^\n]{60}C?RINEX VERS",
        "a RINEX file, which gracejax does not read",
        "Give orbits as SP3, and GPS observations as GPS1A or GPS1B",
    ),
    (
        rb"(?i:\s*<(!doctype html|html))",
        "a web page, as a server sends in place of a file",
        "Get the file again, and log in first if its server asks for that",
    ),
    (rb"version https://git-lfs", "a pointer of Git LFS, not the file itself", "Run git lfs pull"),
    (
        rb"(\xef\xbb\xbf)?\"?MJD\"?[;,]\"?Year\"?[;,][^\n]*x_pole",
        "the IERS's CSV edition of Earth orientation, which does not state its units",
        "Give the same series as the IERS's plain text, such as finals2000A.all or eopc04.1962-now",
    ),
    (
        rb"([\t-~]\x00){12}|(\x00[\t-~]){12}|([\t-~]\x00{3}){6}|(\x00{3}[\t-~]){6}",
        "UTF-16 or UTF-32 text without a byte order mark",
        "Save it as UTF-8",
    ),
)


def refuse_foreign(content: bytes, source: str) -> None:
    """Raise `InputError` if the content is of one of these kinds."""
    for start, kind, remedy in _KINDS:
        if re.match(start, content[:1024], re.DOTALL):
            raise InputError(f"{source} is {kind}. {remedy}.")
