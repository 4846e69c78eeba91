"""Normal equations of gravity coefficients: those of one day, and the combination of many."""

import dataclasses
import warnings
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from gracejax.errors import DataWarning, InputError
from gracejax.estimation import combination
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
        if np.abs(difference).max() > 1e-13:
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


def summed(parts: Iterable[FieldNormals], apriori: GravityField) -> FieldNormals:
    """The plain sum of the sets of one run, about that field and for the mean of their spans."""
    total, variances = None, []
    for part in parts:
        if total is None:
            total = dataclasses.replace(part, equations=part.long_term(apriori, part.others), apriori=apriori)
        elif (part.numbering, part.others.names) != (total.numbering, total.others.names):
            raise InputError("The normals are of different degrees or unknowns. Run combine on them first.")
        else:
            equations = total.equations + part.long_term(apriori, total.others)
            span = {"start": min(total.start, part.start), "end": max(total.end, part.end)}
            total = dataclasses.replace(total, equations=equations, **span)  # type: ignore[arg-type]
        variance = part.short_period_variance
        variances.append(np.zeros(part.numbering.size) if variance is None else variance)
    assert total is not None
    variance = np.asarray(variance_of_mean(variances))
    equations = total.equations.widened(-np.pad(variance, (0, len(total.others))))
    return dataclasses.replace(total, equations=equations, short_period_variance=variance)


class _Head(NamedTuple):
    numbering: Numbering
    start: int
    end: int
    others: OtherUnknowns


def combine_fields(
    load: Callable[[int], FieldNormals], count: int, iterations: int = 10
) -> tuple[GravityField, FieldNormals, combination.Combination]:
    """The field from `count` sets that `load` gives by number, their weighted sum, and the variance factors.

    The first set gives the constants, and the values of coefficients that no set estimates.
    """
    heads = [_Head(part.numbering, part.start, part.end, part.others) for part in map(load, range(count))]
    numbering = Numbering(
        min(head.numbering.min_degree for head in heads), max(head.numbering.max_degree for head in heads)
    )
    others = OtherUnknowns.union([head.others for head in heads])
    apriori = load(0).apriori
    apriori = apriori.with_max_degree(max(apriori.max_degree, numbering.max_degree))
    size = numbering.size
    place = np.asarray(numbering.unpack(np.arange(float(size)))).astype(int)
    variances = np.full((count, size), np.inf)

    def aligned(k: int) -> tuple[NormalEquations, np.ndarray]:
        part = load(k)
        index = place[*part.numbering.index]
        variances[k, index] = 0 if part.short_period_variance is None else part.short_period_variance
        return part.long_term(apriori, others), np.r_[index, size + np.arange(len(others))]

    prior = np.pad(others.prior_weight, (size, 0))
    result = combination.combine(aligned, count, [*numbering.names, *others.names], prior, iterations, REMEDY)
    variance = np.asarray(variance_of_mean(list(variances * result.variance[:, None])))
    departure = np.pad(variance, (0, len(others)))
    result = result._replace(
        equations=result.equations.widened(-departure), sigma=np.sqrt(result.sigma**2 - departure)
    )
    field = apriori.plus(numbering.unpack(result.correction[:size]))
    span = min(head.start for head in heads), max(head.end for head in heads)
    total = FieldNormals(
        result.equations, numbering, apriori, *span, (), variance if variance.any() else None, others
    )
    return field.with_sigmas(numbering.unpack(result.sigma[:size])), total, result
