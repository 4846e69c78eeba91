"""A command's folder of results. Its files are staged, and appear together once all are written."""

import contextlib
import hashlib
import json
import shutil
import tempfile
import time
import warnings
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import filelock
import jax
import numpy as np

import gracejax
from gracejax.commands.earlier_results import EarlierResults, digest
from gracejax.commands.progress import ProgressDisplay
from gracejax.commands.runtime import enable_compilation_cache
from gracejax.errors import DataWarning, InputError, WriteError
from gracejax.io.atomic import whole_file, write_text
from gracejax.io.configuration import resolved_toml
from gracejax.io.hdf5 import FORMAT_VERSION, write_hdf5
from gracejax.io.ledger import Verdict, recording
from gracejax.runtime.precision import require_double_precision
from gracejax.settings.base import Command

if TYPE_CHECKING:
    from gracejax.report.page import Report

_STANDARD_FILES = ("summary.json", "config.toml", "result.h5", "report.html")
_STAGING, _LOCK = ".staging-", ".lock"
_RASTER_DPI = 300  # of the maps and the clouds of points in a vector figure


class Results:
    """A command's folder of results. In a `with` block, write further files to `path(name)`, and then call `finish`.

    `further` names those files, so that a clash with earlier ones is refused before any work. `begin` is the
    performance counter at the start of a run that began earlier.
    """

    def __init__(self, settings: Command, further: Iterable[str] = (), begin: float | None = None) -> None:
        self.settings = settings
        self._begin = time.perf_counter() if begin is None else begin
        self.out = self.folder_of(settings)
        self.progress = ProgressDisplay()
        self.warnings: list[str] = []
        self.checksums: dict[str, str] = {}
        self._refuse_clash([*_STANDARD_FILES, *further])

    @staticmethod
    def folder_of(settings: Command) -> Path:
        return getattr(settings, "out", None) or Path("results", settings.function_name()).resolve()

    def _refuse_clash(self, names: Iterable[str]) -> None:
        found = [name for name in names if (self.out / name).exists()]
        if found and not getattr(self.settings, "overwrite", False):
            raise InputError(
                f"{self.out} already holds {found[0]}. Add --overwrite, or choose another --out."
            )
        earlier = EarlierResults.of(self.out, self.settings.command)
        paths = [
            path for name in found if (path := self.out / name).is_file() and not earlier.is_edited(path)
        ]
        if foreign := [path for path in paths if path not in earlier.files]:
            raise InputError(
                f"{self.out} holds a {foreign[0].relative_to(self.out)} that 'gracejax {self.settings.command}' did "
                "not write, and --overwrite replaces only its own files. Move that file away, or choose another --out."
            )

    def __enter__(self) -> Self:
        require_double_precision()
        enable_compilation_cache()
        with contextlib.ExitStack() as stack:
            try:
                self._staging = self._stage(stack)
            except OSError as error:
                raise WriteError(
                    f"{self.out}: cannot be written ({error.strerror}). Choose another --out."
                ) from None
            self.ledger = stack.enter_context(recording())
            self._open = stack.pop_all()
        self._show_warning, warnings.showwarning = warnings.showwarning, self._record_warning
        return self

    def _stage(self, stack: contextlib.ExitStack) -> Path:
        """Take the folder for this run alone, and make the one in which its files wait. `stack` undoes both."""
        if not self.out.exists():
            stack.callback(_remove_if_empty, self.out)
        self.out.mkdir(parents=True, exist_ok=True)
        if (
            jax.distributed.is_initialized() and jax.process_index()
        ):  # only the first process of a run publishes
            return Path(stack.enter_context(tempfile.TemporaryDirectory()))
        try:
            stack.enter_context(filelock.FileLock(self.out / _LOCK, timeout=0))
        except filelock.Timeout:
            raise InputError(
                f"Another run is writing to {self.out}. Wait for it to end, or choose another --out."
            ) from None
        stack.callback(_remove_lock, self.out / _LOCK)
        for abandoned in self.out.glob(f"{_STAGING}*"):  # by a run that was killed
            shutil.rmtree(abandoned, ignore_errors=True)
        folder = tempfile.TemporaryDirectory(prefix=_STAGING, dir=self.out, ignore_cleanup_errors=True)
        return Path(stack.enter_context(folder))

    def _record_warning(
        self, message: Warning | str, category: type[Warning], *place: Any, **more: Any
    ) -> None:
        if issubclass(category, DataWarning):
            self.warnings.append(str(message))
        self._show_warning(message, category, *place, **more)

    def __exit__(self, *exception: object) -> None:
        warnings.showwarning = self._show_warning
        self.progress.close()
        self._open.close()

    @property
    def elapsed(self) -> float:
        return time.perf_counter() - self._begin

    def path(self, name: str) -> Path:
        """Where to write the file that is to appear as `name`."""
        return self._staging / name

    def record_inputs(self, paths: Iterable[Path | None]) -> None:
        """Take the SHA-256 of input files for result.h5, and list them as used unless a reader knows better."""
        for path in paths:
            if path is not None and str(path) not in self.checksums and path.is_file():
                self.ledger.note(str(path), Verdict.READ, "it is an input of this run")
                with path.open("rb") as file:
                    self.checksums[str(path)] = hashlib.file_digest(file, "sha256").hexdigest()

    def finish(
        self, summary: Mapping[str, Any], arrays: Mapping[str, Any], report: Callable[[], "Report"] | None
    ) -> dict[str, Any]:
        """Write the standard files, put everything in place, and return the summary as written."""
        configuration = resolved_toml(self.settings)
        write_text(self.path("config.toml"), configuration)
        earlier = EarlierResults.of(self.out, self.settings.command)
        self._spare_edited(earlier)
        notes = sorted(set(self.warnings))
        choices = summary.get("inputs") or self.ledger.rows()
        if report:
            self._write_report(report, notes, configuration, choices)
        files = sorted(
            {
                *(p.relative_to(self._staging).as_posix() for p in self._staging.rglob("*") if p.is_file()),
                "result.h5",
            }
        )
        stamp = {
            "command": self.settings.command,
            "format_version": FORMAT_VERSION,
            "package_version": gracejax.__version__,
        }
        seconds = {**summary.get("seconds", {}), "total": self.elapsed}
        try:
            text = json.dumps(
                {
                    **stamp,
                    **summary,
                    "seconds": seconds,
                    "warnings": notes,
                    "inputs": choices,
                    "files": files,
                    "settings_sha256": {
                        p.name: digest(p.read_bytes()) for p in sorted(self._staging.glob("*.toml"))
                    },
                },
                indent=2,
                allow_nan=False,
                default=lambda v: np.asarray(v).tolist(),
            )
        except ValueError:
            raise InputError("A result is not finite, so nothing is written. Check the input.") from None
        inputs = {
            "path": np.array(list(self.checksums), str),
            "sha256": np.array(list(self.checksums.values()), str),
        }
        write_hdf5(
            self.path("result.h5"),
            "result",
            {**arrays, "summary": text, "configuration": configuration, "inputs": inputs},
        )
        write_text(self.path("summary.json"), text + "\n")
        self._publish([*files, "summary.json"], earlier)
        return json.loads(text) | {"out": str(self.out)}

    def _write_report(
        self, make: Callable[[], "Report"], notes: list[str], configuration: str, inputs: list[dict[str, str]]
    ) -> None:
        """Stage the page and the vector figures, as far as the settings ask for them."""
        has_page = getattr(self.settings, "report", True)
        form = getattr(self.settings, "vector_figures", None)
        if not (has_page or form):
            return
        self.progress("report", 0, 1)
        import matplotlib  # slow to import, and a run without a report never needs it

        from gracejax.report.page import STYLE

        with matplotlib.rc_context(STYLE):
            report = make()
            if has_page:
                write_text(self.path("report.html"), report.html(notes, configuration, inputs))
            for name, figure in report.figures.items() if form else ():
                with whole_file(self.path(f"figures/{name}.{form}")) as partial:
                    figure.savefig(partial, format=form, dpi=_RASTER_DPI)

    def _spare_edited(self, earlier: EarlierResults) -> None:
        """Stage each file of settings under another name if the user has edited the one that it would replace."""
        for staged in list(self._staging.glob("*.toml")):
            name = staged.name
            while earlier.is_edited(path := self.out / name) and path.read_bytes() != staged.read_bytes():
                name = f"{path.stem}.new.toml"
            if name != staged.name:
                staged.rename(self.path(name))
                message = (
                    f"{self.out / staged.name} has been edited, so it is kept. This run's own is {name}."
                )
                warnings.warn(message, DataWarning, stacklevel=3)

    def _publish(self, names: list[str], earlier: EarlierResults) -> None:
        self._refuse_clash(names)
        stale = earlier.files - {self.out / name for name in names} - set(map(Path, self.checksums))
        try:
            for name in names:
                (self.out / name).parent.mkdir(parents=True, exist_ok=True)
                self.path(name).replace(self.out / name)
            for path in stale:
                if not earlier.is_edited(path):
                    path.unlink(missing_ok=True)
        except OSError as error:
            raise WriteError(
                f"{error.filename}: cannot be replaced ({error.strerror}). Choose another --out."
            ) from None


def _remove_if_empty(folder: Path) -> None:
    with contextlib.suppress(OSError):
        folder.rmdir()


def _remove_lock(path: Path) -> None:
    with contextlib.suppress(OSError):  # Windows removes no open file, and the lock does that itself there
        path.unlink()
