"""A short way to write a force on one satellite whose only unknown is a series in time."""

import abc
import dataclasses
from typing import ClassVar

import equinox as eqx
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from gracejax.estimation import Unknown, VarianceGroup
from gracejax.forces.force import Perturbation, State
from gracejax.runtime.tracing import as_values
from gracejax.signal import TimeBasis

ACCELEROMETER = VarianceGroup("accelerometer")


class ArcParameter(eqx.Module):
    """A short form for a force on one satellite whose only unknown is a series in time.

    Subclass this, name the `components` and write `acceleration`. Each satellite and arc has its own coefficients.
    They start from zero, which is also the mean of their prior. Unlike a force, it is always evaluated at all
    epochs of its arc, so it may hold a value for each.
    """

    name: str = eqx.field(static=True)
    """The parameter's name. Its unknown is called `SATELLITE:NAME` in the results."""
    basis: TimeBasis
    """The functions of the time since the arc's start in which each component is expanded."""
    sigma: Float[ArrayLike, "..."]
    """The prior sigma of the coefficients. It broadcasts to (component, function), and may be infinite."""
    is_instrument_noise: ClassVar[bool] = False
    """Whether VCE scales the prior, as the noise of that satellite's accelerometer."""

    @property
    @abc.abstractmethod
    def components(self) -> tuple[str, ...]:
        """The names of the components, such as x, y and z."""

    @abc.abstractmethod
    def acceleration(self, value: Float[Array, "epoch component"], state: State) -> Float[Array, "epoch 3"]:
        """Inertial acceleration (m/s^2) for the components' values at each epoch; it may be nonlinear."""

    @property
    def is_band_limited(self) -> bool:
        """Whether its effect on the range rate lies below 10 mHz, which makes its elimination cheaper."""
        return False

    @property
    def variance_group(self) -> VarianceGroup | None:
        """The group whose factor scales the prior, if any."""
        return ACCELEROMETER if self.is_instrument_noise else None

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of components and of basis functions."""
        return len(self.components), self.basis.size

    def labels(self) -> list[str]:
        """A label for each coefficient, of the form `name.component:basis[function]`."""
        return self.unknown(self.name).labels()

    def unknown(self, name: str) -> Unknown:
        """The parameter's coefficients as an `Unknown` of that name."""
        group = self.variance_group
        if group is not None and self.is_instrument_noise:
            group = dataclasses.replace(group, owner=name.rpartition(":")[0])
        return Unknown(
            name,
            np.zeros(len(self.components)),
            as_values(self.sigma) * np.ones(self.shape),
            self.basis,
            per_arc=True,
            variance=group,
            components=tuple(self.components),
            smooth=bool(self.is_band_limited),
            optional=True,
        )


class ParameterForce(Perturbation):
    """The force of an `ArcParameter`."""

    parameter: ArcParameter
    value: Unknown | Float[Array, "epoch component"]

    def acceleration(self, state: State) -> Float[Array, "epoch 3"]:
        assert not isinstance(self.value, Unknown)
        return self.parameter.acceleration(self.value, state)
