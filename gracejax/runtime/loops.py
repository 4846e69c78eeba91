"""JAX's loops and branches, such that they also run under `shard_map`.

There, the type of an array says whether it differs between the devices, and a loop's state must keep its type. A state
that starts as zeros would not, so here every state counts as differing. Anywhere else these are JAX's own functions.
"""

import contextlib
import contextvars
from collections.abc import Callable, Iterator
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import PyTree

_IS_OUTSIDE = contextvars.ContextVar("is_outside", default=False)


@contextlib.contextmanager
def at_once() -> Iterator[None]:
    """A context in which plain arrays give plain results, even under `jit` or `shard_map`."""
    token = _IS_OUTSIDE.set(True)
    try:
        with jax.ensure_compile_time_eval():
            yield
    finally:
        _IS_OUTSIDE.reset(token)


def _checked_axes() -> tuple[str, ...]:
    """The axes of any `shard_map` that is at work and checks its types."""
    is_checked = jax.config.check_vma and not _IS_OUTSIDE.get()  # type: ignore[attr-defined]
    return tuple(jax.sharding.get_abstract_mesh().manual_axes) if is_checked else ()


def varying(tree: PyTree) -> PyTree:
    """The same arrays, typed as differing between the devices of any such `shard_map`."""
    if not (axes := _checked_axes()):
        return tree
    marked = lax.pcast(jnp.asarray(True), axes, to="varying")
    return jax.tree.map(lambda leaf: jnp.where(marked, leaf, leaf), tree)


def scan(body: Callable[[Any, Any], tuple[Any, Any]], state: Any, items: Any = None, **options: Any) -> Any:
    def turn(last: Any, item: Any) -> tuple[Any, Any]:
        following, result = body(last, item)
        return varying(following), result

    return lax.scan(turn, varying(state), items, **options)


def while_loop(condition: Callable[[Any], Any], body: Callable[[Any], Any], state: Any) -> Any:
    return lax.while_loop(condition, lambda last: varying(body(last)), varying(state))


def fori_loop(first: Any, end: Any, body: Callable[[Any, Any], Any], state: Any) -> Any:
    return lax.fori_loop(first, end, lambda index, last: varying(body(index, last)), varying(state))


def cond(condition: Any, if_true: Callable[[], Any], if_false: Callable[[], Any]) -> Any:
    if _checked_axes():  # where JAX fails to map a branch by `vmap`
        return jax.tree.map(lambda first, second: jnp.where(condition, first, second), if_true(), if_false())
    return lax.cond(condition, if_true, if_false)
