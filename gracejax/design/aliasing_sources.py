"""What the sources of aliasing have in common, and the gravity that a solution estimates against them."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from gracejax.data.constants import DAY
from gracejax.design.errors_by_order import MIN_DEGREE
from gracejax.design.mission import Source
from gracejax.estimation.linear_algebra import cholesky
from gracejax.forces import Dealiasing, TideErrors
from gracejax.gravity import Numbering
from gracejax.signal import Spline

KNOTS = 12
"""The intervals of an arc within which gravity is linear in time."""
_SAMPLES = 1000  # of a series, for its mean over the period
_CORRELATION_TIME = 43200.0


def _highest_degree(source: Source) -> int:
    return jnp.shape(source.coefficients)[-1] - 1 if isinstance(source, Dealiasing) else source.max_degree


def varying_coefficients(sources: Sequence[Source]) -> Numbering:
    """Those that any of the sources changes."""
    return Numbering(MIN_DEGREE, max(map(_highest_degree, sources)))


def span_of(series: Dealiasing) -> Float[Array, ""]:
    """The seconds that a series covers. Its last set holds for one step."""
    time = jnp.asarray(series.gps_time)
    return time[-1] - time[0] + jnp.diff(time).max(initial=0)


def series_at(
    series: Dealiasing, varying: Numbering, time: Float[Array, "*epoch"]
) -> Float[Array, "*epoch varying"]:
    """The coefficients so many seconds after the series' first set."""
    spare = varying.max_degree - _highest_degree(series)
    sets = jnp.pad(series.coefficients, ((0, 0), (0, 0), (0, spare), (0, spare)))[:, *varying.index]
    return jax.vmap(jnp.interp, (None, None, 1), -1)(time, series.gps_time - series.gps_time[0], sets)


def mean_of(series: Dealiasing, varying: Numbering, duration: Any) -> Float[Array, " varying"]:
    """The mean of the series over its first `duration` seconds."""
    return series_at(series, varying, duration * (jnp.arange(_SAMPLES) + 0.5) / _SAMPLES).mean(axis=0)


class OwnGravity(NamedTuple):
    """The prior of the gravity that each arc has of its own."""

    numbering: Numbering
    basis: Spline
    root: Float[Array, "coefficient knot knot"]
    """For each coefficient, a root of the covariance of its values at the knots."""


def own_gravity(sources: Sequence[Source], duration: Any) -> OwnGravity:
    """The gravity that a solution gives each arc, once it has found the size of these sources from its residuals."""
    varying = varying_coefficients(sources)
    basis = Spline(1, DAY / KNOTS)
    time = basis.interval * np.arange(basis.size)
    lag = time[:, None] - time
    degree = varying.index[1]
    by_degree = degree == np.arange(MIN_DEGREE, varying.max_degree + 1)[:, None]

    def covariance(source: Source) -> Array:
        if isinstance(source, Dealiasing):
            values = series_at(source, varying, duration * (jnp.arange(_SAMPLES) + 0.5) / _SAMPLES)
            variance = by_degree @ values.var(axis=0) / by_degree.sum(axis=1)
            return variance[:, None, None] * np.exp(-np.abs(lag) / _CORRELATION_TIME)
        variance = source.sigma(np.arange(MIN_DEGREE, varying.max_degree + 1))[:, None, None] ** 2
        if isinstance(source, TideErrors):
            return variance * (np.cos(2 * np.pi * lag[..., None] * source.frequencies) @ source.shares**2)
        return variance * source.autocorrelation(lag)

    total = jnp.stack(list(map(covariance, sources))).sum(axis=0)
    root = jax.vmap(cholesky)(total + (1e-9 * total[:, :1, :1] + 1e-60) * np.eye(basis.size))
    return OwnGravity(varying, basis, root[degree - MIN_DEGREE])
