"""The commands that process and examine the data of instruments."""
