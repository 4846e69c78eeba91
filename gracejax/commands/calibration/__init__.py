"""The commands that calibrate instruments."""
