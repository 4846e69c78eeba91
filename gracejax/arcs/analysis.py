"""Covariance analysis: what arcs, sensors and unknowns would give, whatever the readings are.

An arc's whitened design has the columns `A` of the shared unknowns, and `L = Q R` of its own. With `E = A - Q Q' A`
and `G = R^-1 Q' A`, the shared ones have the covariance `C = (sum E' E + P)^-1`, and the own ones follow them by `-G`.
"""

import dataclasses
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import equinox as eqx
import numpy as np
import scipy.linalg
from jaxtyping import Bool, Float

from gracejax.arcs.arc import Arc
from gracejax.arcs.layout import ArcState, Layout, shared_unknowns
from gracejax.arcs.model import Model
from gracejax.arcs.results import Adjustment, missing_unknown
from gracejax.arcs.variational.equations import Variational
from gracejax.arcs.variational.short_period import ShortPeriodAsColumns
from gracejax.errors import InputError, UndeterminedError
from gracejax.estimation import Block, diagnosis
from gracejax.estimation.covariance import Covariance
from gracejax.estimation.least_squares import REMEDY
from gracejax.estimation.tiles import TiledSum
from gracejax.estimation.unknown import Columns
from gracejax.forces import Force
from gracejax.forces.force import check_forces
from gracejax.frames import gps_seconds
from gracejax.frames.time import EpochLike
from gracejax.runtime.cache import SharedResults
from gracejax.runtime.tracing import is_traced

_PRIOR = "prior"
_Matrix = Float[np.ndarray, "_row _column"]


class _Split(NamedTuple):
    """Unknowns of which some are only considered. Columns beyond them are always estimated."""

    columns: Columns
    is_estimated: Bool[np.ndarray, " parameter"]

    @classmethod
    def of(cls, columns: Columns, consider: Sequence[str], further: int = 0) -> "_Split":
        flags = columns.each([unknown.name not in consider for unknown in columns.unknowns])
        return cls(columns, np.r_[flags, np.ones(further)].astype(bool))

    def parted(self, design: _Matrix) -> tuple[_Matrix, _Matrix]:
        """The columns that are estimated, and the others times their prior sigmas."""
        sigma = 1 / self.columns.prior_scale[~self.is_estimated[: self.columns.size]]
        return design[:, self.is_estimated], design[:, ~self.is_estimated] * sigma

    def rows(self, name: str) -> np.ndarray:
        """Where an unknown stands among the estimated parameters."""
        return (np.cumsum(self.is_estimated) - 1)[self.columns.slices[name]]

    def labels(self) -> list[str]:
        return [label for label, kept in zip(self.columns.labels(), self.is_estimated, strict=False) if kept]


class _Arc(NamedTuple):
    """What is kept of one arc."""

    own: _Split
    inverse: _Matrix
    """`R^-1`."""
    coupling: _Matrix
    """`G`, then the same for the shared and for the own consider parameters."""
    considered: _Matrix
    """`E'` times the columns of its own consider parameters."""
    direct: dict[str, Float[np.ndarray, " own"]]
    """The diagonal of `R^-1 Q' L`, over the rows of each technique."""
    crossed: dict[str, _Matrix]
    """`E' L`, over the same rows."""


