"""A trend and annual terms, as further unknowns of normals that were saved for a field without them."""

from dataclasses import dataclass

import numpy as np
from jaxtyping import Float, Int

from gracejax.estimation.combination import Placement
from gracejax.forces import Harmonics
from gracejax.gravity import Numbering
from gracejax.gravity.time_variable import COSINE, SINE, TREND, FieldVariation
from gracejax.recovery.field_normals import places_in
from gracejax.recovery.other_unknowns import OtherUnknowns
from gracejax.recovery.unknowns import VARIATION, variation_basis
from gracejax.settings import RecoveryOptions
from gracejax.signal import TimeBasis

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(48)  # they average a cycle over twenty years


@dataclass(frozen=True)
class TermsInTime:
    """The terms as `recover` has them. They follow each other, each with all its coefficients."""

    kinds: tuple[int, ...]
    """Those of `FieldVariation`."""
    basis: TimeBasis
    numbering: Numbering
    start: int
    """The GPS second from which their time counts."""
    end: int

    @classmethod
    def of(cls, trend: bool, annual: bool, numbering: Numbering, start: int, end: int) -> "TermsInTime":
        basis = variation_basis(RecoveryOptions(trend=trend, annual=annual))
        assert basis is not None
        return cls((TREND,) * trend + (COSINE, SINE) * annual, basis, numbering, start, end)

    @property
    def size(self) -> int:
        return len(self.kinds) * self.numbering.size

    def after(self, others: OtherUnknowns) -> OtherUnknowns:
        """The `others`, and then these terms, which have no prior."""
        degrees = self.numbering.min_degree, self.numbering.max_degree
        labels = Harmonics(*degrees, name=VARIATION, basis=self.basis).unknown.labels()
        names = np.reshape(labels, (-1, len(self.kinds))).T.ravel().tolist()
        apriori, weight = (np.pad(each, (0, self.size)) for each in (others.apriori, others.prior_weight))
        return OtherUnknowns((*others.names, *names), apriori, weight, self.start)

    def placements(
        self, index: Int[np.ndarray, "3 parameter"], span: tuple[int, int], first: int
    ) -> list[Placement]:
        """What each term adds to the mean of these coefficients over a span. The terms begin at the column `first`."""
        own = np.flatnonzero(index[1] <= self.numbering.max_degree)
        places = places_in(self.numbering)[*index[:, own]]
        time = (span[0] + span[1]) / 2 - self.start + (span[1] - span[0]) / 2 * _NODES
        means = _WEIGHTS @ np.asarray(self.basis(time)) / 2
        return [
            Placement(own, first + k * self.numbering.size + places, mean) for k, mean in enumerate(means)
        ]

    def variation(
        self, estimate: Float[np.ndarray, " parameter"], sigma: Float[np.ndarray, " parameter"]
    ) -> FieldVariation:
        """The terms, which are the last of these parameters."""
        terms, sigmas = (
            np.asarray(self.numbering.unpack(each[-self.size :].reshape(len(self.kinds), -1)))
            for each in (estimate, sigma)
        )
        return FieldVariation(self.kinds, terms, sigmas, self.start, self.end)
