"""Forces that hold a value for each epoch of an arc's grid, such as an attitude or an accelerometer's readings."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from jaxtyping import Array, ArrayLike, Float

from gracejax.estimation import Unknown, VarianceGroup
from gracejax.forces.force import Perturbation, State
from gracejax.frames.environment import Series
from gracejax.runtime.tracing import as_values
from gracejax.signal import TimeBasis


class GriddedForce(Perturbation):
    """A force on one satellite that is always evaluated at all epochs of its arc, and is linear in `series`."""

    series: Any
    """An `Unknown` with a time basis. `acceleration` finds its values here, with the shape (epoch, component)."""


def series_unknown(
    name: str,
    components: Sequence[str],
    basis: TimeBasis,
    sigma: Float[ArrayLike, "..."],
    variance: VarianceGroup | None = None,
    smooth: bool = False,
) -> Unknown:
    """An arc's own series about zero, which keeps its prior where no observation touches it.

    `sigma` broadcasts to (component, function).
    """
    return Unknown(
        name,
        np.zeros(len(components)),
        as_values(sigma) * np.ones((len(components), basis.size)),
        basis,
        per_arc=True,
        variance=variance,
        components=tuple(components),
        smooth=smooth,
        optional=True,
    )


class ScaledAccelerations(GriddedForce):
    """Given accelerations, each of which is multiplied by one component of the series."""

    accelerations: Float[Series, "epoch component 3"]
    nominal: Float[Series, "..."] | float = 0.0
    """A value that is added to the series, so that the prior lies about it."""

    @classmethod
    def of(
        cls,
        name: str,
        basis: TimeBasis,
        sigma: Float[ArrayLike, "..."],
        accelerations: Float[Series, "epoch component 3"],
        variance: VarianceGroup | None = None,
        nominal: Float[Series, "..."] | float = 0.0,
    ) -> "ScaledAccelerations":
        """The force whose unknown has this name, and numbered components."""
        components = [str(number) for number in range(accelerations.shape[1])]
        return cls(series_unknown(name, components, basis, sigma, variance), accelerations, nominal)

    def acceleration(self, state: State) -> Float[Array, "epoch 3"]:
        return ((self.series + self.nominal)[..., None] * self.accelerations).sum(axis=1)
