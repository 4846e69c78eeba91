"""Figures of coefficients: degree amplitudes, triangles and maps."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from jaxtyping import Float
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.path import Path
from matplotlib.ticker import MaxNLocator

from gracejax.data.constants import EARTH_RADIUS
from gracejax.data.tables import bundled
from gracejax.frames import iso_time
from gracejax.gravity import degree_amplitudes, water_height
from gracejax.gravity.surface import LATITUDE, LONGITUDE
from gracejax.gravity.time_variable import COSINE, SINE, TREND, FieldVariation
from gracejax.report.page import INK, Section, new_figure

Coefficients = Float[np.ndarray, "2 degree order"]
_MOST_MAPS = 6
SMOOTHING = 400e3
_TERMS = {TREND: "Change per year", COSINE: "Annual cosine", SINE: "Annual sine"}


def draw_degree_amplitudes(
    axes: Axes, curves: Mapping[str, tuple[Coefficients, dict[str, Any]]], min_degree: int = 2
) -> None:
    """Draw geoid height by degree, for each label's coefficients and line style."""
    for label, (coefficients, style) in curves.items():
        geoid = 1e3 * EARTH_RADIUS * np.asarray(degree_amplitudes(coefficients))[min_degree:]
        axes.semilogy(
            min_degree + np.arange(len(geoid)), np.where(geoid > 0, geoid, np.nan), label=label, **style
        )
    axes.set(xlabel="Degree", ylabel="Geoid height (mm)", title="Degree amplitudes")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.legend()


def draw_triangle(axes: Axes, values: Coefficients, title: str) -> None:
    """Draw the size of each coefficient, with S to the left of C."""
    size = values.shape[-1]
    triangle = np.ma.masked_equal(np.abs(np.c_[values[1, :, :0:-1], values[0]]), 0)
    extent = (0.5 - size, size - 0.5, size - 0.5, -0.5)
    image = axes.imshow(triangle, norm=LogNorm(), extent=extent, aspect="auto", interpolation="nearest")
    axes.set(xlabel="Order (S left, C right)", ylabel="Degree", title=title)
    axes.yaxis.set_major_locator(MaxNLocator(integer=True))
    axes.grid(False)
    axes.figure.colorbar(image, ax=axes, shrink=0.85)


def mesh_style(values: Float[np.ndarray, "row column"], limit: float | None = None) -> dict[str, Any]:
    """The colors of a mesh, which diverge if it has negative values. A cell of NaN stays empty."""
    limit = limit or float(np.nanpercentile(np.abs(values), 99.5)) or 1.0
    colors, lowest = ("RdBu", -limit) if np.nanmin(values) < 0 else ("YlGnBu", 0)
    return {"cmap": colors, "vmin": lowest, "vmax": limit, "rasterized": True}


def draw_map(
    axes: Axes,
    values: Float[np.ndarray, "latitude longitude"],
    title: str,
    unit: str,
    limit: float | None = None,
) -> None:
    """Draw a quantity at `LATITUDE` and `LONGITUDE` with coastlines, on axes with a map projection."""
    mesh = axes.pcolormesh(LONGITUDE, LATITUDE, values, **mesh_style(values, limit))
    mask = bundled("land_mask")
    coasts = axes.contour(
        np.radians(mask["longitude"]),
        np.radians(mask["latitude"]),
        mask["land"],
        [0.5],
        colors=INK,
        linewidths=0.4,
    )
    # Left to itself, the map would cut each short piece of coast into 75, which takes a second.
    project, place = axes.transProjection, axes.transAffine + axes.transAxes  # type: ignore[attr-defined]
    coasts.set_paths([Path(project.transform(path.vertices), path.codes) for path in coasts.get_paths()])
    coasts.set_transform(place)
    axes.set(xticks=[], yticks=[], title=title)
    axes.grid(False)
    axes.figure.colorbar(
        mesh,
        ax=axes,
        orientation="horizontal",
        shrink=0.7,
        aspect=35,
        pad=0.03,
        label=unit,
        extend="both",
        ticks=MaxNLocator(6),
    )


def water_height_maps(panels: Mapping[str, tuple[Coefficients, float]]) -> Figure:
    """Maps of water height, two to a row, for each title's coefficients and Gaussian radius in meters."""
    rows, columns = (len(panels) + 1) // 2, min(len(panels), 2)
    figure = new_figure(3.5 * rows if columns == 2 else 6)
    for index, (title, (change, half_width)) in enumerate(panels.items(), 1):
        height = 100 * np.asarray(water_height(change, LATITUDE, LONGITUDE, half_width=half_width))
        rms = np.sqrt(np.average(np.mean(height**2, axis=1), weights=np.cos(LATITUDE)))
        draw_map(
            figure.add_subplot(rows, columns, index, projection="mollweide"),
            height,
            f"{title} (RMS {rms:.3g} cm)",
            "Water height (cm)",
        )
    return figure


def variation_section(variation: FieldVariation) -> Section:
    maps = {
        _TERMS[kind]: (term, SMOOTHING)
        for kind, term in zip(variation.kinds, variation.coefficients, strict=True)
    }
    text = f"Water height under a 400 km Gaussian. Time counts from {iso_time(variation.start)[:10]}."
    return Section("Trend and annual terms", text, water_height_maps(maps))


def series_maps(titles: Sequence[str], changes: Float[np.ndarray, "field 2 degree order"]) -> Figure:
    """Unsmoothed maps of water height for up to six fields that are spread evenly over a series."""
    shown = np.unique(np.linspace(0, len(titles) - 1, _MOST_MAPS).round().astype(int))
    return water_height_maps({titles[k]: (changes[k], 0.0) for k in shown})
