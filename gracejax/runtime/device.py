"""How much work to take at one time: what fits the caches on a CPU, and what fits the memory on a GPU."""

import contextlib
import ctypes
import re
from pathlib import Path
from typing import Any

import jax

_CPU_FEATURES = Path("/proc/cpuinfo")
_AMPERE = 8
_FOR_FLOAT64 = {(6, 0), (7, 0), (8, 0), (9, 0), (10, 0)}  # P100, V100, A100, H100 and B200


def platform_in_use() -> str:
    """The kind of device on which JAX computes now: that of its default device, if one is set."""
    chosen = jax.config.jax_default_device  # type: ignore[attr-defined]
    return jax.default_backend() if chosen is None else getattr(chosen, "platform", chosen)


def local_devices(platform: str | None = None) -> list[Any]:
    """This process's devices of that kind, or else of the kind in use."""
    is_chosen = jax.config.jax_default_device is not None  # type: ignore[attr-defined]
    return jax.local_devices(backend=platform or (platform_in_use() if is_chosen else None))


def has_accelerator() -> bool:
    return platform_in_use() != "cpu"


def has_fast_bfloat16() -> bool:
    """Whether the device multiplies matrices faster in bfloat16 than in float32. Of CPUs, only Linux tells."""
    if not has_accelerator():
        return _CPU_FEATURES.exists() and b"avx512_bf16" in _CPU_FEATURES.read_bytes()
    version = _compute_capability()
    return version is None or version[0] >= _AMPERE


def has_fast_float64() -> bool:
    """Whether float64 has about half the speed of float32. NVIDIA's other cards give it a 32nd or less."""
    version = _compute_capability() if has_accelerator() else None
    return version is None or version in _FOR_FLOAT64


def _compute_capability() -> tuple[int, int] | None:
    """The version of an NVIDIA card. Those of other makers have no such number."""
    version = re.fullmatch(r"(\d+)\.(\d+)", str(getattr(local_devices()[0], "compute_capability", "")))
    return None if version is None else (int(version[1]), int(version[2]))


def chunk_size(on_cpu: int, item_bytes: float) -> int:
    """How many items to take at once, where each adds `item_bytes` to the largest working array."""
    if not has_accelerator():
        return on_cpu
    memory = (local_devices()[0].memory_stats() or {}).get("bytes_limit", 8e9)
    return max(on_cpu, int(memory / 192 / item_bytes))


def release_freed_memory() -> None:
    """Give freed memory back to the system. The GNU C library would keep it for the threads that had it."""
    with contextlib.suppress(AttributeError, OSError, TypeError):  # another library, which needs no such call
        ctypes.CDLL(None).malloc_trim(0)
