"""Filtered water height on the ellipsoid, as a linear function of a field's coefficients: at points and on maps."""

import functools
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from jaxtyping import ArrayLike, Bool, Float
from scipy import ndimage

from gracejax.data.constants import JULIAN_YEAR
from gracejax.errors import InputError
from gracejax.gravity.surface import LATITUDE, LONGITUDE, legendre_table, water_height_factors, waves
from gracejax.mass.filters import Coefficients, Filter
from gracejax.mass.grids import Grids
from gracejax.mass.month_weights import MEDIAN_OF_NORMAL, MonthWeights
from gracejax.mass.pixels import ROWS, geocentric, pixels
from gracejax.mass.series import FieldSeries
from gracejax.mass.trends import TrendModel, fit_trend
from gracejax.mass.uncertainty import FieldErrors, anomaly_variance

MAP_AXES = np.degrees(LATITUDE).round(6), np.degrees(LONGITUDE).round(6)
_OFFSHORE = 7  # degrees from any land, where the ocean counts as open
_MOST_SAMPLES = 40
_MONTHS_AT_ONCE = 32


class SourceErrors(NamedTuple):
    """The errors of the fields that a series of changes was made from."""

    of_source: Callable[[int], FieldErrors]
    shown: Bool[np.ndarray, " source"]
    """Which sources are the months of the series."""
    baseline: Float[np.ndarray, " source"]
    """The share of each source in what was subtracted."""
    sigma_factor: float = 1.0
    """For the sigmas of sources that have no normal matrix."""


class Heights(NamedTuple):
    """Water heights in m with their standard deviations, and the terms of `TrendFit` by name if they can be fitted."""

    grids: Grids
    points: Float[np.ndarray, "month point"]
    point_sigmas: Float[np.ndarray, "month point"] | None
    point_fits: dict[str, Float[np.ndarray, "*_step point"]]
    weights: MonthWeights


