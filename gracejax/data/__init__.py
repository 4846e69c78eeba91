"""Bundled tables and constants; README.md in this folder credits their producers."""

__all__: list[str] = []
