"""Normal equations of gravity coefficients: those of one day, and the sum of a run."""

import dataclasses
import warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from jaxtyping import Float, Int

from gracejax.errors import DataWarning, InputError
from gracejax.estimation.block import Reduced
from gracejax.estimation.normal_equations import NormalEquations
from gracejax.estimation.streaming import image, normal_rows
from gracejax.estimation.tiles import Rows, TiledSum, Tiling
from gracejax.estimation.variance_components import misfit
from gracejax.frames.environment import Series
from gracejax.gravity import GravityField, Numbering
from gracejax.recovery.other_unknowns import OtherUnknowns
from gracejax.runtime.tracing import array_module

REMEDY = "Add days, or recover them with a lower --max-degree."
# The share of the variance between two means that is taken from the sigmas. The rest keeps them positive.
_SEPARABLE = 0.99


@dataclass(frozen=True)
class FieldNormals:
    """Equations for a correction to `apriori` and then to any `others`.

    The arcs' parameters are eliminated, and the field has no regularization.
    """

    equations: NormalEquations
    numbering: Numbering
    apriori: GravityField
    start: int
    """The GPS second at which the data begin."""
    end: int
    """The GPS second at which they end."""
    satellites: tuple[str, ...] = ()
    """The names of the arc's satellites, where a day has several arcs."""
    short_period_variance: Float[np.ndarray, " parameter"] | None = None
    """Where short-period gravity was estimated: the variance by which the mean field of this span, which the
    equations are for, departs from the long-term mean."""
    others: OtherUnknowns = dataclasses.field(default_factory=OtherUnknowns)
    states_rest: bool = True
    """Whether `apriori` also has the coefficients that were held fixed. SINEX does not give them."""
    removed_variation: Float[np.ndarray, " parameter"] | None = None
    """What a time-variable reference added in this span to its mean over the period. The equations are free of it."""

    def with_variation_restored(self) -> "FieldNormals":
        """These normals for the field of their own span, and not for the mean of the period."""
        if self.removed_variation is None:
            return self
        apriori = self.apriori.plus(self.numbering.unpack(self.removed_variation))
        return dataclasses.replace(self, apriori=apriori, removed_variation=None)

    def about(self, apriori: GravityField, others: OtherUnknowns | None = None) -> NormalEquations:
        """The equations for corrections to another field and to `others`, which hold those of this set.

        They are in that field's GM, radius and tide system.
        """
        others = self.others if others is None else others
        own = self.apriori
        if "unknown" not in (own.tide_system, apriori.tide_system):
            own = own.with_tide_system(apriori.tide_system)
        own = own.with_constants(apriori.gm, apriori.radius)
        difference = np.array(apriori.plus(-own.coefficients).coefficients)
        shift = difference[*self.numbering.index]
        difference[*self.numbering.index] = 0
        if self.states_rest and np.abs(difference).max() > 1e-13:
            warnings.warn(
                "The normals hold different values fixed for the coefficients that some do not estimate, and the "
                "combination inherits that. Recover all days with one reference field and one range of degrees.",
                DataWarning,
                stacklevel=2,
            )
        equations = self.equations
        factor = np.asarray(
            apriori.gm / self.apriori.gm * (apriori.radius / self.apriori.radius) ** self.numbering.index[1]
        )
        if (factor != 1).any():
            factor = np.pad(factor, (0, len(self.others)), constant_values=1)
            equations = dataclasses.replace(
                equations, matrix=equations.matrix * np.outer(factor, factor), right=equations.right * factor
            )
        size, places = self.numbering.size, self.others.places_among(others)
        equations = equations.shifted(np.r_[shift, others.apriori[places] - self.others.apriori])
        return equations.placed(np.r_[np.arange(size), size + places], size + len(others))

    def long_term(self, apriori: GravityField, others: OtherUnknowns) -> NormalEquations:
        """The equations of `about`, but for the long-term mean. In that form those of different spans add up."""
        equations = self.about(apriori, others)
        if self.short_period_variance is None:
            return equations
        return equations.widened(np.pad(self.short_period_variance, (0, len(others))))

    def of_field_alone(self) -> "FieldNormals":
        """These normals with the `others` eliminated under their priors. Such sets no longer add up."""
        size = self.numbering.size
        equations = self.equations.with_prior(np.pad(self.others.prior_weight, (size, 0))).for_first(size)
        return dataclasses.replace(self, equations=equations, others=OtherUnknowns())


