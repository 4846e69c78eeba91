"""The commands that fetch, describe and tabulate files."""
