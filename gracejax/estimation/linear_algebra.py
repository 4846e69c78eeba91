"""Factorizations that are safe under `vmap`.

On a CPU, a batched LAPACK call waits for the threads that run it, so two at once deadlock on two cores. There,
these functions take the members of a batch one after the other.
"""

import functools
import itertools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import jax.scipy.linalg
from jaxtyping import Array, ArrayLike, Float

from gracejax.runtime import loops
from gracejax.runtime.device import has_accelerator, has_fast_float64

# Added to the unit diagonal of a matrix that does not factor, so that its weak parameters stand out.
DIAGNOSTIC_SHIFT = 1e-14
_STRIP = 256  # rows; narrower strips of a triangle save more zeros, and multiply more slowly
_SHIFT = 1e-15  # for each column; it exceeds the round-off of the Gram matrix of unit columns
_MOST_PASSES = 4


class _Orthogonalized(NamedTuple):
    """The state of `cholesky_qr`: `Q` and `R`, both transposed."""

    rows: Float[Array, "column row"]
    lower: Float[Array, "column column"]
    is_rough: Array
    passes: Array


def one_at_a_time(function: Callable[..., Any], *arrays: ArrayLike) -> Any:
    """`function(*arrays)`, such that `vmap` on a CPU takes the members of a batch in turn.

    Members that share the first array go together: JAX makes the right sides of one triangle a single call.
    """
    if has_accelerator():
        return function(*arrays)
    sequential = jax.custom_jvp(_in_turn(function))
    sequential.defjvp(functools.partial(jax.jvp, function))  # which alone can be transposed
    return sequential(*map(jnp.asarray, arrays))


def _in_turn(function: Callable[..., Any]) -> Callable[..., Any]:
    mapped = jax.custom_batching.custom_vmap(function)

    @mapped.def_vmap
    def rule(size: int, is_batched: list[bool], *arrays: Array) -> tuple[Any, Any]:
        def member(own: list[Array | None]) -> Any:
            return mapped(*(whole if part is None else part for part, whole in zip(own, arrays, strict=True)))

        batched = [array if flag else None for array, flag in zip(arrays, is_batched, strict=True)]
        if is_batched[0]:
            results = jax.lax.map(member, batched)
        else:
            results = _in_turn(jax.vmap(function, [0 if flag else None for flag in is_batched]))(*arrays)
        return results, jax.tree.map(lambda _: True, results)

    return mapped


def product(
    left: Float[ArrayLike, "row inner"], right: Float[ArrayLike, "inner column"]
) -> Float[Array, "row column"]:
    """`left @ right`, for a left factor that is a transpose or comes from LAPACK.

    XLA would fold the transposition into the product, which then runs at a third of the speed on a CPU.
    """
    return jax.lax.optimization_barrier(jnp.asarray(left)) @ right


