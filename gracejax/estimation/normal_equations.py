"""Normal equations: summed from blocks, traced or not, and then solved, shifted, added or stored."""

import dataclasses
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import scipy.linalg
from jaxtyping import Array, Float, Int

from gracejax.estimation import diagnosis
from gracejax.estimation.block import Reduced, Values
from gracejax.estimation.gram import add_gram
from gracejax.estimation.linear_algebra import inverse_root
from gracejax.runtime.batches import Batches, scan_items

_LOG_TWO_PI = float(np.log(2 * np.pi))


class Solved(NamedTuple):
    """A least-squares step of the shared parameters, with its covariance and its fit to the observations."""

    step: Float[Array, " parameter"]
    """The change of the shared parameters."""
    root: Float[Array, "parameter parameter"]
    """A triangular matrix such that `root @ root.T` is their covariance."""
    misfit: Float[Array, ""]
    """Half the weighted sum of squared post-fit residuals, priors included."""
    weakness: Float[Array, " parameter"]
    """A measure for each parameter, which is one or more if the data leave that parameter undetermined."""
    normal: Float[Array, "parameter parameter"]
    """The normal matrix, priors included."""
    log_likelihood: Float[Array, ""]
    """The marginal log-likelihood of the blocks' rows. It lacks the determinant of whatever whitened them."""


