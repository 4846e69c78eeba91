"""The one place where a user's bytes become text: compression, encodings, line ends and size limits."""

import gzip
import io
import os
import re
import zlib
from collections.abc import Sequence
from pathlib import Path
from typing import IO

import fastnumbers
import numpy as np
from bs4.dammit import UnicodeDammit
from jaxtyping import Float

from gracejax.errors import InputError
from gracejax.io.foreign import refuse_foreign

PathLike = str | os.PathLike[str]
MAX_UNPACKED_BYTES = 2 << 30  # a day of 10 Hz Level-1A data is about 0.4 GB
MAX_HEADER_BYTES = 1 << 20
MAX_DEGREE = 2700
_FORTRAN = str.maketrans("dD", "eE")


def read_limited(stream: IO[bytes] | gzip.GzipFile, source: str) -> bytes:
    parts, size = [], 0
    try:
        while part := stream.read(1 << 26):
            parts.append(part)
            if (size := size + len(part)) > MAX_UNPACKED_BYTES:
                raise InputError(
                    f"{source}: unpacks to more than {MAX_UNPACKED_BYTES >> 30} GiB. Split it by days."
                )
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(
            f"{source}: cannot be unpacked ({error}). It is damaged or cut: get it again."
        ) from None
    return b"".join(parts)


def unpack(content: bytes, source: str) -> bytes:
    """The content, unzipped if it is gzipped. A kind of file that gracejax does not read is refused by its name."""
    if content[:2] == b"\x1f\x8b":
        content = read_limited(gzip.GzipFile(fileobj=io.BytesIO(content)), source)
    refuse_foreign(content, source)
    return content


def listed(paths: PathLike | Sequence[PathLike]) -> list[PathLike]:
    """One path or several, as a list."""
    return [paths] if isinstance(paths, str | os.PathLike) else list(paths)


def read_bytes(path: PathLike) -> bytes:
    """A file's content, unzipped if need be."""
    try:
        with Path(path).open("rb") as file:
            content = unpack(read_limited(file, str(path)), str(path))
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Give the path of a readable file.") from None
    if not content or content.isspace():
        raise InputError(f"{path}: the file is empty. Get it again.")
    return content


def first_bytes(path: Path, count: int) -> bytes:
    """The start of a file, unzipped if need be, to tell its kind by; nothing if it cannot be unzipped."""
    with path.open("rb") as file:
        head = file.read(count + 4096)
    try:
        return (zlib.decompressobj(31).decompress(head, count) if head[:2] == b"\x1f\x8b" else head)[:count]
    except zlib.error:
        return b""


def decode_exactly(content: bytes) -> str:
    """Text with plain line ends, in the encoding of its byte order mark, or else in UTF-8 or Latin-1."""
    text = UnicodeDammit(content, user_encodings=["utf-8", "latin-1"]).unicode_markup or ""
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text


def decode(content: bytes) -> str:
    """The text of `decode_exactly`, with plain spaces and minus signs."""
    text = decode_exactly(content)
    if not text.isascii():
        text = text.replace("\xa0", " ").replace("\u2212", "-").replace("\ufeff", "").replace("\u200b", "")
    return text.removesuffix("\x1a")


def read_text(path: PathLike) -> str:
    """The text of a file whose columns are separated by blanks."""
    text = decode(read_bytes(path))
    refuse_other_separators(text, str(path))
    return text


def refuse_other_separators(text: str, source: str) -> None:
    """Refuse text with commas or semicolons between its columns, as a spreadsheet saves it.

    The last lines are tested, since they are records in every format.
    """
    for line in text[-4096:].rstrip().split("\n")[-3:]:
        if match := re.fullmatch(r"\s*[\w.+-]+([;,])\S*\1\S*\s*", line):
            raise InputError(
                f"{source}: the columns are separated by {match[1]!r}, where this format has blanks. Give the file "
                "as its producer wrote it."
            )


def number(word: str, source: str, line: int, finite: bool = True) -> float:
    """A number, whose exponent may be Fortran's D. Unless it must be `finite`, it may be NaN or infinite."""
    try:
        value = float(word.translate(_FORTRAN))
    except ValueError:
        value = None
    if value is None or (finite and not np.isfinite(value)) or "_" in word:
        hint = "Write a decimal point." if "," in word else "Correct or remove that line."
        raise InputError(f"{source}, line {line}: {word[:40]!r} stands where a finite number belongs. {hint}")
    return value


def numbers(
    rows: list[list[str]], lines: list[int], source: str, finite: bool = True
) -> Float[np.ndarray, "row column"]:
    """`number` for rows of equal length, quickly."""
    try:
        words = " ".join(map(" ".join, rows)).translate(_FORTRAN)
        values = fastnumbers.try_array(words.split()).reshape(len(rows), -1)
        if (not finite or np.isfinite(values).all()) and words.isascii():  # it would take "²" for 2
            return values
    except ValueError:
        pass
    return np.array(
        [[number(word, source, line, finite) for word in row] for row, line in zip(rows, lines, strict=True)]
    )


def table_rows(
    text: str, begin: int, width: int, source: str, layout: str
) -> tuple[list[list[str]], list[int]]:
    """The words of each line from the character `begin` on, and the line numbers; # starts a comment line."""
    rows, lines = [], []
    for line, content in enumerate(text[begin:].split("\n"), text.count("\n", 0, begin) + 1):
        if (words := content.split()) and not words[0].startswith("#"):
            if len(words) != width:
                raise InputError(
                    f"{source}, line {line}: expected {layout}. Correct it, or get the file again."
                )
            rows.append(words)
            lines.append(line)
    if not rows:
        raise InputError(f"{source}: no line reads {layout}. Get the file again.")
    return rows, lines