@dataclasses.dataclass(frozen=True)
class Analysis:
    """The formal errors that `analyze` finds. Each method takes the names of unknowns, shared or of each arc.

    As in an `Adjustment`, an unknown of each arc has a leading axis over the arcs that have it. Matrices run over the
    flattened values. Errors include those of the consider parameters, unless `consider` is false.
    """

    _shared: _Split
    _root: _Matrix
    _considered: _Matrix
    """The errors of the shared parameters from one sigma of each shared consider parameter."""
    _resolved: dict[str, Float[np.ndarray, " parameter"]]
    _arcs: list[_Arc]
    _consider: tuple[str, ...]

    @property
    def names(self) -> list[str]:
        """The names of the estimated unknowns, with the shared ones first."""
        splits = [self._shared, *(arc.own for arc in self._arcs)]
        every = dict.fromkeys(name for split in splits for name in split.columns.slices)
        return [name for name in every if name not in self._consider]

    def sigma(self, name: str, consider: bool = True) -> Float[np.ndarray, "..."]:
        """The formal error of each element of an unknown."""
        return self._shaped(name, np.linalg.norm(self._errors(name, consider), axis=1))

    def covariance(self, first: str, second: str, consider: bool = True) -> _Matrix:
        """The covariance between any two unknowns, or of one with itself."""
        return self._errors(first, consider) @ self._errors(second, consider).T

    def correlation(self, first: str, second: str, consider: bool = True) -> _Matrix:
        """The correlations between any two unknowns, or of one with itself."""
        sigmas = (self.sigma(name, consider).ravel() for name in (first, second))
        return self.covariance(first, second, consider) / np.outer(*sigmas)

    def contribution(self, name: str) -> dict[str, Float[np.ndarray, "..."]]:
        """The share of each technique in each element of an unknown, by the name of its variance group.

        That is the diagonal of the covariance times the technique's normal matrix. With that of the unknown's own
        `prior`, the shares add up to one.
        """
        holders = self._holders(name)
        if not holders:
            shares = {group: each[self._shared.rows(name)] for group, each in self._resolved.items()}
        else:
            shares = {
                group: np.concatenate([self._own_share(arc, group, name) for arc in holders])
                for group in self._resolved
            }
        shares[_PRIOR] = 1 - np.sum(list(shares.values()), axis=0)
        return {group: self._shaped(name, share) for group, share in shares.items()}

    def resolution(self, name: str) -> Float[np.ndarray, "..."]:
        """The diagonal of the resolution matrix: how much of each element the data determine, and not its prior."""
        return 1 - self.contribution(name)[_PRIOR]

    def _holders(self, name: str) -> list[_Arc]:
        """The arcs that have this unknown as their own."""
        if name in self._consider:
            raise InputError(f"{name} is only considered, so its error is its prior sigma. Ask for another.")
        if name not in self.names:
            raise missing_unknown(name, self.names)
        return [arc for arc in self._arcs if name in arc.own.columns.slices]

    def _shaped(self, name: str, values: np.ndarray) -> np.ndarray:
        splits = [arc.own for arc in self._holders(name)]
        shapes = {
            u.shape for each in splits or [self._shared] for u in each.columns.unknowns if u.name == name
        }
        if len(shapes) > 1:
            raise InputError(f"The arcs differ in the shape of {name}. Give it another name in each.")
        return values.reshape((len(splits),) * bool(splits) + shapes.pop())

    def _own_share(self, arc: _Arc, group: str, name: str) -> Float[np.ndarray, " coefficient"]:
        rows = arc.own.rows(name)
        if group not in arc.direct:
            return np.zeros(len(rows))
        through_shared = arc.coupling[rows, : len(self._root)] @ self._root
        return arc.direct[group][rows] - np.sum(
            through_shared * (arc.crossed[group][:, rows].T @ self._root), axis=1
        )

    def _errors(self, name: str, consider: bool) -> _Matrix:
        """The errors of an unknown's elements from each independent source of unit variance."""
        if holders := self._holders(name):
            parts = [
                self._sources(-a.coupling[a.own.rows(name)], a, a.own.rows(name), consider) for a in holders
            ]
            return np.concatenate(parts)
        rows = self._shared.rows(name)
        picking = (rows[:, None] == np.arange(len(self._root))).astype(float)
        return self._sources(picking, None, rows, consider)

    def _sources(self, coupling: _Matrix, own: _Arc | None, rows: np.ndarray, consider: bool) -> _Matrix:
        """The same for the `rows` of one arc's `own` parameters or of the shared ones, which these follow so."""
        size, count = self._considered.shape
        following, of_shared, of_own = np.split(coupling, [size, size + count], axis=1)
        noise = following @ self._root
        sources = [noise]
        sources += [
            arc.inverse[rows] if arc is own else np.zeros((len(rows), len(arc.inverse))) for arc in self._arcs
        ]
        if consider:
            sources.append(following @ self._considered - (0 if own is None else of_shared))
            sources += [
                noise @ (self._root.T @ a.considered) - (of_own if a is own else 0) for a in self._arcs
            ]
        return np.concatenate(sources, axis=1)


