"""A Kalman filter and smoother on normal equations, in information form.

The normals of step k are for `x + sigma u[k]`. The constant `x` has no prior, and `u` is a first-order
autoregressive process of unit variance in some of the parameters. The filter eliminates one `u[k]` after the
other, which leaves normals for `x`. The smoother then goes back through the steps (Rauch et al. 1965).
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int

from gracejax.errors import UndeterminedError
from gracejax.estimation import diagnosis
from gracejax.estimation.block import Values
from gracejax.estimation.covariance import Covariance
from gracejax.estimation.linear_algebra import cholesky, solve_triangular
from gracejax.estimation.normal_equations import NormalEquations
from gracejax.estimation.tiles import TiledSum
from gracejax.runtime.workers import Progress


class Smoothed(NamedTuple):
    """The varying parameters at each step, constant part included, from the data of all steps."""

    value: Float[np.ndarray, "step varying"]
    sigma: Float[np.ndarray, "step varying"]


class _Information(NamedTuple):
    """Normals of the current `u` and of `x`. Their right-hand side is the last column of `mixed` and `constant`."""

    varying: Float[Values, "varying varying"]
    mixed: Float[Values, "varying column"]
    constant: Float[Values, "parameter column"]


class _Eliminated(NamedTuple):
    """`u[k] = regression @ [-x, 1] + covariance @ (coupling * u[k + 1])`, with an error of that covariance."""

    covariance: Float[Values, "varying varying"]
    regression: Float[Values, "varying column"]
    coupling: Float[Values, " varying"]


@jax.jit
def _filter(
    known: _Information,
    normals: Float[Values, "parameter column"],
    index: Int[Values, " varying"],
    sigma: Float[Values, " varying"],
    memory: Float[Values, " varying"],
) -> tuple[_Information, _Eliminated]:
    """Add the `normals` of a step, and pass to the next, where `u` keeps the share `memory` of its value."""
    innovation, observed = 1 - memory**2, sigma[:, None] * normals[index]
    varying = known.varying + observed[:, index] * sigma + jnp.diag(memory**2 / innovation)
    root = solve_triangular(cholesky(varying), jnp.eye(len(sigma)), lower=True)
    whitened, coupling = root @ (known.mixed + observed), memory / innovation
    step = _Eliminated(root.T @ root, root.T @ whitened, coupling)
    predicted = _Information(
        jnp.diag(1 / innovation) - coupling[:, None] * step.covariance * coupling,
        coupling[:, None] * step.regression,
        known.constant + normals - whitened[:, :-1].T @ whitened,
    )
    return predicted, step


@jax.jit
def _smooth(step: _Eliminated, regression: Values, covariance: Values) -> tuple[Values, Values]:
    """The regression of `u[k]` on `x`, and its covariance for a known `x`, from those of `u[k + 1]`."""
    gain = jnp.multiply(step.covariance, step.coupling)
    return step.regression + gain @ regression, step.covariance + gain @ covariance @ gain.T


def smooth(
    load: Callable[[int], NormalEquations],
    index: Int[np.ndarray, " varying"],
    sigma: Float[np.ndarray, " varying"],
    memory: Float[np.ndarray, "transition varying"],
    names: Sequence[str],
    remedy: str,
    progress: Progress = lambda stage, done, total: None,
) -> Smoothed:
    """`load(k)` gives the normals of step k, for the parameters `names`, of which those at `index` vary.

    `memory[k]` is the correlation of each between the steps k and k + 1.
    """
    count, size, steps = len(memory) + 1, len(names), list[_Eliminated]()
    known = _Information(np.eye(len(index)), np.zeros((len(index), size + 1)), np.zeros((size, size + 1)))
    for k, correlation in enumerate(np.r_[memory, np.zeros((1, len(index)))]):
        progress("filtering", k, count)
        part = load(k)
        known, step = _filter(known, np.c_[part.matrix, part.right], index, sigma, correlation)
        steps.append(jax.device_get(step))
    constant = np.asarray(known.constant)
    solved = Covariance(TiledSum.of_matrix(constant[:, :-1]), np.zeros(size))
    if found := diagnosis.undetermined(solved.weakness, list(names)):
        raise UndeterminedError(found, remedy)
    mean, root = solved.times(constant[:, -1]), jnp.asarray(solved.root)

    result = Smoothed(*np.zeros((2, count, len(index))))
    regression, covariance = np.zeros_like(steps[0].regression), np.zeros_like(steps[0].covariance)
    for k in reversed(range(count)):
        progress("smoothing", count - 1 - k, count)
        regression, covariance = jax.device_get(_smooth(steps.pop(), regression, covariance))
        by_constant = -sigma[:, None] * regression[:, :-1]
        by_constant[np.arange(len(index)), index] += 1
        result.value[k] = by_constant @ mean + sigma * regression[:, -1]
        of_constant = np.sum(np.asarray(jnp.matmul(by_constant, root)) ** 2, axis=1)
        result.sigma[k] = np.sqrt(sigma**2 * np.diag(covariance) + of_constant)
    return result
