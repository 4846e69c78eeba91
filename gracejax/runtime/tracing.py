"""Helpers for code that runs both on plain arrays and under JAX's transformations."""

import contextlib
import dataclasses
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, PyTree

from gracejax.errors import InputError
from gracejax.runtime import loops

Given = Any
"""An array of floats, which may be given as a number or a list: its field converts it by `as_values`."""

if TYPE_CHECKING:
    Traceable = np.ndarray
else:
    Traceable = np.ndarray | Array
    """An array of NumPy, unless it is traced or has come out of a transformation."""

Class = TypeVar("Class", bound=type)
_NEEDS_VALUES = (
    jax.errors.ConcretizationTypeError,
    jax.errors.TracerArrayConversionError,
    jax.errors.TracerIntegerConversionError,
)


def is_traced(*trees: PyTree) -> bool:
    """Whether any array is one of JAX's placeholders, whose values cannot be looked at."""
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(trees))


def is_tracing(*trees: PyTree) -> bool:
    """Whether any array is traced, or `jit` is at work, under which even the results of plain arrays are."""
    return is_traced(trees, jax.device_put(0.0))


def outside_tracing() -> contextlib.AbstractContextManager[Any]:
    """A context in which plain arrays give plain results, even under `jit`."""
    return loops.at_once() if is_tracing() else contextlib.nullcontext()


@contextlib.contextmanager
def needs_values(cause: str) -> Iterator[None]:
    """A context or a decorator that turns JAX's complaint of a traced value into an `InputError` with this cause."""
    try:
        yield
    except _NEEDS_VALUES as error:
        raise InputError(cause) from error


def array_module(*trees: PyTree) -> Any:
    """The module `jax.numpy` if any array is traced, and else `numpy`, which compiles nothing."""
    return jnp if is_traced(*trees) else np


def as_values(values: Any) -> Traceable:
    """The values as an array of floats. It is NumPy's unless it is traced, so that arithmetic compiles nothing."""
    return array_module(values).asarray(values, float)


def as_jax(values: Any) -> Array:
    """The values as an array of JAX. Unlike `jax.numpy.asarray`, it compiles nothing."""
    return values if isinstance(values, jax.Array) else jax.device_put(array_module(values).asarray(values))


def with_rows(array: Array | np.ndarray, index: Any, rows: ArrayLike) -> Any:
    """The array with these `rows` at the index. It is changed in place, unless either is traced."""
    if is_traced(array, rows):
        return jnp.asarray(array).at[index].set(rows)
    array[index] = rows
    return array


def without_gradient(tree: PyTree) -> PyTree:
    """The same tree of arrays, which now counts as a constant in every derivative."""
    return jax.tree.map(lambda leaf: jax.lax.stop_gradient(leaf) if is_traced(leaf) else leaf, tree)


@jax.custom_jvp
def variation(values: Array) -> Array:
    """Zeros that have the derivative of `values`. Adding them gives that derivative to a result that is known.

    The values themselves are computed only as far as the derivative needs them. The zeros are never batched, so a
    `vmap` must stand outside the derivative, and not between the derivative and this function.
    """
    return jnp.zeros_like(values)


variation.defjvp(lambda primals, tangents: (jnp.zeros_like(primals[0]), tangents[0]))


@jax.custom_jvp
def _not_again(tree: PyTree) -> PyTree:
    return tree


@_not_again.defjvp
def _refuse_second_derivative(primals: Any, tangents: Any) -> Any:
    raise InputError("An adjustment has first derivatives only. Take finite differences of its gradient.")


def with_derivative(
    function: Callable[[PyTree], PyTree], nearby: Callable[[PyTree, PyTree], PyTree]
) -> Callable[[PyTree], PyTree]:
    """A function that returns `function(inputs)`, but has the first derivative of `nearby(inputs, result)`.

    The result counts as a constant there, so an iteration can take its derivative from its last step alone. A
    second derivative raises `InputError`.
    """
    differentiable = eqx.filter_custom_jvp(function)

    @differentiable.def_jvp
    def derivative(primals: Any, tangents: Any) -> tuple[PyTree, PyTree]:
        arrays, rest = eqx.partition(primals[0], eqx.is_inexact_array)
        inputs = eqx.combine(_not_again(arrays), rest)
        result = function(inputs)
        return result, eqx.filter_jvp(lambda varied: nearby(varied, result), (inputs,), tangents)[1]

    return differentiable


def either(condition: Any, if_true: Callable[[], PyTree], if_false: Callable[[], PyTree]) -> PyTree:
    """The result of one of two functions, by a condition that may be traced."""
    if is_traced(condition):
        return loops.cond(condition, if_true, if_false)
    return if_true() if condition else if_false()


class _Fixed:
    """A plain value or array as part of the structure of a pytree."""

    def __init__(self, value: Any) -> None:
        self.value = value

    def __hash__(self) -> int:
        return hash(np.shape(self.value))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Fixed) and np.array_equal(self.value, other.value)


def pytree(*plain: str) -> Callable[[Class], Class]:
    """A decorator that lets a dataclass pass through transformations, in which the fields named `plain` stay so."""

    def register(kind: Class) -> Class:
        traced = [field.name for field in dataclasses.fields(kind) if field.name not in plain]

        def flatten(record: Any) -> tuple[list[Any], tuple[_Fixed, ...]]:
            return [getattr(record, name) for name in traced], tuple(
                _Fixed(getattr(record, n)) for n in plain
            )

        def unflatten(fixed: tuple[_Fixed, ...], parts: Any) -> Any:
            record: Any = object.__new__(kind)
            vars(record).update(zip(traced, parts, strict=True))
            vars(record).update(zip(plain, (each.value for each in fixed), strict=True))
            return record

        jax.tree_util.register_pytree_node(kind, flatten, unflatten)
        return kind

    return register
