"""The result of a covariance analysis.

An arc's whitened design has the columns `A` of the shared unknowns, and `L = Q R` of its own. With `E = A - Q Q' A`
and `G = R^-1 Q' A`, the shared ones have the covariance `C = (sum E' E + P)^-1`, and the own ones follow them by `-G`.
"""

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from gracejax.arcs.arc_fit import missing_unknown
from gracejax.errors import InputError
from gracejax.estimation.unknown import Columns

_PRIOR = "prior"
Matrix = Float[np.ndarray, "_row _column"]


class Split(NamedTuple):
    """Unknowns of which some are only considered. Columns beyond them are always estimated."""

    columns: Columns
    is_estimated: Bool[np.ndarray, " parameter"]

    @classmethod
    def of(cls, columns: Columns, consider: Sequence[str], further: int = 0) -> "Split":
        flags = columns.each([unknown.name not in consider for unknown in columns.unknowns])
        return cls(columns, np.r_[flags, np.ones(further)].astype(bool))

    def parted(self, design: Matrix) -> tuple[Matrix, Matrix]:
        """The columns that are estimated, and the others times their prior sigmas."""
        sigma = 1 / self.columns.prior_scale[~self.is_estimated[: self.columns.size]]
        return design[:, self.is_estimated], design[:, ~self.is_estimated] * sigma

    def rows(self, name: str) -> np.ndarray:
        """Where an unknown stands among the estimated parameters."""
        return (np.cumsum(self.is_estimated) - 1)[self.columns.slices[name]]

    def labels(self) -> list[str]:
        return [label for label, kept in zip(self.columns.labels(), self.is_estimated, strict=False) if kept]


class EliminatedArc(NamedTuple):
    """What is kept of one arc."""

    own: Split
    inverse: Matrix
    """`R^-1`."""
    coupling: Matrix
    """`G`, then the same for the shared and for the own consider parameters."""
    considered: Matrix
    """`E'` times the columns of its own consider parameters."""
    direct: dict[str, Float[np.ndarray, " own"]]
    """The diagonal of `R^-1 Q' L`, over the rows of each technique."""
    crossed: dict[str, Matrix]
    """`E' L`, over the same rows."""


@dataclasses.dataclass(frozen=True)
class Analysis:
    """The formal errors that `analyze` finds. Each method takes the names of unknowns, shared or of each arc.

    As in an `Adjustment`, an unknown of each arc has a leading axis over the arcs that have it. Matrices run over the
    flattened values. Errors include those of the consider parameters, unless `consider` is false.
    """

    _shared: Split
    _root: Matrix
    _considered: Matrix
    """The errors of the shared parameters from one sigma of each shared consider parameter."""
    _resolved: dict[str, Float[np.ndarray, " parameter"]]
    _arcs: list[EliminatedArc]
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

    def covariance(self, first: str, second: str, consider: bool = True) -> Matrix:
        """The covariance between any two unknowns, or of one with itself."""
        return self._errors(first, consider) @ self._errors(second, consider).T

    def correlation(self, first: str, second: str, consider: bool = True) -> Matrix:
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

    def _holders(self, name: str) -> list[EliminatedArc]:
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

    def _own_share(self, arc: EliminatedArc, group: str, name: str) -> Float[np.ndarray, " coefficient"]:
        rows = arc.own.rows(name)
        if group not in arc.direct:
            return np.zeros(len(rows))
        through_shared = arc.coupling[rows, : len(self._root)] @ self._root
        return arc.direct[group][rows] - np.sum(
            through_shared * (arc.crossed[group][:, rows].T @ self._root), axis=1
        )

    def _errors(self, name: str, consider: bool) -> Matrix:
        """The errors of an unknown's elements from each independent source of unit variance."""
        if holders := self._holders(name):
            parts = [
                self._sources(-a.coupling[a.own.rows(name)], a, a.own.rows(name), consider) for a in holders
            ]
            return np.concatenate(parts)
        rows = self._shared.rows(name)
        picking = (rows[:, None] == np.arange(len(self._root))).astype(float)
        return self._sources(picking, None, rows, consider)

    def _sources(
        self, coupling: Matrix, own: EliminatedArc | None, rows: np.ndarray, consider: bool
    ) -> Matrix:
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
