"""Interpolation of evenly spaced series at any points, under JAX's transformations. Points count in steps."""

import functools
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int

from gracejax.runtime import loops
from gracejax.signal import stencils

TAPS = 2 * stencils.POLYNOMIAL_HALF
_PHASES, _PHASE_DEGREE = 32, 11  # the band-limited taps are known at so many points of a step, and fitted
_ROUGHER = 100  # a stencil gives way to one whose highest difference is so many times smaller


class Between(eqx.Module):
    """For each point, the weights of the samples from the `first` on. They add up to one."""

    first: Int[Array, " point"]
    weights: Float[Array, "tap point"]

    @classmethod
    def polynomial(
        cls, points: Float[ArrayLike, " point"], samples: int, first: Int[Array, " point"] | None = None
    ) -> "Between":
        """The polynomials through eight of so many `samples`: from the `first` on, or else about each point."""
        first = _central(points) if first is None else first
        first, taps = jnp.clip(first, 0, samples - TAPS), np.arange(TAPS)
        apart = taps[:, None] - taps
        factors = (points - first - taps[:, None]) / np.where(apart, apart, 1)[..., None]
        return cls(first, jnp.where(apart[..., None], factors, 1).prod(axis=1))

    @classmethod
    def smoothest(
        cls, points: Float[ArrayLike, " point"], series: Float[Array, "sample column"], floor: float
    ) -> "Between":
        """The polynomials that avoid the kinks of a series, where its highest difference is over `floor`."""
        roughness = jnp.abs(jnp.diff(series, TAPS - 1, axis=0)).sum(axis=1)
        central = jnp.clip(_central(points), 0, len(roughness) - 1)
        reach = stencils.POLYNOMIAL_HALF - 1
        candidates = jnp.clip(_central(points)[:, None] + np.arange(-reach, reach + 1), 0, len(roughness) - 1)
        best = jnp.take_along_axis(candidates, roughness[candidates].argmin(axis=1, keepdims=True), 1)[:, 0]
        has_kink = roughness[central] > _ROUGHER * roughness[best] + floor
        return cls.polynomial(points, len(series), jnp.where(has_kink, best, central))

    @classmethod
    def band_limited(cls, points: Float[ArrayLike, " point"], steps: int, step: float) -> "Between":
        """For a series of so many `steps` of `step` seconds, with `BAND_LIMITED_HALF` more samples at either end."""
        whole = jnp.clip(jnp.floor(points), 0, steps - 1)
        return cls(whole.astype(int) + 1, jnp.polyval(_taps_by_phase(step)[..., None], points - whole - 0.5))

    def __call__(self, series: Float[ArrayLike, "sample *shape"]) -> Float[Array, "point *shape"]:
        return self._summed(series, lambda samples: samples)

    def of_large(
        self, series: Float[ArrayLike, "sample *shape"], period: float | None = None
    ) -> Float[Array, "point *shape"]:
        """The same with the round-off of the series' changes, and not of its size. An angle has a `period`."""
        base = jnp.asarray(series)[self.first]

        def change(samples: Array) -> Array:
            return samples - base if period is None else (samples - base + period / 2) % period - period / 2

        return base + self._summed(series, change)

    def _summed(self, series: Any, term: Any) -> Array:
        series = jnp.asarray(series)
        weights = self.weights.astype(series.dtype).reshape(*self.weights.shape, *[1] * (series.ndim - 1))

        def add(total: Array, tap: tuple[Array, Array]) -> tuple[Array, None]:
            return total + tap[1] * term(series[self.first + tap[0]]), None

        zero = jnp.zeros((len(self.first), *series.shape[1:]), series.dtype)
        return loops.scan(add, zero, (jnp.arange(len(weights)), weights))[0]


def _central(points: Float[ArrayLike, " point"]) -> Int[Array, " point"]:
    return jnp.floor(points).astype(int) + 1 - stencils.POLYNOMIAL_HALF


@functools.cache
def _taps_by_phase(step: float) -> Float[np.ndarray, "power tap"]:
    """Each band-limited tap as a polynomial in the distance from the middle of a step."""
    phases = np.arange(_PHASES) / _PHASES - 0.5
    return np.polyfit(phases, stencils.band_limited(_PHASES, step)[1], _PHASE_DEGREE)
