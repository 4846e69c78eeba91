"""The formations that a pair of satellites can fly."""

from typing import Literal

Formation = Literal["inline", "pendulum", "cartwheel", "lisa", "trailing-cartwheel", "helix"]
FORMATION_HELP = "How the two satellites move about each other."
SWING_HELP = (
    "Share of the separation: the amplitude of a pendulum across track (0.448 if not given), the radial "
    "amplitude of a trailing cartwheel (0.2), or the radius of a helix (0.4)."
)
REPEAT_HELP = "Revolutions and nodal days of a repeat orbit, which then sets the altitude."
