"""Whitened observation equations with parameters of their own, and the elimination of those."""

import abc
import dataclasses
from collections.abc import Callable
from typing import Any, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from gracejax.errors import InputError
from gracejax.estimation.linear_algebra import solve_triangular, tall_qr, triangular_root

Result = TypeVar("Result")
Values = Array | np.ndarray
WEAK, EMPTY = -1, -2
"""The levels of a staircase's rows that matter only through the own parameters, and that no column reaches."""
VARIANCE_LIMITS = (1e-4, 1e12)


class Design(eqx.Module):
    """The partials by the shared parameters, as an operator that need not hold its matrix."""

    @property
    @abc.abstractmethod
    def shape(self) -> tuple[int, int]:
        """The numbers of rows and of parameters."""

    @abc.abstractmethod
    def matrix(self) -> Float[Array, "row parameter"]:
        """The design as a dense matrix."""

    @abc.abstractmethod
    def apply(self, vectors: Float[Values, "parameter column"]) -> Float[Array, "row column"]:
        """The matrix times a few vectors."""

    def map_columns(self, function: Callable[[Float[Array, "row column"]], Result]) -> Result:
        """The result of `function` for the matrix, which a large design may give it in bands of columns.

        It must treat each column alone, and return arrays whose last axis runs over them.
        """
        return function(self.matrix())

    def staircase(self, dtype: Any) -> "tuple[Design, Int[np.ndarray, ' row']] | None":
        """If the matrix has a staircase: this design, built in `dtype`, and a level for each row.

        A column whose own level is at or below one of these levels is negligible in all rows of higher levels.
        """
        return None

    def border(self) -> "Design | None":
        """The last columns as a design of their own, if they are dense and reach beyond any staircase."""
        return None

    def adjoint(self, vector: Float[Array, " row"]) -> Float[Array, " parameter"]:
        """The transposed matrix times a vector."""
        return jax.vjp(self.apply, jnp.zeros((self.shape[1], 1)))[1](vector[:, None])[0][:, 0]


class DenseDesign(Design):
    """A design that holds its matrix."""

    values: Float[Values, "row parameter"]

    @property
    def shape(self) -> tuple[int, int]:
        return self.values.shape[-2], self.values.shape[-1]

    def matrix(self) -> Float[Array, "row parameter"]:
        return jnp.asarray(self.values)

    def apply(self, vectors: Float[Values, "parameter column"]) -> Float[Array, "row column"]:
        return jnp.matmul(self.values, vectors)


NO_DESIGN = DenseDesign(np.zeros((0, 0)))


class JoinedDesign(Design):
    """Designs side by side. One with fewer rows than the others is zero below them."""

    parts: tuple[Design, ...]

    @property
    def shape(self) -> tuple[int, int]:
        return max(part.shape[0] for part in self.parts), sum(part.shape[1] for part in self.parts)

    def _padded(self, rows: Float[Array, "_leading column"]) -> Float[Array, "row column"]:
        return jnp.pad(rows, ((0, self.shape[0] - len(rows)), (0, 0)))

    def matrix(self) -> Float[Array, "row parameter"]:
        return self.map_columns(lambda columns: columns)

    def apply(self, vectors: Float[Values, "parameter column"]) -> Float[Array, "row column"]:
        pieces = jnp.split(vectors, np.cumsum([part.shape[1] for part in self.parts])[:-1])
        images = [self._padded(part.apply(piece)) for part, piece in zip(self.parts, pieces, strict=True)]
        return sum(images[1:], images[0])

    def map_columns(self, function: Callable[[Float[Array, "row column"]], Result]) -> Result:
        results = [part.map_columns(lambda columns: function(self._padded(columns))) for part in self.parts]
        return jax.tree.map(lambda *pieces: jnp.concatenate(pieces, axis=-1), *results)

    def border(self) -> DenseDesign | None:
        return self.parts[-1] if type(self.parts[-1]) is DenseDesign else None

    def staircase(self, dtype: Any) -> tuple[Design, Int[np.ndarray, " row"]] | None:
        """The parts must share their levels. The `border` is cut to their rows."""
        border = self.border()
        found = [part.staircase(dtype) for part in self.parts if part is not border]
        if not found or any(each is None for each in found):
            return None
        parts, (levels, *_) = zip(*filter(None, found), strict=True)
        cut = () if border is None else (DenseDesign(border.values[: len(levels)].astype(dtype)),)
        return JoinedDesign((*parts, *cut)), levels


