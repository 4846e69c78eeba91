"""The results of an adjustment, by name."""

import warnings
from collections.abc import Sequence
from typing import Any

import equinox as eqx
import numpy as np
from jaxtyping import Float

from gracejax.arcs.arc_fit import ArcFit, Estimated, look_up, missing_unknown, over_batch
from gracejax.arcs.model import Model
from gracejax.arcs.reweighting import pooled_factors
from gracejax.errors import DataWarning, InputError, UndeterminedError
from gracejax.estimation import Status, diagnosis
from gracejax.estimation.block import Values
from gracejax.estimation.gauss_newton import Iteration
from gracejax.estimation.least_squares import REMEDY
from gracejax.estimation.unknown import Columns
from gracejax.gravity import GravityField
from gracejax.runtime.batches import item_of
from gracejax.runtime.tracing import array_module, as_values, is_traced

DIVERGENCE = (
    "The iteration diverges: an orbit moved by over 200 km, or a result is not finite. Check that the gravity "
    "field is a whole field of the Earth, and that the other forces and the starting values suit the data."
)
UNTOUCHED = "No observation depends on them. Check the force or sensor that holds them, or make them known."


class ShortPeriodSeries(eqx.Module):
    """The short-period gravity that was estimated with a field, as its departure from that field."""

    gps_time: Float[Values, "... arc knot"]
    """The knots of each arc, between which the coefficients are linear."""
    coefficients: Float[Values, "... arc knot 2 degree order"]
    """Stacked C and S at the knots."""
    sigma: Float[Values, "... degree"]
    """The standard deviation of one coefficient in the prior, for each degree from zero."""