@dataclass(frozen=True)
class WaterHeight:
    """The linear function from unfiltered changes of C and S, up to `max_degree`, to filtered water height in m.

    The water lies on the ellipsoid, and latitudes are geodetic. A kernel has the shape of the coefficients. The sum
    of its product with them is a height, and `FieldErrors.variance` gives the variance of that height.
    """

    max_degree: int
    filter: Filter = field(default_factory=Filter)
    density: float = 1000.0
    """The density of the water, in kg/m^3."""

    @functools.cached_property
    def _factors(self) -> Float[np.ndarray, "degree 1"]:
        return water_height_factors(self.max_degree, self.density)[:, None]

    def coefficients(self, changes: Coefficients) -> Coefficients:
        """The spherical-harmonic coefficients of the filtered height (m), on the sphere of the Earth's radius."""
        if np.shape(changes)[-1] != self.max_degree + 1:
            raise InputError(
                f"The changes end at degree {np.shape(changes)[-1] - 1}, not at max_degree {self.max_degree}. "
                "Cut them, or give their degree."
            )
        return self._factors * self.filter(changes)

    def point_kernels(
        self, latitude: Float[ArrayLike, " point"], longitude: Float[ArrayLike, " point"]
    ) -> Float[np.ndarray, "point 2 degree order"]:
        """The kernels of the heights at points, which are given in degrees."""
        along = waves(np.radians(longitude), self.max_degree)[:, :, None]
        return self._parallels(self._legendre(np.radians(latitude))) * along

    def maps(self, changes: Float[np.ndarray, "month 2 degree order"]) -> Float[np.ndarray, "month 180 360"]:
        """The heights at the centers of one-degree cells, from the south and from 180 degrees west."""
        along = waves(LONGITUDE, self.max_degree).reshape(len(LONGITUDE), -1).T
        across = np.ascontiguousarray(self._map_legendre.T)
        result = np.empty((len(changes), len(LATITUDE), len(LONGITUDE)))
        for first in range(0, len(changes), _MONTHS_AT_ONCE):
            chosen = slice(first, first + _MONTHS_AT_ONCE)
            by_wave = np.ascontiguousarray(self.coefficients(changes[chosen]).transpose(1, 3, 0, 2)) @ across
            result[chosen] = np.tensordot(by_wave.reshape(len(along), -1, len(LATITUDE)), along, (0, 0))
        return result

    def map_variance(self, errors: FieldErrors) -> Float[np.ndarray, "180 360"]:
        """The variance of each cell of a field's map, m^2."""
        return errors.grid_variance(*self._map_kernels)

    def sigma_factor(self, changes: FieldSeries) -> float:
        """The noise of the filtered maps of a series, over what its sigmas give.

        The noise is what the open ocean shows from month to month. With fewer than three months, it is all that
        the open ocean shows.
        """
        if changes.sigmas is None:
            return 1.0
        count = len(changes.names)
        stencil = np.array([1.0, -2, 1] if count >= 3 else [1.0])
        starts = range(0, count - len(stencil) + 1, -(-count // _MOST_SAMPLES))
        excess = changes.weights.excess[:, None, None, None]
        ratios = []
        for months in (slice(start, start + len(stencil)) for start in starts):
            noise = self.maps(np.tensordot(stencil, changes.coefficients[months], 1)[None])[0]
            sigma = np.sqrt(np.tensordot(stencil**2, (excess[months] * changes.sigmas[months]) ** 2, 1))
            squares = noise**2 / (self.map_variance(FieldErrors(sigma)) + 1e-200)
            # The median passes over the seas that do hold signal.
            median = np.quantile(squares, 0.5, weights=open_ocean(), method="inverted_cdf")
            ratios.append(median / MEDIAN_OF_NORMAL**2)
        return float(np.sqrt(np.median(ratios)))

    def grids(self, series: FieldSeries) -> Grids:
        """The maps of a series of changes, with their trends and their errors."""
        return self.heights(series).grids

    def heights(
        self,
        series: FieldSeries,
        points: Float[np.ndarray, "point 2"] | None = None,
        errors: SourceErrors | None = None,
        model: TrendModel = TrendModel(),  # noqa: B008
    ) -> Heights:
        """The maps, and the series at `points` of latitude and longitude. Without `errors`, the sigmas serve."""
        count = len(series.names)
        kernels = np.zeros((0, *series.coefficients.shape[1:]))
        if points is not None and len(points):
            kernels = self.point_kernels(*points.T)
        if errors is None and (sigmas := series.sigmas) is not None:
            factor = max(self.sigma_factor(series), 1.0) if count >= 3 else 1.0
            errors = SourceErrors(
                lambda month: FieldErrors(sigmas[month]), np.ones(count, bool), np.zeros(count), factor
            )
        weights = series.weights
        variances = (None, None) if errors is None else self._variances(errors, weights, kernels)
        height, sigma, fit = _with_errors(series, self.maps, variances[0], weights, model)
        at_points = _with_errors(
            series,
            lambda changes: np.tensordot(changes, kernels, ((1, 2, 3),) * 2),
            variances[1],
            weights,
            model,
        )
        return Heights(Grids(*MAP_AXES, series.time, height, sigma, fit, series.span), *at_points, weights)

    def _variances(
        self, errors: SourceErrors, weights: MonthWeights, kernels: Float[np.ndarray, "point 2 degree order"]
    ) -> tuple[Float[np.ndarray, "month 180 360"], Float[np.ndarray, "month point"]]:
        excess = np.ones(len(errors.shown))
        excess[errors.shown] = weights.excess
        on_map = np.empty((len(excess), len(LATITUDE), len(LONGITUDE)), np.float32)  # as the file holds it
        at_points = np.empty((len(excess), len(kernels)))
        for source, own_excess in enumerate(excess.tolist()):
            own = errors.of_source(source)  # one normal matrix at a time
            factor = own_excess * errors.sigma_factor if own.normal_matrix is None else max(own_excess, 1)
            on_map[source] = factor**2 * self.map_variance(own)
            at_points[source] = factor**2 * own.variance(kernels)
        shown = slice(None) if errors.shown.all() else errors.shown
        return anomaly_variance(on_map, errors.baseline)[shown], anomaly_variance(at_points, errors.baseline)[
            shown
        ]

    @functools.cached_property
    def _map_legendre(self) -> Float[np.ndarray, "180 degree order"]:
        return self._legendre(LATITUDE)

    @functools.cached_property
    def _map_kernels(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The arguments of `FieldErrors.grid_variance`."""
        parallels = np.ascontiguousarray(self._parallels(self._map_legendre))
        return parallels, waves(LONGITUDE, self.max_degree), parallels**2

    def _legendre(
        self, latitude: Float[np.ndarray, " latitude"]
    ) -> Float[np.ndarray, "latitude degree order"]:
        """The Legendre functions, continued down to the ellipsoid's own radius at each latitude (Ditmar 2018)."""
        latitude, radius = geocentric(latitude)
        continuation = radius[:, None] ** -(np.arange(self.max_degree + 1.0) + 2)
        return legendre_table(latitude, self.max_degree) * continuation[:, :, None]

    def _parallels(
        self, legendre: Float[np.ndarray, "latitude degree order"]
    ) -> Float[np.ndarray, "latitude 2 degree order"]:
        """The kernels of the cosine and sine waves of each order along parallels."""
        return self.filter.transposed(np.stack([self._factors * legendre] * 2, axis=1))


def _with_errors(
    series: FieldSeries,
    heights_of: Callable[[np.ndarray], np.ndarray],
    variance: Float[np.ndarray, "month ..."] | None,
    weights: MonthWeights,
    model: TrendModel,
) -> tuple[np.ndarray, np.ndarray | None, dict[str, np.ndarray]]:
    """The heights, their sigmas and their fit, with the error of any rate that was removed. `variance` is used up."""
    heights = heights_of(series.coefficients)
    fit = {}
    if series.time is not None and model.is_wanted(series.time):
        fit = fit_trend(series.time, heights, weights.noise_factor, model).by_name()
    if series.time is not None and series.rate_error is not None:
        (rate_error,) = heights_of(series.rate_error.per_year[None])
        if fit:
            fit["trend_sigma"] = np.hypot(fit["trend_sigma"], rate_error)
        for month, time in enumerate(series.time):
            if variance is not None:
                variance[month] += ((time - series.rate_error.epoch) / JULIAN_YEAR * rate_error) ** 2
    return heights, None if variance is None else np.sqrt(variance, out=variance), fit


@functools.cache
def open_ocean() -> Float[np.ndarray, "180 360"]:
    """Weights for the cells of a map, in proportion to their area of open ocean."""
    land = pixels().land.reshape(ROWS, -1)[::-2, ::2]
    near_land = ndimage.maximum_filter(land, 2 * _OFFSHORE + 1, mode=("nearest", "wrap"))
    return ~near_land * np.cos(LATITUDE)[:, None]
