"""The reports of a quick look, a sweep and an optimization."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from gracejax.data.constants import EARTH_RADIUS
from gracejax.data.tables import bundled
from gracejax.report.field_figures import draw_degree_amplitudes, draw_triangle
from gracejax.report.page import BLUE, INK, ORANGE, SERIES, Report, Section, new_figure
from gracejax.report.sweep_figures import sweep_figure

_COSTS = {"water-height": "Water-height error (m)", "geoid": "Geoid error (m)"}


@dataclass(frozen=True)
class MissionView:
    """What a report shows of one design. Grids and tracks are in radians."""

    figures: Mapping[str, Any]
    smoothing: float
    latitude: np.ndarray
    longitude: np.ndarray
    covariance: Mapping[int, np.ndarray]
    """Of the geoid, by the latitude (degrees) of the fixed point."""
    tracks: list[np.ndarray]


def _ground_figure(view: MissionView) -> Figure:
    figure, latitude, longitude = new_figure(3.5), np.degrees(view.latitude), np.degrees(view.longitude)
    profile, *maps = figure.subplots(1, 1 + len(view.covariance))
    profile.semilogx(1e3 * view.figures["geoid_error_by_latitude"], latitude, color=BLUE)
    profile.set(title="Geoid error by latitude", xlabel="mm", ylabel="Latitude (°)", ylim=(-90, 90))
    profile.tick_params(axis="x", which="both", labelrotation=45)
    reach = min(900 / view.figures["max_degree"], 45)
    for axes, (origin, covariance) in zip(maps, view.covariance.items(), strict=True):
        variance = covariance[np.abs(latitude - origin).argmin(), np.abs(longitude).argmin()]
        mesh = axes.pcolormesh(
            longitude, latitude, covariance / variance, cmap="RdBu_r", vmin=-1, vmax=1, rasterized=True
        )
        axes.set(title=f"Covariance with {origin}° N", xlabel="Longitude (°)", xlim=(-reach, reach))
        axes.set(ylim=(origin - reach, origin + reach))
    figure.colorbar(mesh, ax=maps, label="Over the variance at the center")
    return figure


def _track_figure(view: MissionView) -> Figure:
    figure, mask = new_figure(3.8), bundled("land_mask")
    world, detail = figure.subplots(1, 2, width_ratios=(2, 1))
    for index, (latitude, longitude) in enumerate(np.degrees(view.tracks)):
        broken = np.where(np.abs(np.diff(longitude, append=longitude[-1])) > 90, np.nan, longitude)
        day = slice(0, max(int(len(broken) / np.clip(view.figures["days"], 1, 31)), 2))
        world.plot(broken[day], latitude[day], color=SERIES[index % len(SERIES)], linewidth=0.6)
        detail.plot(broken, latitude, color=SERIES[index % len(SERIES)], linewidth=0.5)
    east = (mask["longitude"] + 180) % 360 - 180
    world.contour(
        np.sort(east), mask["latitude"], mask["land"][:, np.argsort(east)], [0.5], colors=INK, linewidths=0.4
    )
    world.set(
        title="First day", xlim=(-180, 180), ylim=(-90, 90), xlabel="Longitude (°)", ylabel="Latitude (°)"
    )
    detail.set(title="At the equator, up to 31 days", xlim=(0, 24), ylim=(-12, 12), xlabel="Longitude (°)")
    return figure


def _sections(view: MissionView) -> list[Section]:
    figure, sigma = new_figure(3.9), view.figures["sigma"]
    left, right = figure.subplots(1, 2)
    draw_degree_amplitudes(left, {"formal error": (sigma, {"color": BLUE})})
    cumulative = 1e3 * EARTH_RADIUS * np.sqrt(np.cumsum(np.sum(sigma**2, axis=(0, 2))))
    left.plot(np.arange(2, len(cumulative)), cumulative[2:], "--", color=ORANGE, label="cumulative")
    left.legend()
    draw_triangle(right, sigma, "Formal error of each coefficient")
    table = [["Formation", "Altitude (km)", "Inclination (°)", "Separation (km)"]] + [
        [pair["formation"], *(f"{pair[key]:.3f}" for key in ("altitude", "inclination", "separation"))]
        for pair in view.figures["pairs"]
    ]
    return [
        Section(
            "Errors by degree and order", "From instrument noise alone: aliasing comes on top.", figure, table
        ),
        Section(
            "Errors on the ground",
            "Covariance that is drawn out along meridians shows as stripes.",
            _ground_figure(view),
        ),
        Section("Ground tracks", "Of the midpoint of each pair.", _track_figure(view)),
    ]


def _facts(view: MissionView) -> dict[str, str]:
    smoothed = f", {view.smoothing:g} km Gaussian" if view.smoothing else ""
    return {
        "Days": f"{view.figures['days']:.4g}",
        "Degree": str(view.figures["max_degree"]),
        "Geoid error": f"{1e3 * view.figures['cumulative_geoid_error']:.3g} mm",
        f"Water-height error{smoothed}": f"{100 * view.figures['water_height_error']:.3g} cm",
    }


def _values(best: Mapping[str, Any]) -> str:
    return ", ".join(
        f"{name} {value if isinstance(value, str) else f'{value:.6g}'}" for name, value in best.items()
    )


def quick_look_report(view: MissionView, method: str) -> Report:
    return Report("Quick look", f"Formal errors by the {method} tool.", _facts(view), _sections(view))


def sweep_report(
    view: MissionView,
    summary: Mapping[str, Any],
    axes: Mapping[str, np.ndarray],
    units: Mapping[str, str],
    cost: np.ndarray,
    status: np.ndarray,
    best: tuple[int, ...],
    cost_name: str,
) -> Report:
    table = [
        ["Verdict", "Designs"],
        *([name.replace("_", " "), f"{n:,}"] for name, n in summary["status"].items() if n),
    ]
    maps = Section(
        "The grid",
        "Slices through the best design, which has a star. Impossible designs are gray.",
        sweep_figure(axes, units, np.ma.array(cost, mask=status != 0), best, _COSTS[cost_name]),
        table,
    )
    lead = f"{summary['designs']:,} designs by the {summary['method']} tool. The best has {_values(summary['best'])}."
    return Report("Design sweep", lead, _facts(view), [maps, *_sections(view)])


def optimization_report(
    view: MissionView, summary: Mapping[str, Any], history: np.ndarray, cost_name: str
) -> Report:
    figure = new_figure(3)
    axes = figure.subplots()
    axes.semilogy(history, ".-", color=BLUE, label="descent")
    axes.axhline(summary["cost"], color=ORANGE, linestyle="--", label="on the repeat orbit")
    axes.set(xlabel="Step", ylabel=_COSTS[cost_name])
    axes.legend()
    cycles = " and ".join(summary["repeat_orbits"])
    lead = f"The best design has {_values(summary['best'])}, on the repeat orbit {cycles}."
    descent = Section("Descent", f"It took {summary['evaluations']} quick looks in all.", figure)
    return Report("Optimized design", lead, _facts(view), [descent, *_sections(view)])