class Adjustment(eqx.Module):
    """The result of `adjust`. `fit[name]` is the estimate of the unknown of that name."""

    arcs: list[ArcFit]
    """The results of each arc, in the order given."""
    model: Model
    """The forces on all satellites and the shared unknowns, at their estimates."""
    sigma: Float[Values, " parameter"]
    """The formal errors of all shared parameters, in the order of `model.columns`."""
    root: Float[Values, "parameter parameter"] | None
    """A matrix such that `root @ root.T` is their covariance, or None if the solver has not kept one."""
    prior_factors: dict[str, Any]
    """The estimated variance factors of the shared unknowns' priors, by group."""
    iteration: Iteration
    """How many steps the iteration took, and how it ended."""
    weakness: list[tuple[Columns, Float[Values, " _parameter"]]] = eqx.field(default_factory=list)
    """Sets of unknowns with a measure for each parameter, from which `check` names the undetermined ones.

    It is one or more for an undetermined parameter, and infinite for one that no observation touches.
    """
    traced_log_likelihood: Float[Values, ""] | None = None
    """The value of `log_likelihood`, or None from the streamed driver."""

    @property
    def log_likelihood(self) -> Float[Values, "..."]:
        """The log density of all measurements, in their own units, with every unknown integrated out.

        It holds for the stated noise and priors times the variance factors and outlier weights of this result.
        With `iterations=1` none of those are estimated. An unknown without a prior has the density one in its
        unit, which makes this the restricted likelihood. Nonlinear models count as linear about the last step.
        """
        if self.traced_log_likelihood is None:
            raise InputError('The streamed driver gives no likelihood. Call `adjust` with driver="traced".')
        return self.traced_log_likelihood

    @property
    def status(self) -> Any:
        """How the iteration ended, as a `Status`. Check it under `jit` or `vmap`, where a failure cannot raise."""
        status = self.iteration.status
        return status if is_traced(status) or np.ndim(status) else Status(int(status))  # type: ignore[arg-type]

    @property
    def converged(self) -> Any:
        """Whether the iteration ended because the weights had settled and the estimates had stopped moving."""
        return self.status == int(Status.CONVERGED)

    @property
    def iterations(self) -> Any:
        """How many Gauss-Newton steps were taken."""
        return self.iteration.count

    @property
    def names(self) -> list[str]:
        """The names of all unknowns, with the shared ones first."""
        every = [self.model.columns, *(arc.columns for arc in self.arcs)]
        return list(dict.fromkeys(name for columns in every for name in columns.slices))

    def __contains__(self, name: str) -> bool:
        return name in self.names

    @over_batch
    def __getitem__(self, name: str) -> Estimated:
        if name in self.model.columns.slices:
            return look_up(self.model.columns, name, self.model.estimate, self.sigma, self.root)
        if not (found := [arc[name] for arc in self.arcs if name in arc]):
            raise missing_unknown(name, self.names)
        if len({part.value.shape for part in found}) > 1:
            raise InputError(f"The arcs differ in the shape of {name}. Take it from each of `arcs`.")
        arrays, roots = array_module(found), [part.root for part in found if part.root is not None]
        width = max((root.shape[1] for root in roots), default=0)
        return Estimated(
            arrays.stack([part.value for part in found]),
            arrays.stack([part.sigma for part in found]),
            arrays.stack([arrays.pad(r, ((0, 0), (0, width - r.shape[1]))) for r in roots])
            if roots
            else None,
        )

    @over_batch
    def covariance(self, first: str, second: str) -> Float[Values, "... _first _second"]:
        """The covariance between the flattened values of the two shared unknowns with these names."""
        for name in (first, second):
            if name not in self.model.columns.slices:
                raise InputError(
                    f"{name!r} is no shared unknown. Choose from: {', '.join(self.model.columns.slices)}."
                )
        one, other = self[first], self[second]
        return one.covariance if one.root is None or other.root is None else one.root @ other.root.T

    @over_batch
    def field(self, name: str = "gravity") -> GravityField:
        """The reference of the `Harmonics` of that name plus their estimate, with its sigmas."""
        static = {force.unknown.name: force for force in self.model.harmonics if force.unknown.basis is None}
        if name not in static:
            raise InputError(
                f"There are no Harmonics {name!r} without a time basis. Take `fit[name]` for any others."
            )
        force, found = static[name], self[name]
        return force.reference.plus(force.numbering.unpack(found.value)).with_sigmas(
            force.numbering.unpack(found.sigma)
        )

    @property
    @over_batch
    def short_period(self) -> ShortPeriodSeries:
        """The estimate of the `ShortPeriodGravity` among the forces."""
        if (prior := self.model.short_period) is None:
            raise InputError(
                "No short-period gravity was estimated. Add forces.ShortPeriodGravity to the forces."
            )
        arrays = array_module(self.arcs, prior)
        factors = arrays.stack([arc.state.short_period.reshape(prior.sigma.shape) for arc in self.arcs])
        sigma = arrays.sqrt(arrays.mean(prior.sigma**2 @ prior.basis.weights.T**2, axis=1))
        return ShortPeriodSeries(
            arrays.stack([arc.start + prior.basis.knots for arc in self.arcs]),
            prior.numbering.unpack(prior.basis.weights @ factors.mT),
            as_values(prior.numbering.unpack(sigma)[0, :, 0]),
        )

    @property
    def residuals(self) -> dict[str, list[Values]]:
        """For each measurement, a list of its `ArcFit.residuals` in the arcs that have it."""
        return _by_key([arc.residuals for arc in self.arcs])

    @property
    def times(self) -> dict[str, list[Values]]:
        """For each measurement, the seconds from each arc's start to its `residuals`."""
        return _by_key([arc.times for arc in self.arcs])

    @property
    @over_batch
    def variance_factors(self) -> dict[str, Any]:
        """Estimated over stated variance for each group, pooled over the arcs by their redundancies.

        A group without redundancy is left out; if the result is traced, its factor is zero.
        """
        names, states = (
            [name for arc in self.arcs for name in arc.group_names],
            [arc.state for arc in self.arcs],
        )
        join = array_module(states).concatenate
        pooled = pooled_factors(
            names, join([s.variance for s in states]), join([s.redundancy for s in states])
        )
        factors = {name: factor for name, factor in pooled.items() if name != "prior"} | self.prior_factors
        return factors if is_traced(factors) else {name: float(f) for name, f in factors.items() if f > 0}

    def check(self) -> "Adjustment":
        """Raise the error that `status` stands for, or warn if the iterations ran out. Call this outside `jit`."""
        if self.sigma.ndim > 1:
            for index in range(len(self.sigma)):
                item_of(self, index).check()
            return self
        if self.status == Status.UNDETERMINED:
            labels = [label for columns, _ in self.weakness for label in columns.labels()]
            found = diagnosis.undetermined(np.concatenate([part for _, part in self.weakness]), labels)
            raise UndeterminedError(list(dict.fromkeys(found)), REMEDY)
        if self.status == Status.DIVERGED:
            raise InputError(DIVERGENCE)
        if self.status == Status.EXHAUSTED and self.iterations > 1:
            message = (
                f"The solution has not converged in {self.iterations} iterations. Allow more iterations."
            )
            warnings.warn(message, DataWarning, stacklevel=3)
        return self


def _by_key(by_arc: Sequence[dict[str, Values]]) -> dict[str, list[Values]]:
    keys = dict.fromkeys(key for own in by_arc for key in own)
    return {key: [own[key] for own in by_arc if key in own] for key in keys}


def touched_by_name(columns: Columns, touched: Values) -> dict[str, Any]:
    """Whether any observation depends on each unknown that is not optional, by name.

    `touched` says the same of each parameter of `columns`.
    """
    parts = columns.split(touched)
    return {unknown.name: parts[unknown.name].any() for unknown in columns.unknowns if not unknown.optional}
