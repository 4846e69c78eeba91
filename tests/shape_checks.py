"""The checker for jaxtyping's import hook, which the Makefile turns on. It checks shapes and leaves types to mypy.

So a NumPy array, or a number may stand where a JAX array is annotated, as long as its shape fits.
"""

import functools
import inspect
import types
import typing
from collections.abc import Mapping, Sequence

import jax
import jaxtyping
import numpy as np
from jaxtyping import AbstractArray, Shaped

ARRAYS = jax.Array, np.ndarray, np.generic


def fits(value, annotation):
    origin, parts = typing.get_origin(annotation), typing.get_args(annotation)
    if isinstance(annotation, type) and issubclass(annotation, AbstractArray):
        value = np.asarray(value) if isinstance(value, int | float | complex) else value
        return not isinstance(value, ARRAYS) or isinstance(value, Shaped[typing.Any, annotation.dim_str])
    if origin in (typing.Union, types.UnionType):
        arrays = [part for part in parts if isinstance(part, type) and issubclass(part, AbstractArray)]
        return any(fits(value, part) for part in (arrays if arrays and isinstance(value, ARRAYS) else parts))
    if origin is tuple and isinstance(value, tuple) and Ellipsis not in parts:
        return len(value) == len(parts) and all(map(fits, value, parts))
    if origin in (tuple, list, Sequence) and isinstance(value, list | tuple):
        return all(fits(item, parts[0]) for item in value)
    if origin in (dict, Mapping) and isinstance(value, dict):
        return all(fits(item, parts[1]) for item in value.values())
    return True


def checked(function):
    signature = inspect.signature(function)

    @functools.wraps(function)
    def call(*arguments, **keywords):
        for name, value in signature.bind(*arguments, **keywords).arguments.items():
            parameter = signature.parameters[name]
            if parameter.kind not in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD) and not fits(
                value, parameter.annotation
            ):
                raise TypeError(f"{name} does not have its annotated shape")
        result = function(*arguments, **keywords)
        if not fits(result, signature.return_annotation):
            raise TypeError("the result does not have its annotated shape")
        return result

    return call


def has_shape(annotation):
    is_array = isinstance(annotation, type) and issubclass(annotation, AbstractArray)
    return is_array or any(map(has_shape, typing.get_args(annotation)))


def only_with_shapes(*, typechecker, jaxtyped=jaxtyping.jaxtyped):
    """The hook wraps every function, which makes a parser that is called for each number ten times slower."""

    def decorate(target):
        plain = inspect.isfunction(target) and not any(map(has_shape, target.__annotations__.values()))
        return target if plain else jaxtyped(target, typechecker=typechecker)

    return decorate


jaxtyping.jaxtyped = only_with_shapes
