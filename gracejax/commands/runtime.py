"""Process-wide set-up for commands: the compilation cache, devices and other hosts."""

import os
from pathlib import Path

import jax

from gracejax.errors import InputError
from gracejax.settings.recover import ComputeOptions


def cache_folder() -> Path:
    default = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "gracejax"
    return Path(os.environ.get("GRACEJAX_CACHE") or default)


def enable_compilation_cache() -> None:
    """Keep compiled programs across runs, unless the user has set up a cache or ours cannot be written."""
    if jax.config.jax_compilation_cache_dir:  # type: ignore[attr-defined]
        return
    folder = cache_folder() / "compiled"
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError:
        return
    if os.access(folder, os.W_OK):
        jax.config.update("jax_compilation_cache_dir", str(folder))
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)


def join_processes(options: ComputeOptions) -> None:
    """Start `jax.distributed` from the flags, or from Slurm's environment if this job step has several tasks."""
    flags = options.coordinator, options.processes, options.process_id
    if jax.distributed.is_initialized():
        return
    if any(flag is not None for flag in flags):
        if (
            options.coordinator is None
            or options.processes is None
            or options.process_id is None
            or options.process_id >= options.processes
        ):
            raise InputError(
                "Give all of --coordinator, --processes and --process-id, the last below the second."
            )
        jax.distributed.initialize(*flags, coordinator_bind_address=options.coordinator)  # type: ignore[arg-type]
    elif int(os.environ.get("SLURM_STEP_NUM_TASKS", 1)) > 1:
        jax.distributed.initialize()


def choose_platform(options: ComputeOptions) -> str | None:
    """JAX's name for the chosen kind of device, which becomes its default; None leaves the choice to JAX."""
    if options.device == "auto":
        return None
    try:
        jax.config.update("jax_default_device", jax.local_devices(backend=options.device)[0])
    except RuntimeError:
        raise InputError(
            f"JAX finds no {options.device}. Install the cuda extra, or choose --device cpu."
        ) from None
    return options.device