def equations_of_block(block: Reduced, shift: Float[np.ndarray, " parameter"]) -> NormalEquations:
    """A block's normal equations about the shared parameters that lie a `shift` from where it was linearized."""
    normals = TiledSum(Tiling.whole(len(shift)))
    normals.add(Rows(*normal_rows(block, np.float64)))
    matrix = normals.matrix()
    residual = misfit(block, image(block, shift[:, None]))[0]
    right = normals.right - matrix @ shift
    return NormalEquations(
        matrix, right, float(residual @ residual), float(block.count.sum()), block.basis.shape[1]
    )


def variance_of_mean(variances: Sequence[Float[Series, " parameter"]]) -> Float[Series, " parameter"]:
    """The variance by which the weighted mean of several spans departs from the long-term mean, from that of each."""
    arrays = array_module(variances)
    each = arrays.stack(variances)
    is_zero = (each == 0).any(axis=0)
    weight = arrays.sum(1 / arrays.where(is_zero, 1, each), axis=0)
    return arrays.where(is_zero, 0, (_SEPARABLE if len(variances) > 1 else 1) / weight)


class NormalsSum:
    """The plain sum of the sets of one run, which are added one at a time."""

    def __init__(self) -> None:
        self._total: FieldNormals | None = None
        self._variances: list[np.ndarray] = []

    def add(self, part: FieldNormals, apriori: GravityField) -> None:
        """Add a set. The sum refers to the field `apriori`, which must be the same each time."""
        others = part.others if self._total is None else self._total.others
        if self._total and (part.numbering, part.others.names) != (self._total.numbering, others.names):
            raise InputError("The normals are of different degrees or unknowns. Run combine on them first.")
        variance = part.short_period_variance
        equations = part.long_term(apriori, others)
        self._take(
            dataclasses.replace(part, equations=equations, apriori=apriori, removed_variation=None),
            [np.zeros(part.numbering.size) if variance is None else variance],
        )

    def join(self, other: "NormalsSum") -> "NormalsSum":
        """Add the sum that another process of the run has made, and return this one."""
        if other._total is not None:  # noqa: SLF001
            self._take(other._total, other._variances)  # noqa: SLF001
        return self

    def _take(self, part: FieldNormals, variances: list[np.ndarray]) -> None:
        if (total := self._total) is not None:
            start, end = min(total.start, part.start), max(total.end, part.end)
            part = dataclasses.replace(
                total, equations=total.equations + part.equations, start=start, end=end
            )
        self._total = part
        self._variances += variances

    def of_mean(self) -> FieldNormals:
        """The equations for the mean field of all spans."""
        total = self._total
        assert total is not None
        variance = np.asarray(variance_of_mean(self._variances))
        equations = total.equations.widened(-np.pad(variance, (0, len(total.others))))
        return dataclasses.replace(total, equations=equations, short_period_variance=variance)


def summed(parts: Iterable[FieldNormals], apriori: GravityField) -> FieldNormals:
    """The plain sum of the sets of one run, about that field and for the mean of their spans."""
    total = NormalsSum()
    for part in parts:
        total.add(part, apriori)
    return total.of_mean()


def places_in(numbering: Numbering) -> Int[np.ndarray, "2 degree order"]:
    """The index of each of its coefficients among the parameters."""
    return np.asarray(numbering.unpack(np.arange(float(numbering.size)))).astype(int)
