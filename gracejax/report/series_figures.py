"""Figures of the series of points and regions, and of the map of a region."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy import ndimage, sparse

from gracejax.frames import iso_time
from gracejax.mass import FieldSeries, MonthWeights, TrendModel
from gracejax.mass.pixels import COLUMNS, ROWS, pixels, unit_vectors
from gracejax.report.field_figures import draw_map
from gracejax.report.fit_figures import dates
from gracejax.report.page import BLUE, GRAY, GREEN, INK, ORANGE, Sketch, new_figure, plain

ALL_BASINS = "all basins"  # the name of their union
_GAP = 1.6  # times the usual step between fields
_WIDEST_LOCAL_MAP = np.radians(60)  # from its center
_IMAGE_SIZE = 220


class Curve(NamedTuple):
    """The series of a point in m, or of a region in Gt."""

    name: str
    unit: str
    values: Float[np.ndarray, " month"]
    sigma: Float[np.ndarray, " month"] | None
    facts: dict[str, Any]
    """The curve's area, fit and budgets, as the summary has them."""
    factors: Mapping[str, float]
    """To the other units in which the series is given."""
    noise: Float[np.ndarray, " month"] | None = None
    """The part of `sigma` that comes from the errors of the fields."""
    shares: sparse.csr_array | None = None
    """A region's row with its share of each pixel."""


class Timeline(NamedTuple):
    """The months of a series, with their weights and the terms that are fitted to them."""

    series: FieldSeries
    weights: MonthWeights
    model: TrendModel

    @property
    def axis(self) -> np.ndarray:
        return np.arange(len(self.series.names)) if self.series.time is None else dates(self.series.time)

    def label(self, month: int) -> str:
        return (
            self.series.names[month] if self.series.time is None else iso_time(self.series.time[month])[:10]
        )

    def stretches(self) -> list[np.ndarray]:
        """The numbers of the months between one gap and the next."""
        months = np.arange(len(self.series.names))
        if self.series.time is None or len(months) < 3:
            return [months]
        step = np.diff(self.series.time)
        return np.split(months, np.flatnonzero(step > _GAP * np.median(step)) + 1)

    def broken(self, values: np.ndarray, filler: Any = np.nan) -> np.ndarray:
        """The values with the filler in each gap."""
        return np.insert(values, [each[0] for each in self.stretches()[1:]], filler)

    def fitted(self, values: Float[np.ndarray, "month *series"]) -> Float[np.ndarray, "month *series"] | None:
        if (time := self.series.time) is None or not self.model.can_fit(time):
            return None
        return self.model.design(time) @ (self.model.estimator(time, self.weights.noise_factor) @ values)


def _trend(curve: Curve, unit: str, factor: float = 1.0) -> str:
    """The trend in words, if there is one."""
    suffix = "_gt" * (curve.unit == "Gt")
    if f"trend{suffix}" not in curve.facts:
        return ""
    trend, sigma = (factor * curve.facts[key + suffix] for key in ("trend", "trend_sigma"))
    return f"{with_sigma(trend, sigma)} {unit} a year"


def with_sigma(value: float, sigma: float) -> str:
    """Both, to two digits of the sigma."""
    decimals = int(np.clip(1 - np.floor(np.log10(sigma or 1.0)), 0, 6))
    return f"{value:.{decimals}f} ± {sigma:.{decimals}f}"


def draw_series(axes: Axes, timeline: Timeline, curve: Curve) -> None:
    """Draw a series with a band of two sigmas and with its fit. Nothing is drawn through a gap."""
    unit, factor = ("cm", 100.0) if curve.unit == "m" else (curve.unit, 1.0)
    if "mm" in curve.factors:
        unit, factor = "mm", curve.factors["mm"]
    values = factor * curve.values
    time = timeline.broken(timeline.axis, timeline.axis[[each[0] for each in timeline.stretches()[1:]]])
    if curve.sigma is not None:
        band = 2 * factor * curve.sigma
        axes.fill_between(
            time,
            timeline.broken(values - band),
            timeline.broken(values + band),
            color=BLUE,
            alpha=0.2,
            linewidth=0,
        )
        if alone := [each[0] for each in timeline.stretches() if len(each) == 1]:
            axes.errorbar(timeline.axis[alone], values[alone], band[alone], fmt="none", color=BLUE, alpha=0.4)
    axes.plot(time, timeline.broken(values), ".-", color=BLUE, linewidth=0.7, markersize=3)
    if (fitted := timeline.fitted(values)) is not None:
        axes.plot(time, timeline.broken(fitted), color=ORANGE, linewidth=0.9)
    outliers = timeline.weights.outliers
    axes.plot(timeline.axis[outliers], values[outliers], "x", color=INK)
    labels = {"cm": "Water height (cm)", "Gt": "Mass (Gt)", "mm": "Sea level (mm)"}
    axes.set(
        ylabel=labels[unit], title=": ".join(filter(None, [plain(curve.name), _trend(curve, unit, factor)]))
    )


def panels(timeline: Timeline, curves: Sequence[Curve]) -> Figure:
    """A panel for each curve, two to a row."""
    rows = (len(curves) + 1) // 2
    figure = new_figure(2.7 * rows)
    for number, curve in enumerate(curves, 1):
        draw_series(figure.add_subplot(rows, min(len(curves), 2), number), timeline, curve)
    return figure


