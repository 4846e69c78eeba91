"""Items of one structure stacked into batches, and traced loops over them."""

from collections.abc import Callable, Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import PyTree

from gracejax.runtime import loops
from gracejax.runtime.tracing import array_module

Batches = Sequence[PyTree]
"""Each batch holds items of one structure, with their arrays stacked along a leading axis."""


def _varies(leaf: Any) -> bool:
    return eqx.is_array(leaf) or isinstance(leaf, float)


def stack(items: Sequence[PyTree]) -> PyTree:
    """One item that holds the arrays and floats of all `items` along a new leading axis, as `vmap` takes it.

    The items, such as arcs, must have one structure and the same shapes.
    """
    join = array_module(items).stack
    return jax.tree.map(lambda *leaves: join(leaves) if _varies(leaves[0]) else leaves[0], *items)


def item_of(batch: PyTree, index: Any) -> PyTree:
    """The item at that index of a batch that `stack` made."""
    return jax.tree.map(lambda leaf: leaf[index] if eqx.is_array(leaf) else leaf, batch)


def alike(items: Sequence[PyTree]) -> list[list[int]]:
    """The indices of the items, in one list for each structure and set of shapes, so that each can be stacked."""
    kinds: list[Any] = []
    members: list[list[int]] = []
    for index, item in enumerate(items):
        leaves, structure = jax.tree.flatten(item)
        kind = structure, [np.shape(leaf) if _varies(leaf) else leaf for leaf in leaves]
        if kind not in kinds:
            kinds.append(kind)
            members.append([])
        members[kinds.index(kind)].append(index)
    return members


def scan_items(
    work: Callable[[PyTree, PyTree], tuple[PyTree, PyTree]], carry: PyTree, batches: Batches
) -> tuple[PyTree, list[PyTree]]:
    """The last carry and each batch's results of `work(carry, item)`, as `lax.scan` through all batches in turn.

    A derivative computes an item's work again rather than store it, so it needs the memory of one item only.
    """
    results = []
    for batch in batches:
        arrays, rest = eqx.partition(batch, eqx.is_array)
        # Masks enter the loop as integers. XLA's earlier CPU code generator miscompiles the slice of a boolean
        # array in a reverse pass, and the process then crashes.
        masks, others = eqx.partition(arrays, lambda leaf: leaf.dtype == bool)

        def body(carry: PyTree, item: tuple[PyTree, PyTree], rest: PyTree = rest) -> tuple[PyTree, PyTree]:
            return work(carry, eqx.combine(jax.tree.map(lambda mask: mask != 0, item[0]), item[1], rest))

        integers = jax.tree.map(lambda mask: mask.astype(np.int32), masks)
        carry, result = loops.scan(jax.checkpoint(body, prevent_cse=False), carry, (integers, others))
        results.append(result)
    return carry, results


def map_items(work: Callable[[PyTree], PyTree], batches: Batches) -> list[PyTree]:
    """The results of `work` for all items, stacked in the same batches as the items."""
    return scan_items(lambda _, item: (None, work(item)), None, batches)[1]


def sum_items(term: Callable[[PyTree], PyTree], zero: PyTree, batches: Batches) -> PyTree:
    """The sum of `term(item)` over all items, which starts from `zero`."""
    return scan_items(lambda total, item: (jax.tree.map(jnp.add, total, term(item)), None), zero, batches)[0]