class Block(eqx.Module):
    """Whitened observation equations: `residual = design @ shared + local @ own + noise`, with noise of unit
    variance.

    The design covers the leading rows; further rows, such as priors, see the block's own parameters only.
    """

    design: Design
    """The partials by the parameters that all blocks share."""
    residual: Float[Values, "... row"]
    """Observed less computed, for each row."""
    local: Float[Values, "... row own"]
    """The partials by the block's own parameters."""
    group: Int[Values, "... row"]
    """The variance component of each row."""
    count: Float[Values, "... group"]
    """The number of observations in each group. It differs from that of its rows if they are compressed or padded."""
    limits: Float[Values, "... 2 group"]
    """The least and greatest variance factor of each group; equal limits fix it."""

    def __init__(
        self,
        design: Design | Float[Values, "shared_row parameter"],
        residual: Float[Values, " row"],
        local: Float[Values, "row own"] | None = None,
        group: Int[Values, " row"] | None = None,
        count: Float[Values, " group"] | None = None,
        limits: Float[Values, "2 group"] | None = None,
    ) -> None:
        self.design = design if isinstance(design, Design) else DenseDesign(design)
        self.residual = residual
        self.local = np.zeros((len(residual), 0)) if local is None else local
        self.group = np.zeros(len(residual), int) if group is None else group
        if count is None and isinstance(self.group, jax.core.Tracer):
            raise InputError("Traced groups do not tell how many there are. Give `count` as well.")
        self.count = np.bincount(np.asarray(self.group)).astype(float) if count is None else count
        self.limits = np.outer(VARIANCE_LIMITS, np.ones(len(self.count))) if limits is None else limits
        if not self.design.shape[0] <= len(residual) == len(self.local) == len(self.group):
            raise InputError(
                f"The design has {self.design.shape[0]} rows, the residual {len(residual)}, the local design "
                f"{len(self.local)} and the groups {len(self.group)}. Give each a row for each observation."
            )

    def without_design(self) -> "Block":
        """The block for work on its own parameters alone, whose program then serves all designs."""
        return Block(NO_DESIGN, self.residual, self.local, self.group, self.count, self.limits)

    def covariance_change(self, columns: Float[Array, "row column"]) -> Float[Array, "row column"]:
        """Zeros, whose derivative is the change of the rows' covariance times the columns.

        There is none unless a whitening has left its own derivative out of the rows.
        """
        return jnp.zeros_like(columns)

    def eliminate(
        self, variance: Float[Values, " group"], factor: Float[Values, "own own"] | None = None
    ) -> "Reduced":
        """Weight the groups, and take the block's own parameters out by a QR decomposition.

        Its triangular `factor` saves most of that work, if it is known from an earlier elimination.
        """
        weight = jax.lax.rsqrt(jnp.asarray(variance))[self.group]
        local = weight[:, None] * self.local
        if not local.shape[1]:
            basis, factor = local, jnp.zeros((0, 0))
        elif factor is None:
            basis, factor = tall_qr(local)
        else:
            basis = solve_triangular(factor, local.T, trans="T").T
        return Reduced(
            self.design,
            weight,
            weight * self.residual,
            basis,
            factor,
            self.group,
            self.count,
            self.limits,
            variance,
        )


