"""Threads whose calls of one compiled function become a single call under `vmap`.

The work on an arc is written for that arc alone. A GPU would then spend its time launching small kernels. So
several arcs go through that work in lockstep, each in a thread, and share the launches of its longest programs.
"""

import functools
import threading
from collections import defaultdict
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, TypeVar, cast

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import PyTree

from gracejax.runtime.batches import item_of
from gracejax.runtime.tracing import is_traced

Function = TypeVar("Function", bound=Callable[..., Any])
Result = TypeVar("Result")
_member = threading.local()  # its `group` and its `place` there, in a thread of `in_lockstep`


class _Group:
    """The calls that wait until each thread has either made one or ended."""

    def __init__(self, threads: int) -> None:
        self._lock, self._running = threading.Lock(), threads
        self._waiting: dict[int, tuple[Callable[..., Any], PyTree, Future[Any]]] = {}

    def call(self, place: int, function: Callable[..., Any], arguments: PyTree) -> Any:
        with self._lock:
            self._waiting[place] = function, arguments, (result := Future[Any]())
            self._release()
        return result.result()

    def leave(self) -> None:
        with self._lock:
            self._running -= 1
            self._release()

    def _release(self) -> None:
        if len(self._waiting) < self._running:
            return
        waiting, self._waiting = [self._waiting[place] for place in sorted(self._waiting)], {}
        try:
            alike = defaultdict(list)
            for function, arguments, result in waiting:
                alike[function, _kind(arguments)].append((arguments, result))
            for (function, _), calls in alike.items():
                given, results = zip(*calls, strict=True)
                found = _mapped(function, given) if len(given) > 1 else [function(*given[0])]
                for result, value in zip(results, found, strict=True):
                    result.set_result(value)
        except BaseException as error:  # no thread may be left waiting
            for *_, result in waiting:
                if not result.done():
                    result.set_exception(error)


def _kind(arguments: PyTree) -> tuple[Any, ...]:
    leaves, structure = jax.tree.flatten(arguments)
    return structure, *((leaf.shape, leaf.dtype) if eqx.is_array(leaf) else leaf for leaf in leaves)


@eqx.filter_jit
def _mapped(function: Callable[..., Any], calls: Sequence[PyTree]) -> list[PyTree]:
    stacked = jax.tree.map(
        lambda *leaves: jnp.stack(leaves) if eqx.is_array(leaves[0]) else leaves[0], *calls
    )
    found = eqx.filter_vmap(function)(*stacked)
    return [item_of(found, index) for index in range(len(calls))]


def mappable(function: Function, jit: Callable[..., Any] = eqx.filter_jit) -> Function:
    """The function under `jit`, such that threads of `in_lockstep` share its calls. It takes no keywords."""
    compiled = jit(function)

    @functools.wraps(function)
    def call(*arguments: Any) -> Any:
        if not hasattr(_member, "group") or is_traced(arguments):
            return compiled(*arguments)
        return _member.group.call(_member.place, compiled, arguments)

    return cast(Function, call)


def in_lockstep(work: Callable[[int], Result], indices: Sequence[int]) -> list[Result]:
    """The results of `work` for each index, with those calls of `mappable` functions joined that are alike."""
    if len(indices) == 1:
        return [work(indices[0])]
    group = _Group(len(indices))

    def run(index: int) -> Result:
        _member.group, _member.place = group, index
        try:
            return work(index)
        finally:
            group.leave()

    with ThreadPoolExecutor(len(indices)) as pool:
        return list(pool.map(run, indices))
