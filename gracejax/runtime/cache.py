"""What the workers compute only once."""

import threading
from collections.abc import Callable
from typing import Any

import numpy as np
from jaxtyping import PyTree


class SharedResults:
    """Results that threads share, such as the grid of a field, or the factors of a segment without gaps."""

    def __init__(self) -> None:
        self._lock = threading.RLock()
        self._made: dict[tuple[Any, ...], Any] = {}

    def once(self, key: tuple[Any, ...], make: Callable[[], PyTree]) -> PyTree:
        """The result of `make`, which is called only for the first request of that key."""
        with self._lock:
            if key not in self._made:
                self._made[key] = make()
            return self._made[key]

    def clear(self) -> None:
        self._made.clear()

    def factors(
        self, factor: Callable[[np.ndarray], PyTree], kind: tuple[Any, ...], weight: np.ndarray
    ) -> PyTree:
        """The result of `factor(weight)`, which is shared if all weights are equal. `kind` identifies the function."""
        if weight.min() != weight.max():
            return factor(weight)
        return self.once((*kind, len(weight), float(weight[0])), lambda: factor(weight))