def _strips(size: int, width: int) -> list[tuple[int, int]]:
    """The bounds of the strips in which a triangle is multiplied with a factor of that `width`.

    For a narrow factor, or on an accelerator, one product with all its zeros is faster.
    """
    count = 1 if has_accelerator() or width < _STRIP else max(size // _STRIP, 1)
    return list(itertools.pairwise(size * k // count for k in range(count + 1)))


def lower_product(
    lower: Float[Array, "size size"], right: Float[Array, "size column"]
) -> Float[Array, "size column"]:
    """`lower @ right` for a lower triangle, at little over half the work."""
    strips = _strips(*right.shape)
    return jnp.concatenate([lower[first:end, :end] @ right[:end] for first, end in strips])


def lower_gram(rows: Float[Array, "size column"]) -> Float[Array, "size size"]:
    """The lower triangle of `rows @ rows.T`, which is all that `cholesky` reads. What lies above may be anything."""
    strips = [(rows[first:end] @ rows[:end].T, len(rows) - end) for first, end in _strips(*rows.shape)]
    return jnp.concatenate([jnp.pad(strip, ((0, 0), (0, beyond))) for strip, beyond in strips])


def lower_inverse(lower: Float[Array, "size size"]) -> Float[Array, "size size"]:
    """The inverse of a lower triangle. A large one is taken in halves, which spares a CPU most of the zeros."""
    size, half = len(lower), len(lower) // 2
    if len(_strips(size, size)) < 3:
        return solve_triangular(lower, jnp.eye(size), lower=True)
    first, last = (
        solve_triangular(part, jnp.eye(len(part)), lower=True)
        for part in (lower[:half, :half], lower[half:, half:])
    )
    return jnp.block(
        [[first, jnp.zeros((half, size - half))], [-product(last, product(lower[half:, :half], first)), last]]
    )


def qr(
    matrix: Float[ArrayLike, "row column"],
) -> tuple[Float[Array, "row rank"], Float[Array, "rank column"]]:
    """The reduced QR decomposition."""
    return one_at_a_time(lambda a: tuple(jnp.linalg.qr(a)), matrix)


def tall_qr(
    matrix: Float[Array, "row column"],
) -> tuple[Float[Array, "row rank"], Float[Array, "rank column"]]:
    """The same, but `Q` may have a column of zeros for each rank that the matrix lacks.

    An accelerator is slow at Householder's reflections, which come column by column, and so takes `cholesky_qr`.
    That has three times the operations, which only a card with fast float64 can afford.
    """
    rows, columns = matrix.shape
    return cholesky_qr(matrix) if has_accelerator() and has_fast_float64() and rows >= columns else qr(matrix)


@jax.custom_jvp
def cholesky_qr(
    matrix: Float[Array, "row column"],
) -> tuple[Float[Array, "row column"], Float[Array, "column column"]]:
    """The QR decomposition by repeated, shifted Cholesky factors of the Gram matrix (Fukaya et al. 2020).

    Each pass lowers the condition number of the columns about a millionfold.
    """
    size = matrix.shape[1]
    length = jnp.linalg.norm(matrix, axis=0)
    shift = jnp.diag(jnp.where(length > 0, _SHIFT * (size + 10), 1))

    def improve(last: _Orthogonalized) -> _Orthogonalized:
        lower = cholesky(last.rows @ last.rows.T + shift)
        inverse = lower_inverse(lower)
        is_rough = jnp.sum(inverse**2) > 2 * size  # or the columns were nearly orthonormal, and now are
        return _Orthogonalized(inverse @ last.rows, last.lower @ lower, is_rough, last.passes + 1)

    unit = (matrix / jnp.where(length > 0, length, 1)).T
    first = _Orthogonalized(unit, jnp.diag(length), jnp.array(True), jnp.array(0))
    found = loops.while_loop(lambda last: last.is_rough & (last.passes < _MOST_PASSES), improve, first)
    return found.rows.T, found.lower.T


@cholesky_qr.defjvp
def _cholesky_qr_derivative(primals: Any, tangents: Any) -> tuple[Any, Any]:
    basis, root = cholesky_qr(*primals)
    change = solve_triangular(root, tangents[0].T, trans="T").T
    within = basis.T @ change
    upper = jnp.triu(within) + jnp.tril(within, -1).T
    return (basis, root), (change - basis @ upper, upper @ root)


def triangular_root(matrix: Float[ArrayLike, "row column"]) -> Float[Array, "rank column"]:
    """R of the QR decomposition."""
    if has_accelerator():
        return tall_qr(jnp.asarray(matrix))[1]
    return one_at_a_time(lambda a: jnp.linalg.qr(a, mode="r"), matrix)


@jax.custom_jvp
def gram_root(matrix: Float[ArrayLike, "row column"]) -> Float[Array, "rank column"]:
    """A few rows with the Gram matrix of `matrix`. Unlike R of the QR decomposition, they keep that property
    to first order, whatever the rank."""
    return triangular_root(matrix)


@gram_root.defjvp
def _gram_root_derivative(primals: Any, tangents: Any) -> tuple[Array, Array]:
    basis, root = qr(primals[0])
    return root, basis.T @ tangents[0]


def cholesky(matrix: Float[ArrayLike, "size size"]) -> Float[Array, "size size"]:
    """The lower factor of a symmetric matrix; NaN if there is none."""
    return one_at_a_time(lambda a: jnp.linalg.cholesky(a, symmetrize_input=False), matrix)


def solve_triangular(
    matrix: Float[ArrayLike, "size size"],
    right: Float[ArrayLike, "size ..."],
    lower: bool = False,
    trans: str = "N",
) -> Float[Array, "size ..."]:
    """The solution of a triangular system, with SciPy's arguments; `trans` is "N" or "T"."""

    matrix, right = loops.varying((matrix, jnp.asarray(right)))

    def solver(transposed: bool) -> Callable[[Any, Array], Array]:
        solve = functools.partial(jax.scipy.linalg.solve_triangular, lower=lower, trans=int(transposed))
        return lambda _, vector: one_at_a_time(solve, matrix, vector)

    triangle = (jnp.tril if lower else jnp.triu)(matrix)
    product = functools.partial(jnp.matmul, triangle.T if trans == "T" else triangle)
    return jax.lax.custom_linear_solve(product, right, solver(trans == "T"), solver(trans != "T"))


def inverse_root(normal: Float[Array, "parameter parameter"]) -> Float[Array, "parameter parameter"]:
    """The inverse of the upper Cholesky factor, shifted just enough to exist."""
    if not len(normal):
        return normal
    diagonal, identity = jnp.diag(normal), jnp.eye(len(normal))
    scale = jax.lax.rsqrt(jnp.where(diagonal > 0, diagonal, 1))
    unit = normal * jnp.outer(scale, scale)
    failed = ~jnp.isfinite(cholesky(jax.lax.stop_gradient(unit))).all()
    lower = cholesky(unit + failed * DIAGNOSTIC_SHIFT * identity)
    return scale[:, None] * solve_triangular(lower, identity, lower=True).T


def whitening_of_columns(columns: Float[Array, "row column"]) -> Float[Array, "column column"]:
    """The matrix that makes these columns orthonormal, with zeros for the rank that they lack. It has no derivative."""
    fixed = jax.lax.stop_gradient(columns)
    length = jnp.linalg.norm(fixed, axis=0)
    scale = 1 / jnp.where(length > 0, length, 1)
    _, singular, axes = one_at_a_time(lambda a: tuple(jnp.linalg.svd(a)), triangular_root(fixed * scale))
    return scale[:, None] * axes.T * jnp.where(singular > 1e-9, 1 / singular, 0)
