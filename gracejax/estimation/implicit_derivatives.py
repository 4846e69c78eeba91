"""The implicit derivatives of least squares on blocks that are built as they are needed.

With the whitened designs `A` (shared) and `L = Q R` (own) and the post-fit residuals `e`, the solution has
`A' e = P x` and `L' e = 0`. A change of the equations therefore moves the shared parameters by

    (N + P)^-1 [A' ((I - Q Q') de - Q R^-T dL' e) + dA' e - dP x],

where `de` is the change of the residuals at fixed parameters. That reuses the factor of the normals and takes
one more pass through the blocks, in which the own parameters leave without squaring their condition number.

The marginal likelihood integrates the density of the observations over all parameters. For linear equations
that is the density at the solution, times `(2 pi)^(m/2)` for `m` parameters, over the root of the determinant of
their whole normal matrix. That root is the product of the determinants of every `R` and of the root of `N + P`.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, PyTree

from gracejax.estimation.block import Block, Design, Reduced, Values
from gracejax.estimation.linear_algebra import inverse_root, solve_triangular
from gracejax.estimation.normal_equations import Solved, log_prior_peak
from gracejax.runtime.batches import Batches, scan_items, sum_items
from gracejax.runtime.tracing import variation, without_gradient


class OwnVariation(NamedTuple):
    """Zeros, with the derivatives of the blocks' own results while the shared parameters stay as they are."""

    step: Float[Array, "*item own"]
    """To be added to the result of `Reduced.own_parameters`."""
    root: Float[Array, "*item own column"]
    """To be added to the result of `Reduced.own_root`."""


class _Varied(NamedTuple):
    """A weighted block, beside its elimination held constant, so that no factorization is differentiated."""

    design: Design
    weight: Float[Array, " row"]
    residual: Float[Array, " row"]
    local: Float[Values, "row own"]
    """The design of the own parameters, which `weight` has yet to multiply."""
    fixed: Reduced
    covariance_change: Callable[[Array], Array]

    @classmethod
    def of(
        cls, block: Block, variance: Float[Values, " group"], factor: Float[Values, "own own"]
    ) -> "_Varied":
        weight = lax.rsqrt(jnp.asarray(variance))[block.group]
        fixed = without_gradient(block).eliminate(*without_gradient((variance, factor)))
        return cls(block.design, weight, weight * block.residual, block.local, fixed, block.covariance_change)

    def weighted(self, rows: Float[Array, "_leading column"]) -> Float[Array, "row column"]:
        """Columns of the shared design, weighted, with zeros in the rows that the design does not reach."""
        return self.weight[:, None] * jnp.pad(rows, ((0, len(self.weight) - len(rows)), (0, 0)))

    def rewhitened(self, columns: Float[Array, "row column"]) -> Float[Array, "row column"]:
        """The columns, which now also follow a change of the noise. That acts alike on either side of a product."""
        return columns - self.covariance_change(without_gradient(columns)) / 2

    def own_fit(self, columns: Float[Array, "row column"]) -> Float[Array, "own column"]:
        """The own parameters that fit weighted columns best: `R^-1 Q' columns`."""
        return solve_triangular(self.fixed.factor, self.fixed.basis.T @ columns)

    def left(self, columns: Float[Array, "row column"]) -> Float[Array, "row column"]:
        """What that fit leaves of the columns, `e`. Its derivative is the one at fixed own parameters."""
        return self.rewhitened(
            columns - self.weight[:, None] * jnp.matmul(self.local, self.own_fit(without_gradient(columns)))
        )

    def turned(self, left: Float[Array, "row column"]) -> Float[Array, "row column"]:
        """`Q R^-T L' e`, which is zero, with its derivative by `L` alone."""
        product = (self.weight[:, None] * self.rewhitened(without_gradient(left))).T @ self.local
        return jnp.matmul(self.fixed.basis, solve_triangular(self.fixed.factor, product.T, trans="T"))

    def own_root(self, probes: Float[Array, "parameter probe"]) -> Float[Array, "own column"]:
        """It has the derivative of a root of the own parameters' covariance, whose first columns are `R^-1`."""
        inverse = solve_triangular(self.fixed.factor, jnp.eye(len(self.fixed.factor)))
        change = (
            (self.weight[:, None] * self.rewhitened(jnp.asarray(self.fixed.basis))).T @ self.local @ inverse
        )
        left = self.left(self.weighted(self.design.apply(probes)))
        return jnp.concatenate(
            [-inverse @ (change + change.T) / 2, self.own_fit(left + self.turned(left))], axis=1
        )

    def log_normalization(
        self, variance: Float[Values, " group"], root: Float[Array, "parameter parameter"]
    ) -> Float[Array, ""]:
        """It has the derivative of the block's part of the determinants in the marginal log-likelihood.

        With `E` for what the own parameters leave of `A`, half the log determinant of the whole normal matrix
        changes by `tr(R^-1 Q' dL) + tr((N + P)^-1 E' dE)`.
        """
        by_local = self.weight[:, None] * self.rewhitened(
            solve_triangular(self.fixed.factor, self.fixed.basis.T).T
        )
        left = self.left(self.weighted(self.design.matrix()))
        volume = jnp.sum(by_local * self.local) + jnp.sum(without_gradient(left) @ root @ root.T * left)
        return -volume - jnp.dot(self.fixed.count, jnp.log(variance)) / 2


