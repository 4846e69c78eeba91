"""Process-wide set-up for commands: the compilation cache and the device."""

import os
from pathlib import Path

import jax
import platformdirs

from gracejax.errors import InputError
from gracejax.settings.recover import ComputeOptions


def cache_folder() -> Path:
    return Path(os.environ.get("GRACEJAX_CACHE") or platformdirs.user_cache_path("gracejax", appauthor=False))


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
