"""Calls that are yet to be made, so that those of several arcs can become one under `vmap`.

The work on an arc is written for that arc alone, and a GPU would then spend its time launching small kernels. So work
may return a `Call` in place of any part of its result, and leave it to the executor how to make it.
"""

from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any

import equinox as eqx
import jax
from jaxtyping import PyTree

from gracejax.runtime.batches import item_of, stack


class Call:
    """A compiled function with its arguments, which may hold further calls."""

    def __init__(self, function: Callable[..., Any], *arguments: PyTree) -> None:
        self.function = function
        self.arguments = arguments


class Then(Call):
    """A plain function of the results of calls. It runs for each item alone, and may return further calls."""


def made(tree: PyTree, together: bool = False) -> PyTree:
    """The tree with its result in place of each call. Calls that are alike are made `together`, or in turn."""
    leaves, structure = jax.tree.flatten(tree)
    places = [place for place, leaf in enumerate(leaves) if isinstance(leaf, Call)]
    if not places:
        return tree
    arguments = dict(zip(places, made([leaves[place].arguments for place in places], together), strict=True))
    plain = [place for place in places if isinstance(leaves[place], Then)]
    compiled = [place for place in places if place not in plain]
    following = made([leaves[place].function(*arguments[place]) for place in plain], together)
    for place, result in zip(plain, following, strict=True):
        leaves[place] = result
    alike = defaultdict(list)
    for place in compiled:
        alike[leaves[place].function, _kind(arguments[place]) if together else place].append(place)
    for (function, _), members in alike.items():
        given = [arguments[place] for place in members]
        results = _mapped(function, given) if len(given) > 1 else [function(*given[0])]
        for place, result in zip(members, results, strict=True):
            leaves[place] = result
    return jax.tree.unflatten(structure, leaves)


def _kind(arguments: PyTree) -> tuple[Any, ...]:
    leaves, structure = jax.tree.flatten(arguments)
    return structure, *((leaf.shape, leaf.dtype) if eqx.is_array(leaf) else leaf for leaf in leaves)


@eqx.filter_jit
def _mapped(function: Callable[..., Any], calls: Sequence[PyTree]) -> list[PyTree]:
    arrays, rest = zip(*(eqx.partition(each, eqx.is_array) for each in calls), strict=True)
    found = eqx.filter_vmap(function)(*eqx.combine(stack(arrays), rest[0]))
    return [item_of(found, index) for index in range(len(calls))]
