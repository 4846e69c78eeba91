"""Covariance analysis: what arcs, sensors and unknowns would give, whatever the readings are.

The module `formal_errors` explains the matrices.
"""

from collections import defaultdict
from collections.abc import Sequence
from typing import cast

import equinox as eqx
import numpy as np
import scipy.linalg
from jaxtyping import Float

from gracejax.arcs.arc import Arc
from gracejax.arcs.arc_fit import missing_unknown
from gracejax.arcs.formal_errors import Analysis, EliminatedArc, Matrix, Split
from gracejax.arcs.layout import ArcState, Layout, shared_unknowns
from gracejax.arcs.model import Model
from gracejax.arcs.results import Adjustment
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
    arcs = [arcs] if isinstance(arcs, Arc) else arcs
    consider = (consider,) if isinstance(consider, str) else tuple(consider)
    if not len(arcs) or is_traced(arcs, forces):
        raise InputError(
            "`analyze` takes one or more plain arcs. For derivatives of sigmas, differentiate `adjust`."
        )
    model, states, factors = _starting_point(arcs, forces, epoch)
    _check_considered(consider, [model.columns, *(Layout.of(arc, model).own for arc in arcs)])
    shared = Split.of(model.columns, consider)
    equations = (Variational if model.short_period is None else ShortPeriodAsColumns)(None, SharedResults())
    sums, kept = _Sums(shared), []
    for arc, state in zip(arcs, states, strict=True):
        block = equations.block(arc, state, model, equations.linearize(arc, state, model))
        kept.append(sums.add(block, equations.layout(arc, model), np.asarray(state.variance), consider))
    root = sums.root(np.asarray(model.columns.prior_scale**2 / factors)[shared.is_estimated])
    covariance = root @ root.T
    resolved = {group: np.sum(covariance * matrix.T, axis=1) for group, matrix in sums.by_technique.items()}
    return Analysis(shared, root, covariance @ sums.considered, resolved, kept, consider)


class _Sums:
    """The sums over the arcs, for the shared parameters that are estimated."""

    def __init__(self, shared: Split) -> None:
        size = int(shared.is_estimated.sum())
        self.shared = shared
        self.normal = np.zeros((size, size))
        self.absorbed = np.zeros(size)
        self.considered = np.zeros((size, shared.columns.size - size))
        """`E'` times the columns of the shared consider parameters."""
        self.by_technique: dict[str, Matrix] = defaultdict(lambda: np.zeros((size, size)))
        """`E' A`, over the rows of each technique."""

    def add(
        self, block: Block, layout: Layout, variance: Float[np.ndarray, " group"], consider: Sequence[str]
    ) -> EliminatedArc:
        """Add an arc's block, and return what is to be kept of it."""
        group, own = np.asarray(block.group), Split.of(layout.own, consider, layout.short_period)
        weight = variance[group, None] ** -0.5
        whole = np.pad(_matrix(block), ((0, len(group) - block.design.shape[0]), (0, 0)))
        design, of_shared = self.shared.parted(weight * whole)
        local, of_own = own.parted(weight * np.asarray(block.local))

        basis, factor = np.linalg.qr(local)
        if (weakness := np.asarray(diagnosis.own_weakness(factor))).max(initial=0) >= 1:
            raise UndeterminedError(diagnosis.undetermined(weakness, own.labels()), REMEDY)
        inverse = scipy.linalg.solve_triangular(factor, np.eye(len(factor)))
        along = [basis.T @ columns for columns in (design, of_shared, of_own)]
        left = design - basis @ along[0]
        self.normal += left.T @ left
        self.absorbed += np.sum(along[0] ** 2, axis=0)
        self.considered += left.T @ of_shared

        direct, crossed = {}, {}
        technique = np.array(layout.names)[group[: -block.local.shape[1]]]  # the last rows are priors
        for name in map(str, dict.fromkeys(technique)):
            rows = np.flatnonzero(technique == name)
            self.by_technique[name] += left[rows].T @ design[rows]
            direct[name] = np.sum(inverse * (local[rows].T @ basis[rows]), axis=1)
            crossed[name] = left[rows].T @ local[rows]
        return EliminatedArc(own, inverse, inverse @ np.hstack(along), left.T @ of_own, direct, crossed)

    def root(self, prior: Float[np.ndarray, " parameter"]) -> Matrix:
        """A root of the covariance, under priors with these inverse variances."""
        if not len(self.normal):
            return self.normal
        summed = TiledSum.of_matrix(self.normal)
        summed.absorbed = self.absorbed
        covariance = Covariance(summed, prior)
        if covariance.weakness.max() >= 1:
            raise UndeterminedError(diagnosis.undetermined(covariance.weakness, self.shared.labels()), REMEDY)
        return cast(Matrix, covariance.root)


@eqx.filter_jit
def _matrix(block: Block) -> Matrix:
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
