"""Blocks spread over cores, devices and processes."""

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

from gracejax.runtime.device import local_devices

Item = TypeVar("Item")
Result = TypeVar("Result")
Progress = Callable[[str, int, int], None]
"""A function that is told a stage, the steps that it has done and their number."""
_ON_ACCELERATOR = (
    4  # threads, of which some prepare their work on the host while the others wait for the device
)
_MESSAGE = 1 << 23  # numbers in one exchange between processes


def usable_cores() -> int:
    """The number of cores on which this process may run."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@dataclass(frozen=True)
class Workers:
    """One thread for each entry of `devices`, in each process that `jax.distributed` has joined."""

    devices: tuple[Any, ...]

    @classmethod
    def local(cls, platform: str | None = None, limit: int | None = None) -> "Workers":
        """A worker for each core, or a few for each accelerator; no more than `limit` in all."""
        devices = local_devices(platform)
        is_cpu = devices[0].platform == "cpu"
        count = max(len(devices), usable_cores()) if is_cpu else _ON_ACCELERATOR * len(devices)
        return cls(tuple(devices[i % len(devices)] for i in range(min(count, limit or count))))

    def share(self, items: Sequence[Item]) -> Sequence[Item]:
        """This process's part of the work."""
        return items[jax.process_index() :: jax.process_count()]

    def waves(self, work: Callable[[Item], Result], items: Sequence[Item]) -> Iterator[list[Result]]:
        """The results of `work` in order, one for each worker at a time. Between waves, the caller has all cores."""
        for first in range(0, len(items), len(self.devices)):
            yield self.map(work, items[first : first + len(self.devices)])

    def map(
        self,
        work: Callable[[Item], Result],
        items: Sequence[Item],
        report: Callable[[int], None] = lambda done: None,
    ) -> list[Result]:
        """The results of `work` for all items, in order. `report` is told how many are done."""
        done = itertools.count()
        report(next(done))

        def run(index: int) -> Result:
            with jax.default_device(self.devices[index % len(self.devices)]):
                result = jax.block_until_ready(work(items[index]))
            report(next(done))
            return result

        threads = min(len(self.devices), len(items))
        if threads <= 1:
            return list(map(run, range(len(items))))
        pool = ThreadPoolExecutor(threads)
        try:
            with _blas().limit(limits=max(usable_cores() // threads, 1)):
                return list(pool.map(run, range(len(items))))
        finally:
            pool.shutdown(cancel_futures=True)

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


@functools.cache
def _blas() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  (JAX borrows its LAPACK, which must be loaded to be limited)

    return ThreadpoolController().select(user_api="blas")
