"""The results of one arc, and the estimate of one unknown."""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import Any, TypeVar, cast

import equinox as eqx
import numpy as np
import scipy.linalg
from jaxtyping import Bool, Float

from gracejax.arcs.arc import Arc
from gracejax.arcs.layout import ArcState, Layout, state_name
from gracejax.errors import InputError
from gracejax.estimation import Unknown
from gracejax.estimation.block import Values
from gracejax.estimation.unknown import Columns
from gracejax.runtime.tracing import array_module, as_values, is_traced
from gracejax.signal.grid import Grid

Method = TypeVar("Method", bound=Callable[..., Any])


def over_batch(method: Method) -> Method:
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


def look_up(columns: Columns, name: str, change: Values, sigma: Values, root: Values | None) -> Estimated:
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

    @over_batch
    def __getitem__(self, name: str) -> Estimated:
        if name not in self:
            raise missing_unknown(name, list(self.columns.slices))
        return look_up(self.columns, name, self.change, self.sigma, self.root)