def with_variations(
    solved: Solved,
    build: Callable[[PyTree], tuple[Block, Float[Values, " group"], Float[Values, "own own"]]],
    batches: Batches,
    prior: Float[Values, " parameter"],
    estimate: Float[Values, " parameter"],
    probes: Float[Values, "parameter probe"] | None = None,
) -> tuple[Solved, list[OwnVariation]]:
    """`solved` with the first derivatives that follow from those of the blocks and of the prior.

    `build` gives an item's block, its variance factors and the `factor` of its elimination. The second result has
    an entry for each batch, and its roots are those for the `probes` of the shared parameters' covariance, if there
    are any.

    One pass through the blocks serves all results but `root`, whose derivative takes a second.
    """

    def first_pass(sums: tuple[Array, Array], item: PyTree) -> tuple[tuple[Array, Array], tuple[Array, ...]]:
        """It sums the bracket above and the misfit. The rest is not summed, so that it costs nothing unused."""
        block, variance, factor = build(item)
        varied = _Varied.of(block, variance, factor)
        left = varied.left(
            varied.residual[:, None] - varied.weighted(block.design.apply(solved.step[:, None]))
        )
        fixed, turned, leading = varied.fixed, varied.turned(left), block.design.shape[0]
        moved, weighted = (
            (fixed.project(left) - turned)[:, 0] * fixed.weight,
            varied.weight * varied.rewhitened(without_gradient(left))[:, 0],
        )
        slope = fixed.design.adjoint(moved[:leading]) + block.design.adjoint(weighted[:leading])
        return (sums[0] + slope, sums[1] + jnp.sum(left**2) / 2), (
            varied.log_normalization(variance, solved.root),
            varied.own_fit(left + turned)[:, 0],
            jnp.zeros((block.local.shape[1], 0)) if probes is None else varied.own_root(jnp.asarray(probes)),
        )

    def normal(item: PyTree) -> Array:
        varied = _Varied.of(*build(item))
        left = varied.left(varied.weighted(varied.design.matrix()))
        half = without_gradient(left).T @ left
        return half + half.T

    total = estimate + solved.step
    (slope, misfit), each = scan_items(first_pass, (-prior * total, jnp.sum(prior * total**2) / 2), batches)
    of_prior = log_prior_peak(prior) - jnp.dot(prior, jnp.sum(solved.root**2, axis=1)) / 2
    log_likelihood = sum(of_blocks.sum() for of_blocks, _, _ in each) + of_prior - misfit
    varied_normal = solved.normal + variation(sum_items(normal, jnp.diag(prior), batches))
    return solved._replace(
        step=solved.step + variation(solved.root @ (slope @ solved.root)),
        root=solved.root + variation(inverse_root(varied_normal)),
        misfit=solved.misfit + variation(misfit),
        log_likelihood=solved.log_likelihood + variation(log_likelihood),
    ), [OwnVariation(variation(step), variation(root)) for _, step, root in each]
