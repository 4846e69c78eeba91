"""Every setting, declared once: for validation, for `--help` and for the reference page.

Each command has a module here. Nothing here imports JAX or NumPy, so that the command line starts quickly.
"""

from gracejax.settings.recover import RecoveryOptions
from gracejax.settings.simulate import SimulationOptions

__all__ = ["RecoveryOptions", "SimulationOptions"]
