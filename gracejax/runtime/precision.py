"""The check that JAX still computes in 64 bits."""

import jax

from gracejax.errors import InputError


def require_double_precision() -> None:
    """Importing gracejax switches 64 bits on, but the user or another package can switch them off again."""
    if not jax.config.jax_enable_x64:  # type: ignore[attr-defined]
        raise InputError(
            "jax_enable_x64 is switched off, and 32 bits hold an orbit to half a metre only. Call "
            "jax.config.update('jax_enable_x64', True)."
        )
