"""Files that appear whole or not at all."""

import contextlib
import os
from collections.abc import Iterator
from pathlib import Path

from gracejax.errors import WriteError
from gracejax.io.text import PathLike


@contextlib.contextmanager
def whole_file(path: PathLike) -> Iterator[Path]:
    """A temporary path that takes the place of `path` once it has been written without error."""
    target = Path(path)
    partial = target.with_name(f".{target.name}.{os.getpid()}.partial")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        yield partial
        partial.replace(target)
    except OSError as error:
        raise WriteError(
            f"{target}: cannot be written ({error.strerror or error}). Free some space or choose another folder."
        ) from None
    finally:
        with contextlib.suppress(OSError):
            partial.unlink()


def write_text(path: PathLike, text: str) -> None:
    with whole_file(path) as partial:
        partial.write_text(text, encoding="utf-8")
