"""Filters for changes of the gravity field: destriping, DDK and the Gaussian."""

import functools
from dataclasses import dataclass

import numpy as np
from jaxtyping import Float

from gracejax.data.tables import bundled
from gracejax.errors import InputError
from gracejax.gravity.surface import gaussian_weights

Coefficients = Float[np.ndarray, "*month 2 degree order"]

DDK_DEGREE = 120  # where its matrices end
_DDK_STRENGTHS = dict(enumerate((1e14, 1e13, 1e12, 5e11, 1e11, 5e10, 1e10, 5e9), 1))
_FIRST_STRIPED_ORDER = 5


@dataclass(frozen=True)
class Filter:
    """A linear filter for changes of the field: destriping, then DDK, then a Gaussian. Call it with stacked C and S."""

    half_width: float = 0.0
    """The distance in m at which the Gaussian falls to one half. Zero is no Gaussian."""
    destripe: bool = False
    """Whether to apply the filter of Swenson and Wahr (2006)."""
    ddk: int | None = None
    """The DDK filter (Kusche et al. 2009), from 1, the strongest, to 8. It leaves nothing above degree 120."""
    min_degree: int = 0
    """The lowest degree that passes. Lower ones are set to zero."""

    def __post_init__(self) -> None:
        gaussian_weights(0, self.half_width)  # checks the radius
        if self.ddk is not None and self.ddk not in _DDK_STRENGTHS:
            raise InputError(f"There is no DDK{self.ddk}. Give ddk from 1, the strongest, to 8.")

    def __call__(self, coefficients: Coefficients) -> Coefficients:
        kept, weights = self._degree_weights(np.shape(coefficients)[-1] - 1)
        result = kept * (destripe(coefficients) if self.destripe else np.asarray(coefficients))
        return weights * (_ddk(result, self.ddk) if self.ddk else result)

    def transposed(self, kernels: Coefficients) -> Coefficients:
        """The kernels that give, from unfiltered coefficients, what `kernels` give from filtered ones."""
        kept, weights = self._degree_weights(kernels.shape[-1] - 1)
        result = kept * (
            _ddk(weights * kernels, self.ddk, transposed=True) if self.ddk else weights * kernels
        )
        return _destripe(result, transposed=True) if self.destripe else result

    def mean_gains(self, max_degree: int) -> Float[np.ndarray, " degree"]:
        """The share of each coefficient that the DDK and Gaussian filters leave to it, as a mean over its degree."""
        gains = np.ones(max_degree + 1)
        if self.ddk:
            sums = np.zeros(max(max_degree, DDK_DEGREE) + 1)
            for (_, order), block in _ddk_blocks(self.ddk).items():
                sums[max(order, 2) : DDK_DEGREE + 1] += np.diag(block)
            gains[2:] = sums[2 : max_degree + 1] / (2 * np.arange(2, max_degree + 1) + 1)
        return gains * self._degree_weights(max_degree)[1][:, 0]

    def _degree_weights(self, max_degree: int) -> tuple[np.ndarray, np.ndarray]:
        """Columns that drop the low degrees: alone, and with the Gaussian."""
        kept = np.arange(max_degree + 1)[:, None] >= self.min_degree
        return kept, kept * gaussian_weights(max_degree, self.half_width)[:, None]

    def __str__(self) -> str:
        steps = ["destriping"] * self.destripe + [f"DDK{self.ddk}"] * bool(self.ddk)
        return ", ".join(steps + [f"{self.half_width / 1e3:g} km Gaussian"] * bool(self.half_width)) or "none"


def destripe(coefficients: Coefficients) -> Coefficients:
    """Stacked C and S without their stripes, by the filter of Swenson and Wahr (2006).

    From order 5 on, it removes what varies smoothly over the even degrees, and over the odd ones. The windows are
    those of Duan et al. (2009).
    """
    return _destripe(coefficients)


def _destripe(coefficients: Coefficients, transposed: bool = False) -> Coefficients:
    result, size = np.array(coefficients), coefficients.shape[-1]
    for order in range(_FIRST_STRIPED_ORDER, size):
        window = max(int(30 * np.exp(-order / 10)) + 1, 5) | 1
        for first in (order, order + 1):
            if (count := len(range(first, size, 2))) >= 5:
                matrix = _remover(count, min(window, count))
                result[..., first::2, order] = result[..., first::2, order] @ (
                    matrix if transposed else matrix.T
                )
    return result


@functools.cache
def _remover(count: int, window: int) -> Float[np.ndarray, "count count"]:
    """Subtracts from each value the quadratic through the `window` values around it."""
    matrix = np.eye(count)
    for center in range(count):
        inside = np.clip(center - window // 2, 0, count - window) + np.arange(window)
        matrix[center, inside] -= np.linalg.pinv(np.vander(inside - center, 3))[-1]
    return matrix


def _ddk(coefficients: Coefficients, level: int, transposed: bool = False) -> Coefficients:
    """Apply a DDK filter. Degrees 0 and 1 pass as they are, and a shorter field counts as padded with zeros."""
    result, size = np.zeros(coefficients.shape), min(coefficients.shape[-1], DDK_DEGREE + 1)
    result[..., :2, :] = coefficients[..., :2, :]
    for (kind, order), whole in _ddk_blocks(level).items():
        if (first := max(order, 2)) < size:
            matrix, part = whole[: size - first, : size - first], np.s_[..., kind, first:size, order]
            result[part] = coefficients[part] @ (matrix if transposed else matrix.T)
    return result


@functools.cache
def _ddk_blocks(level: int) -> dict[tuple[int, int], np.ndarray]:
    """`(N + a diag(n^4))^-1 N` over the degrees n from 2 on, by kind (0 for C, 1 for S) and order."""
    blocks, triangles = {}, bundled("ddk_normals")["triangles"]
    for order in range(DDK_DEGREE + 1):
        degree = np.arange(max(order, 2), DDK_DEGREE + 1.0)
        rows, columns = np.tril_indices(len(degree))
        for kind in range(2 if order else 1):
            normal = np.zeros((len(degree), len(degree)))
            normal[rows, columns] = normal[columns, rows] = triangles[: len(rows)]
            triangles = triangles[len(rows) :]
            blocks[kind, order] = np.linalg.solve(normal + np.diag(_DDK_STRENGTHS[level] * degree**4), normal)
    return blocks
