"""Files from a data center, whole or not at all."""

import time
from http import HTTPStatus
from pathlib import Path

import pooch
import requests

from gracejax.errors import InputError
from gracejax.io.atomic import whole_file

_TIMEOUT = 60
_FIRST_PAUSE = 0.5  # seconds; it doubles with each retry


class AbsentError(InputError):
    """The server has no such file."""


def fetch(url: str, path: Path, retries: int) -> None:
    """Download `url` to `path`."""
    with whole_file(path) as partial:
        for attempt in range(retries + 1):
            time.sleep(attempt and _FIRST_PAUSE * 2 ** (attempt - 1))
            try:
                pooch.HTTPDownloader(timeout=_TIMEOUT, chunk_size=1 << 20)(url, str(partial), None)
            except requests.RequestException as error:
                status = None if error.response is None else error.response.status_code
                if status == HTTPStatus.NOT_FOUND:
                    raise AbsentError(f"The server has no {url}.") from None
                cause = f"status {status}" if status else type(error).__name__
                continue
            with partial.open("rb") as file:
                start = file.read(200).lstrip()
            if start and not start.startswith(b"<"):
                return
            cause = "a web page or nothing came instead of the file"
        raise InputError(
            f"{url} failed {retries + 1} times ({cause}). Check the connection and the address, and run the command "
            "again: finished files are kept."
        )
