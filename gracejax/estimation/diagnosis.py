"""Which parameters a system leaves undetermined."""

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from gracejax.estimation.block import Values
from gracejax.runtime.tracing import array_module

# A parameter's variance over what it would be if all others were known. Beyond this, round-off in the
# normal matrix alone changes the variance by a part in ten thousand or more.
MAX_INFLATION = 1e12
# Elimination works on rows, not on their squares, so it holds twice as many digits.
MAX_ELIMINATION_INFLATION = 1e24


def weakness(
    variance: Float[Values, " parameter"],
    diagonal: Float[Values, " parameter"],
    absorbed: Float[Values, " parameter"],
) -> Float[Values, " parameter"]:
    """A measure that is one or more where a parameter is undetermined, by other shared or by eliminated parameters."""
    arrays = array_module(variance, diagonal, absorbed)
    measure = arrays.maximum(
        variance * diagonal / MAX_INFLATION, variance * absorbed / MAX_ELIMINATION_INFLATION
    )
    return arrays.where(arrays.isfinite(measure) & (diagonal > 0), measure, np.inf)


@eqx.filter_jit
def own_weakness(factor: Float[Values, "own own"]) -> Float[Array, " own"]:
    """The `weakness` of a block's own parameters, each against those before it."""
    pivot = jnp.diag(factor) ** 2
    return jnp.where(pivot > 0, jnp.sum(factor**2, axis=0) / pivot / MAX_ELIMINATION_INFLATION, jnp.inf)


def own_touched(local: Float[Values, "row own"]) -> Bool[Array, " own"]:
    """Whether any row above the priors, of which each own parameter has one, depends on each of them."""
    return (jnp.asarray(local)[: len(local) - local.shape[1]] != 0).any(axis=0)


def undetermined(measure: Float[Values, " parameter"], names: list[str]) -> list[str]:
    """The names of the undetermined parameters, worst first."""
    values = np.asarray(measure)
    return [names[i] for i in np.argsort(-values, kind="stable") if values[i] >= 1]
