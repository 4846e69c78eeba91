"""The command line, built from the declarations in `gracejax.settings`."""

from gracejax.cli.application import main

__all__ = ["main"]