class Reduced(eqx.Module):
    """A weighted block whose own parameters take their best values for any shared ones."""

    design: Design
    weight: Float[Values, " row"]
    residual: Float[Values, " row"]
    basis: Float[Values, "row own"]
    factor: Float[Values, "own own"]
    group: Int[Values, " row"]
    count: Float[Values, " group"]
    limits: Float[Values, "2 group"]
    variance: Float[Values, " group"]

    def without_design(self) -> "Reduced":
        """The same as `Block.without_design`."""
        return dataclasses.replace(self, design=NO_DESIGN)

    def image(self, vectors: Float[Values, "parameter column"]) -> Float[Array, "row column"]:
        """The weighted design times a few vectors, before elimination."""
        beyond = len(self.weight) - self.design.shape[0]
        return jnp.pad(self.design.apply(vectors), ((0, beyond), (0, 0))) * self.weight[:, None]

    def project(self, rows: Float[Values, "row ..."]) -> Float[Array, "row ..."]:
        """The part of these weighted rows that the block's own parameters cannot absorb."""
        return jnp.subtract(rows, self.basis @ jnp.matmul(rows.T, self.basis).T)

    def apply(self, vectors: Float[Values, "parameter column"]) -> Float[Array, "row column"]:
        """The reduced design times a few vectors."""
        return self.project(self.image(vectors))

    def adjoint(self, vector: Float[Values, " row"]) -> Float[Array, " parameter"]:
        """The transposed reduced design times a vector."""
        return self.design.adjoint((self.project(vector) * self.weight)[: self.design.shape[0]])

    def projection(self) -> tuple[Float[Array, "shared_row own"], Float[Array, "shared_row own"]]:
        """`Z` and `S`, such that `A - S Z' A` has the Gram matrix of the weighted design `A` after elimination.

        Plain projection would fill the rows beyond the design. With `C` a square root of the Gram matrix of
        those rows of the basis, `S = Z (I + C)^-1` does without them.
        """
        shared, own = self.design.shape[0], self.basis.shape[1]
        basis = jnp.asarray(self.basis[:shared])
        if not own or len(self.basis) == shared:
            return basis, basis
        root = triangular_root(
            jnp.pad(self.basis[shared:], ((0, max(own + shared - len(self.basis), 0)), (0, 0)))
        )
        root = root * jnp.where(jnp.diag(root) < 0, -1, 1)[:, None]
        return basis, solve_triangular(jnp.eye(own) + root, basis.T, trans="T").T

    def normal_rows(
        self, dtype: Any = np.float64
    ) -> tuple[Float[Array, "shared_row parameter"], Float[Array, " parameter"], Float[Array, " parameter"]]:
        """Rows whose Gram matrix is the reduced normal matrix, its right-hand side, and the squared
        length of what elimination took from each column. The rows are rounded to `dtype` after elimination.
        """
        basis, spread = self.projection()
        weight, residual = self.weight[: len(basis), None], self.project(self.residual)[: len(basis)]
        seen = jnp.multiply(weight, basis).T

        def reduce(columns: Array) -> tuple[Array, Array, Array]:
            products = seen @ columns
            rows = weight * columns - spread @ products
            return rows.astype(dtype), (weight[:, 0] * residual) @ columns, jnp.sum(products**2, axis=0)

        return self.design.map_columns(reduce)

    def own_parameters(self, images: Float[Values, "row _column"]) -> Float[Array, " own"]:
        """The block's own parameters, for the shared ones whose image is the first column."""
        return solve_triangular(self.factor, self.basis.T @ (self.residual - images[:, 0]))

    def own_root(self, images: Float[Values, "row probe"]) -> Float[Array, "own column"]:
        """A square root of the own parameters' covariance, given the `images` of a root of the shared parameters'."""
        return solve_triangular(
            self.factor, jnp.concatenate([jnp.eye(len(self.factor)), self.basis.T @ images], axis=1)
        )