def analyze(
    arcs: Arc | Sequence[Arc],
    forces: Sequence[Force] | Adjustment,
    *,
    consider: Sequence[str] = (),
    epoch: EpochLike | None = None,
) -> Analysis:
    """The errors that an adjustment of these arcs would have. The values of their readings do not count.

    It takes the orbits, noise and priors as stated. With the result of `adjust` in place of the `forces`, it takes
    the orbits, weights and variance factors of that fit. The unknowns that `consider` names are not estimated, and
    are in error by their prior sigmas. `epoch` is as for `adjust`.
    """
    arcs, consider = (
        [arcs] if isinstance(arcs, Arc) else arcs,
        (consider,) if isinstance(consider, str) else consider,
    )
    if not len(arcs) or is_traced(arcs, forces):
        raise InputError(
            "`analyze` takes one or more plain arcs. For derivatives of sigmas, differentiate `adjust`."
        )
    model, states, factors = _starting_point(arcs, forces, epoch)
    _check_considered(consider, [model.columns, *(Layout.of(arc, model).own for arc in arcs)])
    shared = _Split.of(model.columns, consider)
    size = int(shared.is_estimated.sum())
    normal, kept = np.zeros((size, model.columns.size)), []
    by_technique: dict[str, _Matrix] = defaultdict(lambda: np.zeros((size, size)))
    absorbed = np.zeros(size)
    equations = (Variational if model.short_period is None else ShortPeriodAsColumns)(None, SharedResults())
    for arc, state in zip(arcs, states, strict=True):
        layout = equations.layout(arc, model)
        block = equations.block(arc, state, model, equations.linearize(arc, state, model))
        weight = np.asarray(state.variance)[np.asarray(block.group), None] ** -0.5
        design = np.asarray(_matrix(block))
        design = np.hstack(shared.parted(weight * np.pad(design, ((0, len(weight) - len(design)), (0, 0)))))
        own = _Split.of(layout.own, consider, layout.short_period)
        local, considered = own.parted(weight * np.asarray(block.local))
        basis, factor = np.linalg.qr(local)
        if (weakness := np.asarray(diagnosis.own_weakness(factor))).max(initial=0) >= 1:
            raise UndeterminedError(diagnosis.undetermined(weakness, own.labels()), REMEDY)
        inverse = scipy.linalg.solve_triangular(factor, np.eye(len(factor)))
        along = basis.T @ np.hstack([design, considered])
        left = design - basis @ along[:, : design.shape[1]]
        normal += left[:, :size].T @ left
        absorbed += np.sum(along[:, :size] ** 2, axis=0)
        direct, crossed = {}, {}
        technique = np.array(layout.names)[np.asarray(block.group)][: -block.local.shape[1]]
        for group in map(str, dict.fromkeys(technique)):
            rows = np.flatnonzero(technique == group)
            by_technique[group] += left[rows, :size].T @ design[rows, :size]
            direct[group] = np.sum(inverse * (local[rows].T @ basis[rows]), axis=1)
            crossed[group] = left[rows, :size].T @ local[rows]
        kept.append(_Arc(own, inverse, inverse @ along, left[:, :size].T @ considered, direct, crossed))
    prior = np.asarray(model.columns.prior_scale**2 / factors)[shared.is_estimated]
    root = _shared_root(normal[:, :size], prior, absorbed, shared)
    covariance = root @ root.T
    resolved = {group: np.sum(covariance * matrix.T, axis=1) for group, matrix in by_technique.items()}
    return Analysis(shared, root, covariance @ normal[:, size:], resolved, kept, tuple(consider))


@eqx.filter_jit
def _matrix(block: Block) -> _Matrix:
    return block.design.matrix()  # type: ignore[return-value]


def _starting_point(
    arcs: Sequence[Arc], forces: Sequence[Force] | Adjustment, epoch: EpochLike | None
) -> tuple[Model, list[ArcState], Float[np.ndarray, " parameter"]]:
    """The model, the state of each arc, and the variance factor of each shared parameter's prior."""
    if not isinstance(forces, Adjustment):
        check_forces(forces)
        origin = np.int64(min(arc.start for arc in arcs) if epoch is None else gps_seconds(epoch))
        model = Model.of(forces, (unknown for arc in arcs for unknown in shared_unknowns(arc)), origin)
        for arc in arcs:
            model.check_span(arc)
        states = [ArcState.begin(arc, Layout.of(arc, model)) for arc in arcs]
        starts = [unknown.variance.start if unknown.variance else 1.0 for unknown in model.columns.unknowns]
        return model, states, model.columns.each(starts)
    model = forces.model
    described = [(int(arc.start), tuple(Layout.of(arc, model).names)) for arc in arcs]
    if forces.sigma.ndim > 1 or described != [(int(fit.start), fit.group_names) for fit in forces.arcs]:
        raise InputError(
            "The fit is no variational adjustment of these arcs. Give the arcs that `adjust` was given."
        )
    groups = [unknown.variance for unknown in model.columns.unknowns]
    factors = [float(forces.prior_factors.get(group.name, 1)) if group else 1.0 for group in groups]
    return model, [fit.state for fit in forces.arcs], model.columns.each(factors)


def _check_considered(consider: Sequence[str], every: Sequence[Columns]) -> None:
    known = {unknown.name: unknown for columns in every for unknown in columns.unknowns}
    for name in consider:
        if name not in known:
            raise missing_unknown(name, list(known))
        if not np.isfinite(known[name].prior_sigma).all():
            raise InputError(f"{name} is to be considered, but has no prior. Give that `Unknown` a sigma.")


def _shared_root(
    normal: _Matrix,
    prior: Float[np.ndarray, " parameter"],
    absorbed: Float[np.ndarray, " parameter"],
    shared: _Split,
) -> _Matrix:
    if not len(normal):
        return normal
    summed = TiledSum.of_matrix(normal)
    summed.absorbed = absorbed
    covariance = Covariance(summed, prior)
    if covariance.weakness.max() >= 1:
        raise UndeterminedError(diagnosis.undetermined(covariance.weakness, shared.labels()), REMEDY)
    return covariance.root  # type: ignore[return-value]
