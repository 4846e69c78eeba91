"""The priors of the parameters that all blocks share, with variance factors of their own."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import equinox as eqx
import numpy as np
from jaxtyping import Float, Int

from gracejax.estimation.block import Values
from gracejax.estimation.unknown import Columns
from gracejax.estimation.variance_components import VarianceGroup, VarianceRules, updated_variance

PRIOR_ITERATIONS = 20
_SETTLED = 0.02  # change of a log variance factor


class SharedPrior(eqx.Module):
    """Independent priors about zero."""

    stated: Float[Values, " parameter"]
    """One over each stated variance."""
    group: Int[Values, " parameter"]
    variance: Float[Values, " group"]
    """The current factors of the stated variances."""
    groups: tuple[VarianceGroup, ...] = eqx.field(static=True)

    @classmethod
    def of(cls, columns: Columns) -> "SharedPrior":
        groups, group = columns.prior_groups
        return cls(columns.prior_scale**2, group, VarianceRules.of(groups).start, groups)

    @property
    def is_estimated(self) -> bool:
        return len(self.groups) > 1

    @property
    def weight(self) -> Float[Values, " parameter"]:
        """What the priors add to the diagonal of the normal matrix."""
        return self.stated / self.variance[self.group]

    @property
    def factors(self) -> dict[str, Float[Values, ""]]:
        """The estimated variance factors, by the names of their groups."""
        return {group.name: self.variance[index, ...] for index, group in enumerate(self.groups[:-1])}

    def with_factors(self, factors: Mapping[str, Any]) -> "SharedPrior":
        """The prior with these variance factors in the groups that they name."""
        variance = [
            factors.get(group.name, own) for group, own in zip(self.groups, self.variance, strict=True)
        ]
        return dataclasses.replace(self, variance=np.array(variance, float))

    def rank(self, posterior_variance: Float[Values, " parameter"]) -> Float[Values, ""]:
        """How many parameters the data determine, rather than the priors."""
        return (1 - self.weight * posterior_variance).sum(keepdims=True).reshape(())

    @eqx.filter_jit
    def updated(
        self, estimate: Float[Values, " parameter"], posterior_variance: Float[Values, " parameter"]
    ) -> tuple["SharedPrior", Values]:
        """The prior with its next variance factors, and whether they have settled."""
        members = (self.group == np.arange(len(self.groups))[:, None]) & (self.stated > 0)
        squares, redundancy = (
            members @ part for part in (self.weight * estimate**2, 1 - self.weight * posterior_variance)
        )
        rules = VarianceRules.of(self.groups)
        variance = updated_variance(self.variance, squares, redundancy, rules.limits, rules.reluctance)
        return dataclasses.replace(self, variance=variance), (
            abs(variance / self.variance - 1) < _SETTLED
        ).all()
