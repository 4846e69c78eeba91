"""Gravity coefficients as unknowns."""

import dataclasses
from collections.abc import Sequence

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int

from gracejax.errors import InputError
from gracejax.estimation import Unknown, VarianceGroup
from gracejax.forces.force import Force, State
from gracejax.forces.static_gravity import StaticGravity
from gracejax.forces.varying_field import varying_field_acceleration
from gracejax.frames.environment import Series
from gracejax.gravity import GravityField, Numbering
from gracejax.runtime.tracing import as_values
from gracejax.signal import TimeBasis


class _Coefficients(Unknown):
    """Unknown coefficients, with the labels that stored normals have, as in `gravity:C(2,0)`."""

    numbering: Numbering = eqx.field(static=True, kw_only=True)

    def component_labels(self) -> list[str]:
        return [name.removeprefix("gravity") for name in self.numbering.names]


class Harmonics(Force):
    """The attraction of a `reference` field plus unknown coefficients from `min_degree` to `max_degree`.

    Without a reference it is that of the coefficients alone, to stand beside another field. `sigma` is their
    prior, for all or for each in the order of `gravity.Numbering`; it and the other arguments are those of an
    `Unknown`. All arcs share the coefficients, and their partials come from a table rather than from autodiff.
    """

    coefficients: Unknown | Float[Series, " coefficient"]
    """The unknown corrections to the fully normalized coefficients, or their values once they are known."""
    reference: GravityField
    """The field to which they are added. It also gives GM and the radius."""
    numbering: Numbering = eqx.field(static=True)
    """The degree and order of each coefficient."""

    def __init__(
        self,
        min_degree: int,
        max_degree: int,
        reference: GravityField | None = None,
        *,
        name: str = "gravity",
        sigma: Float[ArrayLike, "..."] | Sequence[float] = np.inf,
        basis: TimeBasis | None = None,
        variance: VarianceGroup | None = None,
    ) -> None:
        if reference is not None and not isinstance(reference, GravityField):
            raise InputError("The `reference` of Harmonics must be a GravityField.")
        self.numbering = Numbering(min_degree, max_degree)
        zero = np.zeros(self.numbering.size)
        self.coefficients = _Coefficients(
            name, zero, sigma, basis, variance=variance, numbering=self.numbering
        )
        reference = reference or GravityField(np.zeros((1, 1)), np.zeros((1, 1)))
        self.reference = dataclasses.replace(reference, c_sigma=None, s_sigma=None)

    @property
    def unknown(self) -> Unknown:
        """The coefficients as an `Unknown`."""
        assert isinstance(self.coefficients, Unknown)
        return self.coefficients

    @property
    def degrees(self) -> Int[np.ndarray, " parameter"]:
        """The degree of each estimated number."""
        return np.repeat(self.numbering.index[1], self.unknown.size // self.numbering.size)

    def up_to(self, degree: int) -> "Harmonics":
        """These harmonics with the same reference, but with unknowns up to that degree at most."""
        unknown, numbering = self.unknown, self.numbering
        sigma = unknown.prior_sigma.reshape(unknown.shape)[numbering.index[1] <= degree]
        degrees = numbering.min_degree, min(degree, numbering.max_degree)
        return Harmonics(
            *degrees,
            self.reference,
            name=unknown.name,
            sigma=sigma,
            basis=unknown.basis,
            variance=unknown.variance,
        )

    def acceleration(self, state: State) -> Float[Array, "epoch 3"]:
        return self._static().acceleration(state)

    def approximation(self) -> Force:
        return self._static().approximation()

    def central_term(self) -> float | None:
        return StaticGravity(self.reference).central_term()

    def _static(self) -> StaticGravity:
        values = self.coefficients.value if isinstance(self.coefficients, Unknown) else self.coefficients
        return StaticGravity(self.reference.plus(self.numbering.unpack(values)))

    def change(self, step: Float[Series, " parameter"], epoch: Float[ArrayLike, ""]) -> Force:
        """The force of these coefficients alone. Their time basis counts from the GPS second `epoch`."""
        gm, radius, basis = self.reference.gm, self.reference.radius, self.unknown.basis
        if basis is None:
            c, s = as_values(self.numbering.unpack(step))
            return StaticGravity(GravityField(c, s, gm, radius))
        return _Variation(self.numbering.unpack(step.reshape(self.unknown.shape).T), basis, epoch, gm, radius)

    def at(self, estimate: Float[Series, " parameter"], epoch: Float[ArrayLike, ""]) -> tuple[Force, ...]:
        """The reference plus these coefficients, as forces without unknowns."""
        if self.unknown.basis is None:
            return (StaticGravity(self.reference.plus(self.numbering.unpack(estimate))),)
        return StaticGravity(self.reference), self.change(estimate, epoch)


class _Variation(Force):
    """Patterns of coefficients, one for each function of a time basis."""

    patterns: Float[Series, "function 2 degree order"]
    basis: TimeBasis
    epoch: Float[ArrayLike, ""]
    gm: Float[ArrayLike, ""]
    radius: Float[ArrayLike, ""]

    def acceleration(self, state: State) -> Float[Array, "epoch 3"]:
        weights = self.basis(jnp.subtract(state.environment.start, self.epoch) + state.environment.offset)
        return varying_field_acceleration(self.patterns, weights, state, self.gm, self.radius)

    def approximation(self) -> None:
        return None
