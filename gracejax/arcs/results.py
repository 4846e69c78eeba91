"""The results of an adjustment, by name."""

import dataclasses
import functools
import warnings
from collections.abc import Callable, Sequence
from typing import Any, TypeVar, cast

import equinox as eqx
import numpy as np
import scipy.linalg
from jaxtyping import Bool, Float

from gracejax.arcs.arc import Arc
from gracejax.arcs.layout import ArcState, Layout, state_name
from gracejax.arcs.model import Model
from gracejax.arcs.reweighting import pooled_factors
from gracejax.errors import DataWarning, InputError, UndeterminedError
from gracejax.estimation import Status, Unknown, diagnosis
from gracejax.estimation.block import Values
from gracejax.estimation.gauss_newton import Iteration
from gracejax.estimation.least_squares import REMEDY
from gracejax.estimation.unknown import Columns
from gracejax.gravity import GravityField
from gracejax.runtime.batches import item_of
from gracejax.runtime.tracing import array_module, as_values, is_traced
from gracejax.signal.grid import Grid

DIVERGENCE = (
    "The iteration diverges: an orbit moved by over 200 km, or a result is not finite. Check that the gravity "
    "field is a whole field of the Earth, and that the other forces and the starting values suit the data."
)
UNTOUCHED = "No observation depends on them. Check the force or sensor that holds them, or make them known."


Method = TypeVar("Method", bound=Callable[..., Any])


def _over_batch(method: Method) -> Method:
    """Let a method work on a result that `vmap` returned, by mapping it over the result's leading axes."""

    @functools.wraps(method)
    def mapped(result: Any, *arguments: Any, **keywords: Any) -> Any:
        if result.sigma.ndim == 1:
            return method(result, *arguments, **keywords)
        return eqx.filter_vmap(lambda member: mapped(member, *arguments, **keywords))(result)

    return cast(Method, mapped)


class Estimated(eqx.Module):
    """The estimate of one unknown.

    With a time basis these are the coefficients of its change from the a priori value, with the functions along
    the last axis. From an `Adjustment`, an unknown of each arc has a leading axis over the arcs that have it.
    """

    value: Float[Values, "..."]
    """The estimate, in the unit and the shape of the unknown."""
    sigma: Float[Values, "..."]
    """The formal error of each element of `value`."""
    root: Float[Values, "... coefficient _column"] | None
    """A matrix such that `root @ root.T` is the covariance, or None if the solver has not kept one."""

    @property
    def covariance(self) -> Float[Values, "... coefficient coefficient"]:
        """The covariance matrix of the flattened `value`."""
        if self.root is None:
            raise InputError('The iterative solver gives no covariance. Use solver="normals".')
        return self.root @ self.root.mT


def _estimated(unknown: Unknown, change: Values, sigma: Values, root: Values | None) -> Estimated:
    value = change.reshape(unknown.shape) + (unknown.value if unknown.basis is None else 0)
    return Estimated(value[...], sigma.reshape(unknown.shape), root)


def _look_up(columns: Columns, name: str, change: Values, sigma: Values, root: Values | None) -> Estimated:
    part, unknown = columns.slices[name], next(u for u in columns.unknowns if u.name == name)
    return _estimated(unknown, change[part], sigma[part], None if root is None else root[part])


def missing_unknown(name: str, known: Sequence[str]) -> InputError:
    return InputError(f"There is no unknown {name!r}. Choose from: {', '.join(known)}.")


