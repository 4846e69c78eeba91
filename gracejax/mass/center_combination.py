"""The monthly fields of several analysis centers, combined with weights from VCE on the solutions.

The method is that of COST-G (Jean et al. 2018). Each coefficient of a field counts as one observation of the true
one. The centers' own sigmas play no part, since each center has its own model of the noise.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy import ndimage

from gracejax.errors import InputError
from gracejax.gravity import GravityField, Numbering
from gracejax.mass.series import DatedField, in_common_terms

_HIGHEST_ORDER = 60  # that counts for the weights; the orders above are noise that any filter removes
_POOLED_DEGREES = 9  # over which the scatter of an order gives its sigmas
_SETTLED = 0.01
# Two fields are of one month if they share so much of the shorter span, and so much of the longer.
_SHARED = 0.9, 0.33


class CombinedMonth(NamedTuple):
    """The weighted mean of one month's fields, in the conventional GM and radius and in the zero-tide system."""

    field: GravityField
    """Its sigmas come from the scatter of the fields, and so lack the errors that all of them share."""
    span: tuple[float, float]
    """That of the field with the shortest."""
    weights: dict[str, float]
    """By center. Their sum is one."""


def by_month(fields: Sequence[tuple[str, DatedField]]) -> list[dict[str, DatedField]]:
    """The fields of each month by their centers, in order of time. Each is given with the name of its center."""
    if undated := [field.name for _, field in fields if field.span is None]:
        raise InputError(f"{undated[0]} has no date. Put it in the file's name, as 2008-04.")
    months: list[dict[str, DatedField]] = []
    for center, field in sorted(fields, key=lambda each: sum(each[1].span or ())):
        if not months or not all(_are_of_one_month(field, other) for other in months[-1].values()):
            months.append({})
        if center in months[-1]:
            raise InputError(
                f"{months[-1][center].name} and {field.name} are of one month and one center, {center}. Give one of "
                "them, or give each center's folder as an argument of its own."
            )
        months[-1][center] = field
    return [dict(sorted(month.items())) for month in months]


def _are_of_one_month(first: DatedField, second: DatedField) -> bool:
    begin, end = np.array([first.span, second.span]).T
    return bool((end.min() - begin.max() >= np.sort(end - begin) * _SHARED).all())


def estimated_degree(field: GravityField) -> int:
    """The highest degree that has a sigma, if any has. Above it, a solution may go on with its reference field."""
    degrees = [] if field.c_sigma is None else np.flatnonzero(np.any(field.c_sigma, axis=1)).tolist()
    return max(degrees, default=field.max_degree)


def combined_month(fields: Mapping[str, DatedField], max_degree: int, iterations: int) -> CombinedMonth:
    """Combine two or more fields of one month. With one iteration, or with two fields, their weights are equal."""
    names = [each.name for each in fields.values()]
    stack = np.array([in_common_terms(each.field, max_degree) for each in fields.values()])
    index = Numbering(2, max_degree).index
    is_judged = (index[2] <= _HIGHEST_ORDER) & ~((index[1] == 2) & (index[2] == 0))
    judged = stack[:, *index[:, is_judged]]
    for later in range(len(stack)):
        for earlier in range(later):
            if np.sqrt(np.mean((judged[later] - judged[earlier]) ** 2)) < 1e-16:
                raise InputError(
                    f"{names[earlier]} and {names[later]} are the same field, which would take all the weight. "
                    "Give it once."
                )
    weights = np.full(len(stack), 1 / len(stack))
    for _ in range(iterations - 1):
        inverse_variance = (1 - weights) / np.mean((judged - weights @ judged) ** 2, axis=1)
        before, weights = weights, inverse_variance / inverse_variance.sum()
        if np.abs(np.log(weights / before)).max() < _SETTLED:
            break
    mean = stack[0] + np.tensordot(weights, stack - stack[0], 1)
    variance = np.tensordot(weights, (stack - mean) ** 2, 1) / (len(stack) - 1)
    span = min((each.span for each in fields.values() if each.span), key=lambda span: span[1] - span[0])
    field = GravityField(*mean).with_sigmas(np.sqrt(_pooled(variance)))
    return CombinedMonth(field, span, dict(zip(fields, weights.tolist(), strict=True)))


def _pooled(variance: Float[np.ndarray, "2 degree order"]) -> Float[np.ndarray, "2 degree order"]:
    """The mean over C, S and the neighboring degrees. C20 has errors of its own, and keeps a larger variance."""
    exists = np.zeros(variance.shape, bool)
    exists[*Numbering(2, variance.shape[-1] - 1).index] = True
    counts = exists.copy()
    counts[0, 2, 0] = False
    total, count = (
        ndimage.correlate1d(each.sum(axis=0, dtype=float), np.ones(_POOLED_DEGREES), axis=0, mode="constant")
        for each in (variance * counts, counts)
    )
    pooled = exists * total / np.maximum(count, 1)
    pooled[0, 2, 0] = max(pooled[0, 2, 0], variance[0, 2, 0])
    return pooled
