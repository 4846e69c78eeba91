"""Access to the bundled tables."""

import functools
from importlib import resources

import numpy as np


@functools.cache
def bundled(name: str) -> dict[str, np.ndarray]:
    """The read-only arrays of `name`.npz."""
    with (resources.files("gracejax.data") / f"{name}.npz").open("rb") as file:
        arrays = dict(np.load(file))
    for array in arrays.values():
        array.flags.writeable = False
    return arrays
