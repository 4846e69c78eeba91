"""Sums over arcs that differ only by a turn about the Earth's axis.

In the complex coefficients (C + iS) / sqrt(2) and (C - iS) / sqrt(2), such a turn is a phase that grows with the
order. The first takes the place of C in a `Numbering`, with the order m, and the second that of S, with -m.
"""

import functools
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Complex, Float, Inexact, Int

from gracejax.gravity import Numbering


class _Mixing(NamedTuple):
    """Each complex function is `own` times its real one plus `other` times that of its `partner`."""

    own: Complex[np.ndarray, " parameter"]
    other: Complex[np.ndarray, " parameter"]
    partner: Int[np.ndarray, " parameter"]
    signed_order: Int[np.ndarray, " parameter"]


@functools.cache
def _mixing(numbering: Numbering) -> _Mixing:
    kind, degree, order = numbering.index
    place = np.zeros((2, numbering.max_degree + 1, numbering.max_degree + 1), int)
    place[kind, degree, order] = np.arange(numbering.size)
    own, other = np.array([[1, -1j], [1j, 1]])[:, kind] / np.sqrt(2)
    return _Mixing(
        np.where(order > 0, own, 1),
        other * (order > 0),
        place[(1 - kind) * (order > 0), degree, order],
        order * (1 - 2 * kind),
    )


def to_complex(
    matrix: Float[Array, "*matrix row column"], rows: Numbering, columns: Numbering
) -> Complex[Array, "*matrix row column"]:
    """A product such as A' B of two real designs, as it would be for the complex functions."""
    own, other, partner, _ = _mixing(columns)
    half = matrix * own + matrix[..., partner] * other
    return _complex_rows(half, rows)


def _complex_rows(
    matrix: Inexact[Array, "*matrix row column"], rows: Numbering
) -> Complex[Array, "*matrix row column"]:
    own, other, partner, _ = _mixing(rows)
    return matrix * own.conj()[:, None] + matrix[..., partner, :] * other.conj()[:, None]


def to_real(matrix: Inexact[Array, "row column"], rows: Numbering) -> Complex[Array, "row column"]:
    """The matrix with its rows for C and S again; its columns stay as they are."""
    own, other, partner, _ = _mixing(rows)
    return matrix * own[:, None] + matrix[partner] * other[partner, None]


class ArcSeries(NamedTuple):
    """The arcs of one stage of a pair: those before its end, less any before its start."""

    cuts: Float[Array, "*stage cut"]
    """The end of the stage and then its start, in arcs from the mission's start. A single stage has the end alone."""
    duration: Float[Array, "*stage"]
    """The length of each arc in seconds."""
    turn: Float[Array, "*stage"]
    """The angle (rad) by which each arc lies east of the one before."""

    def summed(
        self,
        products: Complex[Array, "part row column"],
        rows: Numbering,
        columns: Numbering,
        frequency: ArrayLike = 0.0,
    ) -> Complex[Array, "row column"]:
        """The sum over the arcs, from the product of the whole first arc and those of its share before each cut.

        The functions of the columns are multiplied by a complex wave of `frequency` Hz.
        """
        reach = rows.max_degree + columns.max_degree
        cycles = np.arange(-reach, reach + 1) * self.turn / (2 * jnp.pi) + frequency * self.duration
        cycles -= jnp.round(cycles)
        count, sign = jnp.floor(self.cuts)[:, None], np.array([[1.0], [-1.0]])[: len(self.cuts)]
        series = (
            count * jnp.sinc(count * cycles) / jnp.sinc(cycles) * jnp.exp(1j * jnp.pi * cycles * (count - 1))
        )
        factors = jnp.sum(sign * series, axis=0), *(sign * jnp.exp(2j * jnp.pi * cycles * count))
        # A factor depends on the difference of the orders alone, so it is looked up for each pair of orders first.
        difference = np.arange(2 * columns.max_degree + 1) + np.arange(2 * rows.max_degree + 1)[::-1, None]
        row, column = (_mixing(each).signed_order + each.max_degree for each in (rows, columns))
        terms = (
            product * factor[difference][:, column][row]
            for product, factor in zip(products, factors, strict=True)
        )
        return functools.reduce(jnp.add, terms)

    def applied(
        self,
        products: Complex[Array, "knot part row column"],
        rows: Numbering,
        columns: Numbering,
        values: Float[Array, "knot column arc"],
    ) -> Complex[Array, " row"]:
        """The sum over the arcs and the knots of the products, as `summed` takes them, times each arc's real values."""
        arc, count = np.arange(values.shape[-1]), jnp.floor(self.cuts)[:, None]
        sign = np.array([[1.0], [-1.0]])[: len(self.cuts)]
        counts = jnp.vstack([jnp.sum(sign * (arc < count), axis=0), sign * (arc == count)])
        row, column = (
            jnp.exp(1j * np.outer(_mixing(own).signed_order, arc) * self.turn) for own in (rows, columns)
        )
        each = jnp.einsum("kprc,kca->pra", products, _complex_rows(values, columns) * column)
        return jnp.sum(each * counts[:, None] * row.conj(), axis=(0, 2))