def sketches(timeline: Timeline, curves: Sequence[Curve]) -> list[Sketch]:
    """A small panel for each series with its fit, scaled to its own range."""
    time = np.arange(len(timeline.series.names)) if timeline.series.time is None else timeline.series.time
    across = np.round(1000 * (time - time[0]) / (np.ptp(time) or 1)).astype(int)
    # Each stretch begins with a line of no length, which shows as a dot.
    template = "".join(
        f"M{across[first]} %dh0" + "".join(f"L{x} %d" for x in across[rest])
        for first, *rest in timeline.stretches()
    )
    fits = timeline.fitted(np.column_stack([curve.values for curve in curves]))
    result = []
    for number, curve in enumerate(curves):
        lines = {BLUE: curve.values} | ({} if fits is None else {ORANGE: fits[:, number]})
        lowest = min(values.min() for values in lines.values())
        highest = max(values.max() for values in lines.values())
        scale = 300 / (highest - lowest or 1)
        paths = {
            color: template % tuple((scale * (highest - values)).tolist()) for color, values in lines.items()
        }
        extent = f"{lowest:.4g} to {highest:.4g} {curve.unit}"
        result.append(Sketch(curve.name, "; ".join(filter(None, [_trend(curve, curve.unit), extent])), paths))
    return result


def region_figure(
    timeline: Timeline, curve: Curve, values: Float[np.ndarray, "latitude longitude"], unit: str
) -> Figure:
    """A region's series beside its map. `values` cover the Earth, from the south and from 180 degrees west."""
    assert curve.shares is not None
    figure = new_figure(3.5)
    places = figure.add_gridspec(1, 2, width_ratios=(7, 4))
    draw_series(figure.add_subplot(places[0]), timeline, curve)
    share = curve.shares.toarray()[0]
    center = (share * pixels().area) @ pixels().direction
    center /= np.linalg.norm(center) or 1
    radius = np.arccos(np.clip((pixels().direction[share > 0] @ center).min(), -1, 1))
    if radius > _WIDEST_LOCAL_MAP:
        inside = share.reshape(ROWS, COLUMNS)[::-2, ::2] > 0.5
        step = len(values) // len(inside)
        draw_map(
            figure.add_subplot(places[1], projection="mollweide"), values[::step, ::step] * inside, "", unit
        )
    else:
        _draw_local_map(
            figure.add_subplot(places[1]), values, share, center, 1.1 * radius + np.radians(3), unit
        )
    return figure


def _draw_local_map(
    axes: Axes,
    values: Float[np.ndarray, "latitude longitude"],
    share: Float[np.ndarray, " pixel"],
    center: Float[np.ndarray, "3"],
    radius: float,
    unit: str,
) -> None:
    """An azimuthal equidistant map about the `center`, or about the pole if the region's center lies near it."""
    latitude = np.arcsin(center[2])
    longitude = np.arctan2(center[1], center[0])
    if (to_pole := np.pi / 2 - abs(latitude)) < radius / 3:
        latitude = np.copysign(np.pi / 2, latitude)
        longitude = 0.0
        radius += to_pole / 2
    up, north = (
        unit_vectors(np.array(angle), np.array(longitude)) for angle in (latitude, latitude + np.pi / 2)
    )
    steps = np.linspace(-radius, radius, _IMAGE_SIZE)
    x, y = (each[..., None] for each in np.meshgrid(steps, steps))
    angle = np.hypot(x, y)
    points = np.cos(angle) * up + np.sinc(angle / np.pi) * (x * np.cross(north, up) + y * north)
    latitudes = np.degrees(np.arcsin(np.clip(points[..., 2], -1, 1)))
    longitudes = np.degrees(np.arctan2(points[..., 1], points[..., 0]))

    def sampled(grid: np.ndarray) -> np.ndarray:
        places = np.array([latitudes + 90, longitudes + 180]) * len(grid) / 180 - 0.5
        return ndimage.map_coordinates(grid.astype(float), places, order=1, mode="nearest")

    shown = sampled(values)
    limit = float(np.percentile(np.abs(shown), 99.8)) or 1.0
    extent = (-radius, radius, -radius, radius)
    image = axes.imshow(shown, "RdBu", vmin=-limit, vmax=limit, origin="lower", extent=extent)
    lines: list[tuple[np.ndarray, Any, str, float]] = [(latitudes, np.arange(-80, 81, 10), GRAY, 0.3)]
    lines.append((sampled(pixels().land.reshape(ROWS, COLUMNS)[::-1]), [0.5], INK, 0.4))
    lines.append((sampled(share.reshape(ROWS, COLUMNS)[::-1]), [share.max() / 2], GREEN, 1.2))
    for field, levels, color, width in lines:
        if present := [level for level in levels if field.min() < level < field.max()]:
            axes.contour(steps, steps, field, present, colors=color, linewidths=width, linestyles="solid")
    axes.set_axis_off()
    axes.figure.colorbar(image, ax=axes, shrink=0.8, label=unit, extend="both")
