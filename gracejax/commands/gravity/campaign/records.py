"""What a campaign remembers of each period, so that a rerun knows which of them are up to date."""

import dataclasses
import hashlib
import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import filelock

from gracejax.commands.gravity.campaign.periods import Period
from gracejax.errors import InputError
from gracejax.io.atomic import write_text
from gracejax.io.choice import files_in
from gracejax.io.hdf5 import FORMAT_VERSION
from gracejax.settings.recover import ComputeOptions, RecoverSettings

_FOLDER = ".periods"
State = Literal["done", "failed", "pending"]
_WITHOUT_EFFECT = {
    *ComputeOptions.model_fields,
    "out",
    "overwrite",
    "resume",
    "period",
    "background_warnings",
}


@dataclass(frozen=True)
class Record:
    """The last attempt at a period."""

    state: State
    key: str
    """A digest of all that decides the result: the settings, and the names and contents of the files."""
    choices: dict[str, Any]
    """The settings of the campaign that are not the defaults, apart from its first and last day."""
    checksums: dict[str, str]
    """The SHA-256 of each input, by its `_stamp`."""
    error: str | None = None
    format_version: int = FORMAT_VERSION


class Records:
    """The records of a campaign, in a hidden folder beside its periods."""

    def __init__(self, settings: RecoverSettings, out: Path) -> None:
        self._folder = out / _FOLDER
        self._choices = _choices(settings, {"start", "end"})
        self._checksums: dict[str, str] = {}
        self._listed: dict[Path, list[Path]] = {}

    def lock(self, name: str, timeout: float) -> filelock.BaseFileLock:
        return filelock.FileLock(self._folder / f"{name}.lock", timeout=timeout)

    @property
    def exist(self) -> bool:
        return self._folder.exists()

    @property
    def names(self) -> list[str]:
        """The periods that have been attempted, by this campaign or by an earlier one in its folder."""
        return sorted(path.stem for path in self._folder.glob("[!.]*.json"))

    def _stored(self, period: Period) -> Record | None:
        try:
            return Record(**json.loads((self._folder / f"{period.name}.json").read_text()))
        except (FileNotFoundError, ValueError, TypeError):
            return None

    def store(self, period: Period, record: Record) -> None:
        write_text(self._folder / f"{period.name}.json", json.dumps(dataclasses.asdict(record)))

    def inputs(self, period: Period) -> dict[str, list[Path]]:
        """The files of a period, by the setting that names them or their folder."""
        found = {}
        for name, value in period.settings:
            paths = [
                each for each in (value if isinstance(value, list) else [value]) if isinstance(each, Path)
            ]
            if paths and name not in ("out", "data"):
                found[name] = [file for path in paths for file in self._files(path)]
        return found | {"data": period.data_files}

    def _files(self, path: Path) -> list[Path]:
        if not path.exists():
            raise InputError(f"{path}: no such file or folder. Check the path.")
        if path not in self._listed:
            self._listed[path] = files_in(path, "file of a model") if path.is_dir() else [path]
        return self._listed[path]

    def unread(self) -> Record:
        """The record of an attempt whose files have not been read."""
        return Record("pending", "", self._choices, {})

    def begun(self, period: Period) -> Record:
        """The record of an attempt that begins now. Only files that were touched since the last one are read."""
        if stored := self._stored(period):
            self._checksums |= stored.checksums
        checksums, contents = {}, []
        inputs = self.inputs(period)
        for setting, files in inputs.items():
            for file in files:
                if (stamp := _stamp(file)) not in self._checksums:
                    with file.open("rb") as stream:
                        self._checksums[stamp] = hashlib.file_digest(stream, "sha256").hexdigest()
                checksums[stamp] = self._checksums[stamp]
                contents.append([setting, file.name, checksums[stamp]])
        decisive = json.dumps([_choices(period.settings, set(inputs)), contents], sort_keys=True)
        return Record("pending", hashlib.sha256(decisive.encode()).hexdigest(), self._choices, checksums)

    def current(self, period: Period) -> Record | None:
        """The last attempt, if it ended and had today's settings and files, and any result of it is still there."""
        stored = self._stored(period)
        if stored is None or stored.state == "pending":
            return None
        try:
            now = self.begun(period)
        except OSError as error:
            return dataclasses.replace(stored, state="failed", error=str(error))
        if now.key != stored.key or (stored.state == "done" and not _has_result(period)):
            return None
        return dataclasses.replace(now, state=stored.state, error=stored.error)

    def refresh(self, period: Period) -> None:
        """Note the files that were touched or moved without a change, so that no later run reads them for it."""
        if (record := self.current(period)) and record != self._stored(period):
            self.store(period, record)

    def refuse_to_replace(self, period: Period) -> None:
        """Raise `InputError` if the period has a result that a rerun would replace for more than changed files."""
        if not _has_result(period):
            return
        stored = self._stored(period)
        if stored is None:
            raise InputError(
                f"{period.folder} holds results that are not this campaign's. Add --overwrite, or choose another --out."
            )
        ours, theirs = self._choices, stored.choices
        changed = sorted(name for name in ours | theirs if ours.get(name) != theirs.get(name))
        if changed and self.current(period) is None:
            raise InputError(
                f"{period.folder} was recovered with another setting of {', '.join(changed)}. Add --overwrite to "
                "recover such periods again, or choose another --out."
            )


def _has_result(period: Period) -> bool:
    return (period.folder / "summary.json").exists()


def _choices(settings: RecoverSettings, left_out: set[str]) -> dict[str, Any]:
    """Defaults are not listed, so that a setting which a later release adds outdates nothing."""
    values = settings.model_dump(mode="json", exclude_defaults=True, exclude=_WITHOUT_EFFECT | left_out)
    return values | settings.model_dump(include=settings.single_defaults.keys() & settings.model_fields_set)


def _stamp(file: Path) -> str:
    """What changes whenever the file is written."""
    status = file.stat()
    return f"{file} {status.st_size} {status.st_mtime_ns} {status.st_ctime_ns}"
