"""The normal matrix of the streaming driver: whole, or its diagonal blocks alone."""

import functools
import itertools
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np
from jaxtyping import Array, Float
from scipy.linalg import get_blas_funcs, get_lapack_funcs

from gracejax.estimation import diagnosis
from gracejax.estimation.gram import add_gram
from gracejax.estimation.linear_algebra import DIAGNOSTIC_SHIFT


def _slices(bounds: Sequence[int]) -> list[slice]:
    return [slice(a, b) for a, b in itertools.pairwise(bounds) if b > a]


@functools.partial(jax.jit, static_argnums=2, donate_argnums=0)
def add_on_device(
    totals: list[Array], rows: Float[Array, "row parameter"], bounds: tuple[int, ...]
) -> list[Array]:
    return [add_gram(total, rows[:, part]) for total, part in zip(totals, _slices(bounds), strict=True)]


class Normals:
    """Sums over blocks. `parts` holds the upper triangles of the diagonal blocks between `bounds`."""

    def __init__(self, bounds: tuple[int, ...], dtype: Any = np.float64) -> None:
        self.bounds, self.dtype = bounds, np.dtype(dtype)
        self.parts = [np.zeros((part.stop - part.start,) * 2, dtype, order="F") for part in _slices(bounds)]
        self.right, self.absorbed = np.zeros((2, bounds[-1]))
        self._on_device: dict[Any, list[Array]] = {}

    @property
    def exact(self) -> bool:
        """Whether this is the normal matrix itself, not just a preconditioner."""
        return len(self.parts) == 1 and self.dtype == np.float64

    def add(self, rows: Array, right: Array, absorbed: Array, *, blas: bool | None = None) -> None:
        """Add the result of `Reduced.normal_rows`: by BLAS on a CPU, where XLA has no symmetric product."""
        self.right += np.asarray(right)
        self.absorbed += np.asarray(absorbed)
        (device,) = rows.devices()
        if device.platform == "cpu" if blas is None else blas:
            values, syrk = np.asarray(rows), get_blas_funcs("syrk", dtype=self.dtype)
            for total, part in zip(self.parts, _slices(self.bounds), strict=True):
                syrk(1.0, values[:, part].T, beta=1.0, c=total, overwrite_c=True)
        else:
            totals = self._on_device.get(device) or jax.device_put(
                [np.zeros_like(part) for part in self.parts], device
            )
            self._on_device[device] = add_on_device(totals, rows, self.bounds)

    def collect(self) -> None:
        """Bring what was summed on accelerators into `parts`."""
        while self._on_device:
            for total, part in zip(self.parts, self._on_device.popitem()[1], strict=True):
                total += np.triu(part)


class Covariance:
    """The inverse of `Normals` plus a diagonal prior, held as its triangular square roots."""

    def __init__(self, normals: Normals, prior: Float[np.ndarray, " parameter"]) -> None:
        self._slices, self.dtype = _slices(normals.bounds), normals.dtype
        diagonal = np.concatenate([np.diag(part) for part in normals.parts]) + prior
        self._scale = 1 / np.sqrt(np.where(diagonal > 0, diagonal, 1))
        self.shifted = False
        self._roots = [self._inverse_root(*pair) for pair in zip(normals.parts, self._slices, strict=True)]
        self.inflation = np.concatenate([np.einsum("ij,ij->i", root, root) for root in self._roots])
        self.variance = self.inflation * self._scale**2
        self.weakness = np.asarray(diagnosis.weakness(self.variance, diagonal, normals.absorbed))
        if self.shifted:
            self.weakness = np.maximum(self.weakness, 100 * self.inflation / self.inflation.max())

    def _inverse_root(self, normal: np.ndarray, part: slice) -> np.ndarray:
        factorize, invert = get_lapack_funcs(("potrf", "trtri"), dtype=normal.dtype)
        scale = self._scale[part].astype(normal.dtype)
        for shift in (0, *DIAGNOSTIC_SHIFT * 100.0 ** np.arange(9)):
            if shift and shift < np.finfo(normal.dtype).eps:
                continue
            unit = normal * scale
            unit *= scale[:, None]
            np.fill_diagonal(unit, 1 + shift)
            factor, failure = factorize(unit, overwrite_a=True)
            if not failure:
                return invert(factor, overwrite_c=True)[0]
            self.shifted = True
        return np.full_like(normal, np.inf)

    def root_times(self, vectors: Float[np.ndarray, "parameter ..."]) -> Float[np.ndarray, "parameter ..."]:
        """Turns white vectors into draws of the parameters' errors."""
        parts = [
            root @ vectors[part].astype(root.dtype)
            for root, part in zip(self._roots, self._slices, strict=True)
        ]
        return (self._scale * np.concatenate(parts).T).T

    @property
    def root(self) -> Float[np.ndarray, "parameter parameter"] | None:
        """`root @ root.T` is the covariance; None if only its diagonal blocks are known."""
        return self._scale[:, None] * self._roots[0] if len(self._roots) == 1 else None

    def times(self, vector: Float[np.ndarray, " parameter"]) -> Float[np.ndarray, " parameter"]:
        scaled = self._scale * vector
        halves = [
            scaled[part].astype(root.dtype) @ root
            for root, part in zip(self._roots, self._slices, strict=True)
        ]
        return self.root_times(np.concatenate(halves))
