"""Helpers for code that runs both on plain arrays and under JAX's transformations."""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, PyTree

from gracejax.errors import InputError

Given = Any
"""An array of floats, which may be given as a number or a list: its field converts it by `as_values`."""


def is_traced(*trees: PyTree) -> bool:
    """Whether any array is one of JAX's placeholders, whose values cannot be looked at."""
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(trees))


def array_module(*trees: PyTree) -> Any:
    """The module `jax.numpy` if any array is traced, and else `numpy`, which compiles nothing."""
    return jnp if is_traced(*trees) else np


def as_values(values: Any) -> Array | np.ndarray:
    """The values as an array of floats. It is NumPy's unless it is traced, so that arithmetic compiles nothing."""
    return array_module(values).asarray(values, float)


def as_jax(values: ArrayLike) -> Array:
    """The values as an array of JAX. Unlike `jax.numpy.asarray`, it compiles nothing."""
    return values if isinstance(values, jax.Array) else jax.device_put(values)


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
        return jax.lax.cond(condition, if_true, if_false)
    return if_true() if condition else if_false()
