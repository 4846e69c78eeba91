"""How much work to take at one time: what fits the caches on a CPU, and what fits the memory on a GPU."""

import contextlib
import ctypes
from pathlib import Path

import jax

_CPU_FEATURES = Path("/proc/cpuinfo")


def has_accelerator() -> bool:
    return jax.default_backend() != "cpu"


def has_fast_bfloat16() -> bool:
    """Whether the device multiplies matrices faster in bfloat16 than in float32. Of CPUs, only Linux tells."""
    return has_accelerator() or (_CPU_FEATURES.exists() and b"avx512_bf16" in _CPU_FEATURES.read_bytes())


def chunk_size(on_cpu: int, item_bytes: float) -> int:
    """How many items to take at once, where each adds `item_bytes` to the largest working array."""
    if not has_accelerator():
        return on_cpu
    memory = (jax.local_devices()[0].memory_stats() or {}).get("bytes_limit", 8e9)
    return max(on_cpu, int(memory / 96 / item_bytes))


def release_freed_memory() -> None:
    """Give freed memory back to the system. The GNU C library would keep it for the threads that had it."""
    with contextlib.suppress(AttributeError, OSError, TypeError):  # another library, which needs no such call
        ctypes.CDLL(None).malloc_trim(0)
