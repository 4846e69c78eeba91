"""Web addresses as settings. What is secret in one goes to its server, and is neither shown nor stored."""

import re
from typing import Annotated

from pydantic import Field, PlainSerializer

# A password may hold any character, so it reaches to the last @ before the query.
_CREDENTIALS = re.compile(r"(?:^|(?<=://))(?![a-z]+://)(\S*)@(?![^/]*=)", re.IGNORECASE)


def credentials_in(address: str) -> str:
    """The `user:password` of an address; empty if it has none."""
    found = _CREDENTIALS.search(address)
    return found[1] if found else ""


def public(address: str) -> str:
    """The address without its user and password, and without its query, which may hold a token."""
    return _CREDENTIALS.sub("", address, 1).partition("?")[0]


Address = Annotated[str, Field(pattern=r"^https?://\S+$", repr=False), PlainSerializer(public)]
