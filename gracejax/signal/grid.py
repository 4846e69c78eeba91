"""The evenly spaced epochs of an arc."""

import dataclasses
from dataclasses import dataclass

import numpy as np
from jaxtyping import Float

from gracejax.data.constants import DAY


@dataclass(frozen=True)
class Grid:
    """Epochs at even steps through an arc, both ends included. Arcs with equal grids share their compiled programs."""

    step: int
    """The seconds from one epoch to the next."""
    steps: int
    """How many steps the arc has."""
    segment: int
    """The steps in each of the segments within which noise is decorrelated."""
    margin: int
    """The steps by which the partials reach beyond either end."""

    def with_steps(self, steps: int) -> "Grid":
        """This grid for an arc of another length."""
        return dataclasses.replace(self, steps=steps)

    @property
    def duration(self) -> int:
        """The length of the arc in seconds."""
        return self.steps * self.step

    @property
    def epochs(self) -> int:
        """How many epochs the arc has."""
        return self.steps + 1

    @property
    def segments(self) -> int:
        """How many segments the arc has."""
        return self.steps // self.segment

    @property
    def time(self) -> Float[np.ndarray, " epoch"]:
        """The seconds from the start to each epoch."""
        return np.arange(self.steps + 1.0) * self.step

    @property
    def extended_time(self) -> Float[np.ndarray, " extended"]:
        """The same, with the epochs of both margins."""
        return np.arange(-self.margin, self.steps + self.margin + 1.0) * self.step

    @property
    def inside(self) -> slice:
        """The arc's epochs among the extended ones."""
        return slice(self.margin, -self.margin)

    def readings(self, stride: int) -> slice:
        """Every `stride`-th epoch among the extended ones, without the arc's end, which belongs to the next arc."""
        return slice(self.margin, self.margin + self.steps, stride)


DAILY = Grid(step=5, steps=DAY // 5, segment=2160, margin=192)
"""The grid of a day of Level-1B data, in segments of 3 h. Its margin is 32 of the partials' longest strides."""
