"""The equations of short arcs, whose end points take the place of an initial state."""
