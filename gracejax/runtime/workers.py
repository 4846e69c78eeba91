"""Blocks spread over cores, devices and processes."""

import contextlib
import functools
import itertools
import os
import pickle
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any, TypeVar

import jax
import numpy as np
from threadpoolctl import ThreadpoolController

from gracejax.runtime.calls import made
from gracejax.runtime.device import has_accelerator, local_devices

Item = TypeVar("Item")
Result = TypeVar("Result")
Progress = Callable[[str, int, int], None]
"""A function that is told a stage, the steps that it has done and their number."""
_ON_ACCELERATOR = 4  # threads; some prepare their work on the host while the others wait for the device
_TOGETHER = 4  # items of each such thread; `chunk_size` leaves memory for the calls of so many pairs
_MESSAGE = 1 << 23  # numbers in one exchange between processes


def usable_cores() -> int:
    """The number of cores on which this process may run."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@dataclass(frozen=True)
class Workers:
    """One thread for each entry of `devices`, in each process that `jax.distributed` has joined."""

    devices: tuple[Any, ...]
    together: int = 1
    """How many items each worker takes at one time, such that the `Call`s in their results run under one `vmap`."""

    @classmethod
    def local(cls, platform: str | None = None, limit: int | None = None) -> "Workers":
        """A worker for each core, or a few for each accelerator. They take no more than `limit` items at one time."""
        devices = local_devices(platform)
        is_cpu = devices[0].platform == "cpu"
        count = max(len(devices), usable_cores()) if is_cpu else _ON_ACCELERATOR * len(devices)
        count = min(count, limit or count)
        together = _TOGETHER if has_accelerator() and platform != "cpu" else 1
        together = min(together, limit // count) if limit else together
        return cls(tuple(devices[i % len(devices)] for i in range(count)), together)

    def share(self, items: Sequence[Item]) -> Sequence[Item]:
        """This process's part of the work."""
        return items[jax.process_index() :: jax.process_count()]

    def waves(self, work: Callable[[Item], Result], items: Sequence[Item]) -> Iterator[list[Result]]:
        """The results of `work` in order, one for each worker at a time. Between waves, the caller has all cores."""
        for first in range(0, len(items), len(self.devices)):
            yield self.map(work, items[first : first + len(self.devices)])

    def map(
        self,
        work: Callable[[Item], Any],
        items: Sequence[Item],
        report: Callable[[int], None] = lambda done: None,
        finish: Callable[[Item, Any], Any] = lambda item, result: result,
    ) -> list[Any]:
        """The results of `work` for all items, in order. `report` is told how many are done.

        Any `Call` in a result is made, and `finish` then has the last word on it.
        """
        done = itertools.count()
        report(next(done))
        groups = self._groups(len(items))

        def run(indices: range) -> list[tuple[int, Any]]:
            results = []
            with jax.default_device(self.devices[indices[0] % len(self.devices)]):
                begun = [work(items[index]) for index in indices]
                filling = begun[-1:] * (len(groups[0]) - len(begun))  # since each size is compiled
                found = made(begun + filling, self.together > 1)[: len(begun)]
                for index, result in zip(indices, jax.block_until_ready(found), strict=True):
                    results.append((index, finish(items[index], result)))
                    report(next(done))
            return results

        threads = max(min(len(self.devices), len(groups)), 1)
        # An accelerator leaves only small matrices to the host, on which BLAS's threads wait for each other.
        cores = 1 if has_accelerator() else max(usable_cores() // threads, 1)
        pool = ThreadPoolExecutor(threads)
        try:
            with blas_threads(cores):
                found = dict(itertools.chain(*(pool.map if threads > 1 else map)(run, groups)))
        finally:
            pool.shutdown(cancel_futures=True)
        return [found[index] for index in range(len(items))]

    def _groups(self, count: int) -> list[range]:
        """The indices of the items that go together. Those of a group belong to one device."""
        step = len(set(self.devices))
        turns = max(-(-count // (step * self.together)), 1)
        size = max(-(-count // (step * turns)), 1)  # as even as may be
        return [
            range(first + device, min(first + step * size, count), step)
            for first in range(0, count, step * size)
            for device in range(min(step, count - first))
        ]

    def total(self, values: np.ndarray) -> np.ndarray:
        """The sum over all processes, in place and with the same bits in each."""
        if jax.process_count() > 1:
            from jax.experimental.multihost_utils import process_allgather

            flat = values.reshape(-1, order="A")
            for first in range(0, len(flat), _MESSAGE):
                flat[first : first + _MESSAGE] = process_allgather(flat[first : first + _MESSAGE]).sum(axis=0)
        return values

    def gather(self, items: list[Any]) -> list[Any]:
        """The lists of all processes, joined."""
        if jax.process_count() == 1:
            return items
        from jax.experimental.multihost_utils import process_allgather

        message = np.frombuffer(pickle.dumps(items), np.uint8)
        longest = int(process_allgather(np.array(len(message))).max())
        messages = process_allgather(np.pad(message, (0, longest - len(message))))
        return [item for each in messages for item in pickle.loads(each.tobytes())]


def blas_threads(count: int) -> contextlib.AbstractContextManager[Any]:
    """A context in which BLAS has no more than so many threads."""
    return _blas().limit(limits=count) if count < usable_cores() else contextlib.nullcontext()


@functools.cache
def _blas() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  (JAX borrows its LAPACK, which must be loaded to be limited)

    return ThreadpoolController().select(user_api="blas")
