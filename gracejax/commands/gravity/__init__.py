"""The commands that simulate, recover, combine and evaluate gravity fields."""
