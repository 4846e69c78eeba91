"""Shared fixtures."""

import gc
import os
from importlib.metadata import version
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

# Test processes run side by side, and idle BLAS threads would spin on each other's cores.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

# Most of the suite's time is compilation, which XLA's earlier code generator does in half the time.
if version("jax").startswith("0.10."):
    os.environ.setdefault(
        "XLA_FLAGS",
        "--xla_cpu_use_fusion_emitters=false --xla_backend_optimization_level=1 "
        "--xla_llvm_disable_expensive_passes=true --xla_cpu_parallel_codegen_split_count=1",
    )
gc.set_threshold(100_000)  # as the command does, since tracing makes millions of objects

settings.register_profile(
    "seeded",
    derandomize=True,
    max_examples=25,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def compilation_cache(request):
    """Compiled programs are shared by the test processes, and kept out of the user's own cache."""
    os.environ["GRACEJAX_CACHE"] = str(request.config.rootpath / ".gracejax_cache")
    from gracejax.commands.runtime import enable_compilation_cache

    enable_compilation_cache()


@pytest.fixture(autouse=True)
def room_for_programs():
    """Drop the compiled programs once they hold half the memory maps that Linux allows. XLA crashes at that limit."""
    maps, limit = Path("/proc/self/maps"), Path("/proc/sys/vm/max_map_count")
    if limit.exists() and maps.read_bytes().count(b"\n") > int(limit.read_text()) // 2:
        import jax

        jax.clear_caches()
        gc.collect()


@pytest.fixture(autouse=True)
def no_chosen_device():
    """A command with --device makes that the default of its process."""
    import jax

    jax.config.update("jax_default_device", None)


@pytest.fixture(scope="session")
def data():
    """A function from a name to a path under GRACEJAX_TEST_DATA."""
    root = os.environ.get("GRACEJAX_TEST_DATA")
    if not root:
        pytest.skip("needs real data: set GRACEJAX_TEST_DATA to their folder")

    def path(name):
        found = Path(root, name)
        if not found.exists():
            pytest.fail(f"{found} is missing from GRACEJAX_TEST_DATA")
        return found

    return path