class NormalEquations(eqx.Module):
    """The equations `matrix @ x = right` for a correction `x` to the shared parameters, without their priors.

    Each block's own parameters are eliminated. `plus` and `solve` can be traced.
    """

    matrix: Float[Values, "parameter parameter"]
    right: Float[Values, " parameter"]
    square_sum: Any
    """The sum of the squared weighted residuals without a correction, after elimination."""
    observations: Any
    """The number of observations, among which the priors of eliminated parameters count."""
    eliminated: Any
    """The number of parameters that were eliminated."""
    absorbed: Float[Values, " parameter"] | float = 0.0
    """What the elimination took from the diagonal, where that is known. It tells a weak parameter from rounding."""
    log_normalization: Any = 0.0
    """The log of the factor before the exponential in the rows' density, integrated over the own parameters.

    Only `plus` keeps it, for the likelihood.
    """

    @classmethod
    def zero(cls, size: int) -> "NormalEquations":
        """The equations of no block, for `size` shared parameters."""
        number = jnp.zeros(())
        vector = jnp.zeros(size)
        return cls(jnp.zeros((size, size)), vector, number, number, number, vector, number)

    @classmethod
    def of(cls, blocks: Batches, size: int) -> "NormalEquations":
        """The equations of stacks of `Reduced` blocks."""
        return scan_items(lambda total, block: (total.plus(block), None), cls.zero(size), blocks)[0]

    def plus(self, block: Reduced) -> "NormalEquations":
        """These equations with one more block."""
        density = -jnp.dot(block.count, _LOG_TWO_PI + jnp.log(block.variance)) / 2
        volume = len(block.factor) * _LOG_TWO_PI / 2 - _log_determinant(block.factor)
        total = dataclasses.replace(
            self,
            square_sum=self.square_sum + jnp.sum(block.project(block.residual) ** 2),
            observations=self.observations + block.count.sum(),
            eliminated=self.eliminated + len(block.factor),
            log_normalization=self.log_normalization + density + volume,
        )
        if not len(self.right):
            return total
        rows, right, absorbed = block.normal_rows()
        matrix = add_gram(jnp.asarray(self.matrix), rows)
        return dataclasses.replace(
            total, matrix=matrix, right=self.right + right, absorbed=self.absorbed + absorbed
        )

    def __add__(self, other: "NormalEquations") -> "NormalEquations":
        return jax.tree.map(lambda own, others: own + others, self, other)

    def solve(self, prior: Float[Values, " parameter"], estimate: Float[Values, " parameter"]) -> Solved:
        """The step from `estimate`, under priors about zero with the inverse variances `prior`."""
        normal = jnp.diag(prior) + self.matrix
        pull = prior * estimate
        root = inverse_root(normal)
        explained = (self.right - pull) @ root
        misfit = (self.square_sum + pull @ estimate - explained @ explained) / 2
        absorbed = jnp.broadcast_to(self.absorbed, len(root))
        weakness = jnp.asarray(diagnosis.weakness(jnp.sum(root**2, axis=1), jnp.diag(normal), absorbed))
        volume = len(root) * _LOG_TWO_PI / 2 + _log_determinant(root)
        log_likelihood = self.log_normalization + log_prior_peak(prior) + volume - misfit
        return Solved(root @ explained, root, misfit, weakness, normal, log_likelihood)

    def residual_sum(self, correction: Float[np.ndarray, " parameter"]) -> float:
        """The sum of the squared weighted residuals after that correction."""
        return float(self.square_sum + correction @ (self.matrix @ correction - 2 * self.right))

    def shifted(self, shift: Float[np.ndarray, " parameter"]) -> "NormalEquations":
        """The equations for a priori values that are greater by `shift`."""
        right = self.right - self.matrix @ shift
        return dataclasses.replace(self, right=right, square_sum=self.residual_sum(shift))

    def placed(self, index: Int[np.ndarray, " parameter"], size: int) -> "NormalEquations":
        """The equations for `size` parameters, among which these have that `index`."""
        if np.array_equal(index, np.arange(size)):
            return self
        matrix = np.zeros((size, size))
        matrix[np.ix_(index, index)] = self.matrix
        right = np.zeros(size)
        right[index] = self.right
        return NormalEquations(matrix, right, self.square_sum, self.observations, self.eliminated)

    def with_prior(self, weight: Float[np.ndarray, " parameter"]) -> "NormalEquations":
        """The equations with priors about zero, of which `weight` gives the inverse variances."""
        if not weight.any():
            return self
        observations = self.observations + np.count_nonzero(weight)
        return dataclasses.replace(self, matrix=self.matrix + np.diag(weight), observations=observations)

    def for_first(self, count: int) -> "NormalEquations":
        """The equations for the first `count` parameters, with the others eliminated."""
        if count == len(self.right):
            return self
        lower = scipy.linalg.cholesky(self.matrix[count:, count:], lower=True)
        coupled = np.c_[self.matrix[count:, :count], self.right[count:]]
        coupled = scipy.linalg.solve_triangular(lower, coupled, lower=True)
        taken = coupled.T @ coupled
        return NormalEquations(
            self.matrix[:count, :count] - taken[:-1, :-1],
            self.right[:count] - taken[:-1, -1],
            self.square_sum - float(taken[-1, -1]),
            self.observations,
            self.eliminated + len(lower),
        )

    def widened(self, variance: Float[np.ndarray, " parameter"]) -> "NormalEquations":
        """The equations for other parameters, from which these depart at random with that `variance`.

        It is added to their covariance and leaves their estimate as it is. Its negative takes it away again.
        """
        index = np.flatnonzero(variance)
        if not len(index):
            return self
        scale = np.sqrt(np.abs(variance[index]))
        coupled = scale[:, None] * np.c_[self.matrix[index], self.right[index]]
        own = np.diag(np.sign(variance[index])) + coupled[:, index] * scale
        taken = coupled.T @ scipy.linalg.solve(own, coupled)
        return NormalEquations(
            self.matrix - (taken[:-1, :-1] + taken[:-1, :-1].T) / 2,
            self.right - taken[:-1, -1],
            self.square_sum - float(taken[-1, -1]),
            self.observations,
            self.eliminated,
        )


def _log_determinant(triangle: Float[Values, "size size"]) -> Float[Array, ""]:
    return jnp.sum(jnp.log(jnp.abs(jnp.diag(triangle))))


def log_prior_peak(prior: Float[Values, " parameter"]) -> Float[Array, ""]:
    """The log density of priors with these inverse variances at their mean. A flat prior has the density one."""
    return jnp.sum(jnp.log(jnp.where(prior > 0, prior / (2 * np.pi), 1))) / 2