class ArcFit(eqx.Module):
    """The results of one arc. `fit[name]` is the estimate of one of its own unknowns."""

    start: Any
    """The GPS second at which the arc starts."""
    gridded_residuals: dict[str, Float[Values, "..."]]
    """The `residuals` at all epochs of their `Measurement`, with zeros where there is no reading."""
    gridded_weights: dict[str, Float[Values, " _epoch"]]
    """The `weights` at the same epochs. They are zero where there is no reading."""
    has_reading: dict[str, Bool[Values, " _epoch"]]
    """Whether each of those epochs has a reading."""
    own_times: dict[str, Float[Values, " _epoch"]]
    """The seconds to those epochs, where they are not evenly spaced on the arc's grid."""
    variance: dict[str, Float[Values, " _segment"]]
    """The variance factors of each measurement, and of each group of priors."""
    redundancy: dict[str, Float[Values, " _segment"]]
    """The degrees of freedom from which each of those variance factors was estimated."""
    columns: Columns
    """The arc's own unknowns, in the order of `change`, `sigma` and `root`."""
    change: Float[Values, " own"]
    """The estimates of the arc's own unknowns less their a priori values. An initial state is given whole."""
    sigma: Float[Values, " own"]
    """The formal errors of the arc's own unknowns."""
    root: Float[Values, "own _column"] | None
    """A matrix such that `root @ root.T` is the covariance of the arc's own unknowns, if it was kept."""
    state: ArcState
    """The orbits, parameters and weights from which a further iteration would start."""
    satellites: tuple[str, ...] = eqx.field(static=True)
    """The names of the arc's satellites."""
    grid: Grid = eqx.field(static=True)
    """The epochs of the fitted orbits."""
    group_names: tuple[str, ...] = eqx.field(static=True)
    """The name of the variance group of each factor in `state`."""

    @classmethod
    def of(
        cls,
        arc: Arc,
        state: ArcState,
        layout: Layout,
        residuals: Sequence[Values],
        root: Float[Values, "own _column"],
        further: Sequence[tuple[Unknown, np.ndarray]] = (),
    ) -> "ArcFit":
        """The results of an arc in its final `state`, where `root @ root.T` is the covariance of its own unknowns.

        `further` are unknowns that the layout does not hold, each at its estimate and with its sigmas.
        """
        arrays, orbits = array_module(state, root), dict(zip(arc.names, state.orbits, strict=True))
        parts = layout.own.split(state.own)
        parts |= {
            state_name(name): as_values(orbit)[0]
            for name, orbit in orbits.items()
            if state_name(name) in parts
        }
        if further:
            root = scipy.linalg.block_diag(root, *(np.diag(sigma.ravel()) for _, sigma in further))
        shaped = [r.reshape(m.values.shape) for r, m in zip(residuals, arc.measurements, strict=True)]
        return cls(
            start=arc.start,
            gridded_residuals=dict(zip(arc.keys, shaped, strict=True)),
            gridded_weights=dict(zip(arc.keys, state.weights, strict=True)),
            has_reading=arc.has_reading,
            own_times={
                k: m.time for k, m in zip(arc.keys, arc.measurements, strict=True) if m.time is not None
            },
            variance={key: state.variance[part] for key, part in layout.slices.items()},
            redundancy={key: state.redundancy[part] for key, part in layout.slices.items()},
            columns=Columns((*layout.own.unknowns, *(unknown for unknown, _ in further))),
            change=arrays.concatenate([*parts.values(), np.zeros(len(root) - layout.own.size)]),
            sigma=arrays.sqrt((root**2).sum(axis=1)),
            root=root,
            state=dataclasses.replace(state, perturbations=(None,) * len(orbits)),
            satellites=arc.names,
            grid=arc.grid,
            group_names=tuple(layout.names),
        )

    def _at_readings(self, gridded: dict[str, Values]) -> dict[str, Values]:
        """The values at the epochs that have readings; at all epochs if those are traced, as no shape may be."""
        found = dict(gridded)
        for key, has_reading in self.has_reading.items():
            if is_traced(has_reading):
                continue
            members = np.reshape(has_reading, (-1, has_reading.shape[-1]))
            if (members != members[0]).any():
                raise InputError(
                    f"The members of the batch differ in the epochs of {key}. Take `gridded_residuals`."
                )
            found[key] = gridded[key][(slice(None),) * (has_reading.ndim - 1) + (np.flatnonzero(members[0]),)]
        return found

    @property
    def residuals(self) -> dict[str, Values]:
        """Observed less computed for each reading, in its sensor's unit, by measurement such as `range_rate:C-D`."""
        return self._at_readings(self.gridded_residuals)

    @property
    def weights(self) -> dict[str, Values]:
        """The weight of each of the `residuals`. It is below the stated weight for an outlier."""
        return self._at_readings(self.gridded_weights)

    @property
    def times(self) -> dict[str, Values]:
        """The seconds from the arc's start to each of the `residuals`."""
        duration = self.grid.duration
        return self._at_readings(
            {
                key: np.broadcast_to(np.linspace(0, duration, known.shape[-1], endpoint=False), known.shape)
                for key, known in self.has_reading.items()
            }
            | self.own_times
        )

    @property
    def orbits(self) -> dict[str, Float[Values, "... epoch 6"]]:
        """The fitted inertial position (m) and velocity (m/s) every 5 s, by satellite."""
        return dict(zip(self.satellites, self.state.orbits, strict=True))

    def __contains__(self, name: str) -> bool:
        return name in self.columns.slices

    @_over_batch
    def __getitem__(self, name: str) -> Estimated:
        if name not in self:
            raise missing_unknown(name, list(self.columns.slices))
        return _look_up(self.columns, name, self.change, self.sigma, self.root)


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

    @_over_batch
    def __getitem__(self, name: str) -> Estimated:
        if name in self.model.columns.slices:
            return _look_up(self.model.columns, name, self.model.estimate, self.sigma, self.root)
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

    @_over_batch
    def covariance(self, first: str, second: str) -> Float[Values, "... _first _second"]:
        """The covariance between the flattened values of the two shared unknowns with these names."""
        for name in (first, second):
            if name not in self.model.columns.slices:
                raise InputError(
                    f"{name!r} is no shared unknown. Choose from: {', '.join(self.model.columns.slices)}."
                )
        one, other = self[first], self[second]
        return one.covariance if one.root is None or other.root is None else one.root @ other.root.T

    @_over_batch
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
    @_over_batch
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
    @_over_batch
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
