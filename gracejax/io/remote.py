"""Files from a data center, whole or not at all. No message names the password or the token in an address."""

import gzip
import zlib
from http import HTTPStatus
from pathlib import Path
from urllib.parse import unquote

import requests
import tenacity
import urllib3
from requests.auth import HTTPBasicAuth

from gracejax.errors import InputError
from gracejax.io.atomic import whole_file
from gracejax.settings.addresses import credentials_in, public

_TIMEOUT = 60
_FIRST_PAUSE = 0.5  # seconds; it doubles with each retry
_LONGEST_PAUSE = 600.0  # seconds that a server may ask for
_CHUNK = 1 << 20


class AbsentError(InputError):
    """The server has no such file."""


class UnavailableError(InputError):
    """The server does not answer, or does not send the whole file."""


class _Failure(Exception):
    """A transfer that may succeed when it is tried again, after at least `pause` seconds."""

    def __init__(self, cause: str, pause: float = 0.0) -> None:
        super().__init__(cause)
        self.pause = pause


def fetch(url: str, path: Path, retries: int) -> None:
    """Download `url` to `path`."""
    growing = tenacity.wait_exponential(_FIRST_PAUSE)

    def pause(attempt: tenacity.RetryCallState) -> float:
        return max(growing(attempt), attempt.outcome.exception().pause)  # type: ignore[union-attr]

    retrying = tenacity.Retrying(
        stop=tenacity.stop_after_attempt(retries + 1),
        wait=pause,
        retry=tenacity.retry_if_exception_type(_Failure),
        reraise=True,
    )
    with whole_file(path) as partial:
        try:
            retrying(_transfer, url, partial, path.name)
        except _Failure as failure:
            raise UnavailableError(
                f"{public(url)} failed {retries + 1} times ({failure}). Check the connection and the address, and run "
                "the command again: finished files are kept."
            ) from None


def _transfer(url: str, partial: Path, name: str) -> None:
    user, _, password = (credentials := credentials_in(url)).partition(":")
    login = HTTPBasicAuth(unquote(user).encode(), unquote(password).encode()) if credentials else None
    try:
        with requests.get(
            url.replace(f"{credentials}@", "", 1), auth=login, stream=True, timeout=_TIMEOUT
        ) as answer:
            _check_status(answer, public(url))
            with partial.open("wb") as file:
                file.writelines(answer.iter_content(_CHUNK))
            is_counted = "Content-Length" in answer.headers or answer.raw.chunked
    except (requests.RequestException, urllib3.exceptions.HTTPError) as error:
        raise _Failure(type(error).__name__) from None
    if fault := fault_of(partial, name, is_counted):
        raise _Failure(fault)


def _check_status(answer: requests.Response, address: str) -> None:
    status = answer.status_code
    if status in (HTTPStatus.NOT_FOUND, HTTPStatus.GONE):
        raise AbsentError(f"The server has no {address}.")
    if status == HTTPStatus.FORBIDDEN:  # a server that hides its folders says so of a file that it lacks
        raise AbsentError(f"The server has no {address}, or forbids it (status 403).")
    if status == HTTPStatus.UNAUTHORIZED:
        raise InputError(
            f"{address} asks for a login (status 401). Give the right user and password, in the address or in ~/.netrc."
        )
    if status != HTTPStatus.OK:
        try:
            pause = urllib3.Retry().parse_retry_after(answer.headers.get("Retry-After", "0"))
        except urllib3.exceptions.InvalidHeader:
            pause = 0.0
        if pause > _LONGEST_PAUSE:
            raise UnavailableError(
                f"{address} asks to wait for {pause / 60:.0f} minutes (status {status}). Run the command again then: "
                "finished files are kept."
            )
        raise _Failure(f"status {status}", pause)


def fault_of(path: Path, name: str, is_counted: bool = True) -> str | None:
    """Why the file is not the whole of the one called `name`, if it is not.

    Unless the transfer `is_counted`, which shows a cut by itself, text must end with a line break.
    """
    with path.open("rb") as file:
        start = file.read(512)
        if not start.strip() or start.lstrip().startswith(b"<"):
            return "a web page or nothing came instead of the file"
        if not start.startswith(b"\x1f\x8b"):  # a server may have unpacked it on the way
            if name.endswith((".tgz", ".tar.gz")) and start[257:262] != b"ustar":
                return "what came is no archive"
            file.seek(-1, 2)
            return None if is_counted or file.read(1) == b"\n" else "the file is cut short"
    try:
        with gzip.open(path) as stream:
            while stream.read(_CHUNK):
                pass
    except (OSError, EOFError, zlib.error):
        return "the archive is cut short or damaged"
    return None
