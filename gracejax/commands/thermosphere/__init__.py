"""The commands that study the thermosphere."""
