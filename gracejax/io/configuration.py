"""Settings in TOML. Paths in a file are relative to that file."""

import os
import re
import tomllib
import typing
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeVar

import tomli_w

from gracejax.errors import InputError
from gracejax.io.retired_settings import without_retired
from gracejax.io.text import MAX_HEADER_BYTES, PathLike, decode_exactly, read_bytes
from gracejax.settings.base import Command, SettingError

_FORMAT_VERSIONS = {"recover": 2}  # those of all other commands are 1
_NOT_REPEATED = {"out", "overwrite", "resume", "coordinator", "processes", "process_id"}
_QUOTED = r"""("(?:[^"\\\n]|\\.)*"|'[^'\n]*')"""
_MEANT_ESCAPE = r"""\\(["\\]|u[\dA-Fa-f]{4}|U[\dA-Fa-f]{8})"""
Settings = TypeVar("Settings", bound=Command)


def _holds_paths(annotation: Any) -> bool:
    return annotation is Path or any(map(_holds_paths, typing.get_args(annotation)))


def _is_keyword(value: Any, annotation: Any) -> bool:
    """Whether the value is a word that the setting takes in place of a path, such as "none"."""
    words = (word for part in typing.get_args(annotation) for word in typing.get_args(part))
    return isinstance(value, str) and value.lower() in words


def _anchored(value: Any, folder: Path) -> Any:
    if isinstance(value, list | tuple):
        groups = (item if isinstance(item, list | tuple) else [item] for item in value)
        return [_anchored(item, folder) for group in groups for item in group]
    if not isinstance(value, str | Path):
        return value
    if "\0" in str(value):
        raise InputError(f"The path {str(value)!r} holds a null character. Remove it.")
    # Unlike those of `Path`, these functions leave a name such as ~data, or a loop of links, to the reader's error.
    return Path(os.path.realpath(folder / os.path.expanduser(value)))


def load_settings(kind: type[Settings], config: PathLike | None, given: Mapping[str, Any]) -> Settings:
    """The settings of a file, if any, overruled by those `given`; None stands for not given."""
    text = "" if config is None else _text_of(config)
    stored = _parse(text, kind, str(config))
    overruling = {
        key: value
        for key, value in given.items()
        if value is not None and not (isinstance(value, list | tuple) and value in ((), [], ([],)))
    }
    for values, folder in ((stored, Path(config or "").parent), (overruling, Path())):
        for key in values.keys() & kind.model_fields.keys():
            annotation = kind.model_fields[key].annotation
            if _holds_paths(annotation) and not _is_keyword(values[key], annotation):
                values[key] = _anchored(values[key], folder)
    try:
        return kind(**(stored | overruling))
    except SettingError as error:
        if error.key in overruling or error.key not in stored:
            raise
        place = re.search(rf"^\W*{error.key.replace('_', '[-_]')}\b", text, re.MULTILINE | re.IGNORECASE)
        line = f", line {text.count(chr(10), 0, place.end()) + 1}" if place else ""
        raise InputError(f"{config}{line}: {error}") from None


def _text_of(config: PathLike) -> str:
    """The text of a file, with plain spaces for no-break ones except in quotes, where they may belong to a path."""
    parts = re.split(_QUOTED, decode_exactly(read_bytes(config)))
    return "".join(part if index % 2 else part.replace("\xa0", " ") for index, part in enumerate(parts))


def _refuse_windows_paths(text: str, source: str) -> None:
    """Refuse backslashes in double quotes. TOML would fail obscurely on them, or read them as tabs and line ends."""
    for line, content in enumerate(text.split("\n"), 1):
        quoted = re.findall(f"{_QUOTED}|#.*", content)
        if any(each[:1] == '"' and "\\" in re.sub(_MEANT_ESCAPE, "", each) for each in quoted):
            raise InputError(
                f"{source}, line {line}: in double quotes, TOML takes backslashes as escapes. Write the path with "
                "forward slashes, or in single quotes."
            )


def _parse(text: str, kind: type[Command], source: str) -> dict[str, Any]:
    if len(text) > MAX_HEADER_BYTES:
        raise InputError(f"{source}: larger than {MAX_HEADER_BYTES >> 20} MiB. Give a configuration file.")
    _refuse_windows_paths(text, source)
    try:
        table = tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(
            f"{source}: not valid TOML: {error}. Write key = value, with text in straight quotes."
        ) from None
    values = {key.lower().replace("-", "_"): value for key, value in table.items()}
    for key in values.keys() - kind.model_fields.keys():
        if isinstance(values[key], dict):
            raise InputError(f"{source}: the heading [{key}] hides the settings below it. Remove that line.")
    if len(values) < len(table):
        raise InputError(f"{source}: a setting is given twice, in two spellings. Remove one.")
    command = values.pop("command", kind.command)
    latest = _FORMAT_VERSIONS.get(str(command), 1)
    version = values.pop("format_version", latest)
    if version not in range(1, latest + 1):
        raise InputError(
            f"{source}: format version {version} is not known to this release. Upgrade gracejax."
        )
    if command != kind.command:
        raise InputError(
            f"{source} is for 'gracejax {command}', not 'gracejax {kind.command}'. Run that command."
        )
    values = without_retired(values, kind.command, set(kind.model_fields), source)
    return _plain_recovery(values) if (command, version) == ("recover", 1) else values


def _plain_recovery(values: dict[str, Any]) -> dict[str, Any]:
    """The settings of version 1 of `recover`, which estimated no errors of the models unless they were named."""
    values = {"short_period_degree": 0, "tide_corrections": "none", "position_spectrum": "white"} | values
    if str(values.get("range_rate_spectrum", "auto")).lower() == "auto":
        values["range_rate_spectrum"] = "stated"
    return values


def to_toml(command: str, values: Mapping[str, Any]) -> str:
    return tomli_w.dumps({"format_version": _FORMAT_VERSIONS.get(command, 1), "command": command, **values})


def resolved_toml(settings: Command) -> str:
    """Every setting that decides the result, so that the file repeats the run."""
    # A default that depends on the data is written only once it has been settled.
    unsettled = getattr(settings, "single_defaults", {}).keys() - settings.model_fields_set
    values = settings.model_dump(
        mode="json", exclude_none=True, exclude=_NOT_REPEATED | unsettled, by_alias=True
    )
    return to_toml(settings.command, values)
