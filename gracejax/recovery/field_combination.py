"""One field from the saved normals of many days, months or missions, with a variance factor for each set."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from gracejax.errors import InputError
from gracejax.estimation import combination
from gracejax.estimation.combination import Combination, Placement
from gracejax.estimation.normal_equations import NormalEquations
from gracejax.gravity import GravityField, Numbering
from gracejax.gravity.time_variable import FieldVariation
from gracejax.recovery.field_normals import REMEDY, FieldNormals, places_in, variance_of_mean
from gracejax.recovery.memory import available_memory
from gracejax.recovery.other_unknowns import OtherUnknowns
from gracejax.recovery.terms_in_time import TermsInTime

_REMEDY_IN_TIME = "Add months, lower --variation-degree, or leave out --trend or --annual."
_COPIES = 5  # of the summed matrix, while it is inverted or stored


class CombinedField(NamedTuple):
    field: GravityField
    normals: FieldNormals
    """The weighted sum of the sets."""
    combination: Combination
    variation: FieldVariation | None
    """The trend and annual terms, if they were asked for."""


class _Heading(NamedTuple):
    """What is known of a set without its matrix."""

    numbering: Numbering
    start: int
    end: int
    others: OtherUnknowns
    states_rest: bool

    @classmethod
    def of(cls, part: FieldNormals) -> "_Heading":
        return cls(part.numbering, part.start, part.end, part.others, part.states_rest)


def combine_fields(
    load: Callable[[int], FieldNormals],
    count: int,
    iterations: int = 10,
    *,
    trend: bool = False,
    annual: bool = False,
    variation_degree: int | None = None,
) -> CombinedField:
    """Combine `count` sets that `load` gives by number. Each is for the mean of any terms in time over its span.

    The first set that has a whole a priori field gives the constants, and the coefficients that no set estimates.
    """
    headings = [_Heading.of(load(k)) for k in range(count)]
    numbering = Numbering(
        min(each.numbering.min_degree for each in headings),
        max(each.numbering.max_degree for each in headings),
    )
    span = min(each.start for each in headings), max(each.end for each in headings)
    saved_others = OtherUnknowns.union([each.others for each in headings])
    size = numbering.size
    terms = None
    if trend or annual:
        degrees = _varying_degrees(headings, numbering, variation_degree)
        terms = TermsInTime.of(trend, annual, degrees, *span)
    _check_memory(size + len(saved_others) + (terms.size if terms else 0), terms is not None)
    others = terms.after(saved_others) if terms else saved_others
    apriori = load(next((k for k, each in enumerate(headings) if each.states_rest), 0)).apriori
    apriori = apriori.with_max_degree(max(apriori.max_degree, numbering.max_degree))
    places = places_in(numbering)
    variances = np.full((count, size), np.inf)

    def aligned(k: int) -> tuple[NormalEquations, list[Placement]]:
        part = load(k).with_variation_restored() if terms else load(k)
        index = places[*part.numbering.index]
        variances[k, index] = 0 if part.short_period_variance is None else part.short_period_variance
        index = np.r_[index, size + np.arange(len(saved_others))]
        placements = [Placement(np.arange(len(index)), index)]
        if terms:
            placements += terms.placements(
                part.numbering.index, (part.start, part.end), size + len(saved_others)
            )
        return part.long_term(apriori, saved_others), placements

    prior = np.pad(others.prior_weight, (size, 0))
    names, remedy = [*numbering.names, *others.names], _REMEDY_IN_TIME if terms else REMEDY
    result = combination.combine(aligned, count, names, prior, iterations, remedy)
    variance = np.asarray(variance_of_mean(list(variances * result.variance[:, None])))
    departure = np.pad(variance, (0, len(others)))
    result = result._replace(
        equations=result.equations.widened(-departure), sigma=np.sqrt(result.sigma**2 - departure)
    )
    field = apriori.plus(numbering.unpack(result.correction[:size]))
    return CombinedField(
        field.with_sigmas(numbering.unpack(result.sigma[:size])),
        FieldNormals(
            result.equations, numbering, apriori, *span, (), variance if variance.any() else None, others
        ),
        result,
        terms.variation(result.correction, result.sigma) if terms else None,
    )


def _varying_degrees(headings: Sequence[_Heading], numbering: Numbering, highest: int | None) -> Numbering:
    if any(each.others.epoch is not None for each in headings):
        raise InputError("The normals hold terms in time already. Leave out --trend and --annual.")
    highest = numbering.max_degree if highest is None else highest
    if not numbering.min_degree <= highest <= numbering.max_degree:
        raise InputError(
            f"The normals have the degrees {numbering.min_degree} to {numbering.max_degree}. Give --variation-degree "
            "one of those."
        )
    return Numbering(numbering.min_degree, highest)


def _check_memory(size: int, has_terms: bool) -> None:
    if (needed := 8 * _COPIES * size**2) > (available := available_memory()):
        remedy = "Lower --variation-degree." if has_terms else "Recover the days with a lower --max-degree."
        raise InputError(
            f"{size:,} unknowns need about {needed / 1e9:.1f} GB of memory, and {available / 1e9:.1f} GB are "
            f"available. {remedy}"
        )
