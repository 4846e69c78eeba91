"""The commands that design missions."""
