"""The whitened partials by gravity coefficients, from a table of their gradients."""

import abc
import dataclasses
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Float, Int

from gracejax.estimation import Design
from gracejax.estimation.block import DenseDesign, JoinedDesign, Result
from gracejax.forces import Harmonics
from gracejax.frames.environment import Series
from gracejax.gravity import Numbering
from gracejax.gravity.synthesis import gradients
from gracejax.runtime import loops
from gracejax.runtime.device import chunk_size
from gracejax.signal import TimeBasis

_CPU_BAND = 1.3e8  # bytes; wider bands are no faster


class Places(NamedTuple):
    """Earth-fixed positions (m), and their seconds since the adjustment's epoch."""

    position: Float[Series, "*chunk point 3"]
    time: Float[Series, "*chunk point"]

    def tables(self, field: "Field") -> Float[Array, "chunk column 3 point"]:
        """The field in each chunk, from one evaluation of them all."""
        table = field(Places(self.position.reshape(-1, 3), self.time.reshape(-1)))
        return table.reshape(len(table), 3, *self.time.shape).transpose(2, 0, 1, 3)


Field = Callable[[Places], Float[Array, "column 3 point"]]
"""Earth-fixed accelerations, one for each column of a design."""


class Response(eqx.Module):
    """The linear map from a field to the whitened rows of an arc, of which there are `rows`."""

    rows: int = eqx.field(static=True)

    @abc.abstractmethod
    def __call__(self, field: Field, at_once: bool = False) -> Float[Array, "row column"]:
        """The rows for a field. One of few columns is best evaluated `at_once`, and one of many chunk by chunk."""

    @property
    def levels(self) -> Int[np.ndarray, " row"] | None:
        """If the rows are a staircase: the degrees that are their levels in the sense of `Design.staircase`."""
        return None

    def as_staircase(self, degree: int) -> "Response":
        """The response that may leave zeros in the rows of its staircase that no column up to that degree reaches."""
        return self


def band_width(column_bytes: int, columns: int) -> int:
    """The columns of a design that are built at one time: the work takes about three times their memory."""
    return math.ceil(
        columns / math.ceil(columns / chunk_size(math.ceil(_CPU_BAND / column_bytes), column_bytes))
    )


class HarmonicDesign(Design):
    """The design of gravity coefficients. Its columns run over these, and for each over any time basis."""

    response: Response
    basis: TimeBasis | None
    gm: Float[ArrayLike, ""]
    radius: Float[ArrayLike, ""]
    numbering: Numbering = eqx.field(static=True)
    dtype: Any = eqx.field(default=np.float64, static=True)
    """The precision in which the matrix is built."""

    def staircase(self, dtype: Any) -> tuple[Design, Int[np.ndarray, " row"]] | None:
        if (levels := self.response.levels) is None:
            return None
        response = self.response.as_staircase(self.numbering.max_degree)
        return dataclasses.replace(self, response=response, dtype=dtype), levels

    @property
    def _functions(self) -> int:
        return 1 if self.basis is None else self.basis.size

    @property
    def shape(self) -> tuple[int, int]:
        return self.response.rows, self.numbering.size * self._functions

    def _rows(self, field: Field, at_once: bool = False) -> Float[Array, "row column"]:
        """The whitened rows for a field that is given in units of GM and the reference radius."""
        rows = self.response(lambda at: field(Places(at.position / self.radius, at.time)), at_once)
        return rows * (self.gm / jnp.square(self.radius)).astype(rows.dtype)

    def _band(self, first: Array | int = 0, count: int | None = None) -> Float[Array, "row column"]:
        """The columns of `count` coefficients from the `first` on."""

        def table(at: Places) -> Array:
            each = self.numbering.basis_gradients(jnp.asarray(at.position), first, count, self.dtype)
            if self.basis is None:
                return each
            # Only a matrix product keeps XLA from evaluating the functions anew for each coefficient.
            functions = (np.eye(self.basis.size) @ self.basis(at.time).T).astype(self.dtype)
            return (each[:, None] * functions[:, None]).reshape(-1, *each.shape[1:])

        return self._rows(table)

    def matrix(self) -> Float[Array, "row parameter"]:
        return self._band()

    def map_columns(self, function: Callable[[Float[Array, "row column"]], Result]) -> Result:
        size, functions = self.numbering.size, self._functions
        width = band_width(self.shape[0] * functions * np.dtype(self.dtype).itemsize, size)
        if width == size:
            return function(self.matrix())

        def band(first: Array | int) -> Result:
            return function(self._band(first, width))

        def fill(index: Array, whole: Result) -> Result:
            first = jnp.minimum(index * width, size - width)  # the last band overlaps its neighbor
            return jax.tree.map(
                lambda a, b: lax.dynamic_update_slice_in_dim(a, b, first * functions, -1), whole, band(first)
            )

        shapes = jax.eval_shape(band, 0)
        empty = jax.tree.map(lambda a: jnp.zeros((*a.shape[:-1], self.shape[1]), a.dtype), shapes)
        return loops.fori_loop(0, math.ceil(size / width), fill, empty)

    def apply(self, vectors: Float[Series, "parameter column"]) -> Float[Array, "row column"]:
        patterns = self.numbering.unpack(vectors.reshape(self.numbering.size, -1).T).astype(vectors.dtype)

        def field(at: Places) -> Array:
            each = gradients(patterns, jnp.asarray(at.position))
            if self.basis is not None:
                by_function = each.reshape(len(each), self._functions, -1, 3)
                each = jnp.sum(by_function * self.basis(at.time)[..., None, None], axis=1)
            return each.transpose(1, 2, 0)

        return self._rows(field, at_once=True)


def shared_design(
    harmonics: Sequence[Harmonics], response: Response | None, dense: Float[Series, "row column"]
) -> Design:
    """The design of all shared parameters: the harmonics' through their `response`, then the `dense` columns."""
    parts: list[Design] = [
        HarmonicDesign(
            response, force.unknown.basis, force.reference.gm, force.reference.radius, force.numbering
        )
        for force in harmonics
        if response is not None
    ]
    if dense.shape[1] or not parts:
        parts.append(DenseDesign(dense))
    return parts[0] if len(parts) == 1 else JoinedDesign(tuple(parts))
