"""The report of the planner of center-of-mass maneuvers."""

import numpy as np
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from gracejax.calibration.maneuvers.planner import Tuning
from gracejax.data.tables import bundled
from gracejax.report.page import INK, ORANGE, Report, Section, new_figure

LAWS = ("roll", "pitch", "yaw")


def _maps(latitude: np.ndarray, longitude: np.ndarray, sigma: np.ndarray) -> Figure:
    figure, mask, colors = new_figure(6.2), bundled("land_mask"), LogNorm(1, 1000)
    grid = figure.subplots(3, 3, sharex=True, sharey=True)
    for law, row, values in zip(LAWS, grid, 1e6 * sigma, strict=True):
        for axis, axes in enumerate(row):
            closed = np.c_[values[..., axis], values[:, 0, axis]]
            mesh = axes.pcolormesh(np.r_[longitude, 180], latitude, closed, norm=colors, cmap="YlGnBu")
            axes.contour(mask["longitude"], mask["latitude"], mask["land"], [0.5], colors=INK, linewidths=0.3)
            axes.set(title=f"{law.capitalize()} maneuver: {'xyz'[axis]}", xlim=(-180, 180), ylim=(-90, 90))
            axes.grid(False)
    figure.colorbar(mesh, ax=grid, label="Sigma (µm)", extend="both", shrink=0.7)
    return figure


def maneuver_plan_report(
    tuned: Tuning, latitude: np.ndarray, longitude: np.ndarray, sigma: np.ndarray
) -> Report:
    figure = new_figure(3.2)
    period, amplitude, error = figure.subplots(1, 3)
    curves = tuned.steps[..., 0], tuned.steps[..., 1], 1e6 * np.linalg.norm(tuned.steps[..., 3:], axis=-1)
    chosen = tuned.period, tuned.amplitude, 1e6 * np.linalg.norm(tuned.sigma)
    titles = "Period (s)", "Amplitude (A m²)", "Sigma of all three axes (µm)"
    for axes, values, best, title in zip((period, amplitude, error), curves, chosen, titles, strict=True):
        axes.plot(values, color=INK, lw=0.8)
        axes.axhline(best, color=ORANGE)
        axes.set(title=title, xlabel="Step")
    return Report(
        "Plan of center-of-mass maneuvers",
        "Formal errors from accelerometer noise, for a square wave on a northbound pass at 500 km.",
        {
            "Period": f"{tuned.period:.1f} s",
            "Amplitude": f"{tuned.amplitude:.1f} A m²",
            "Fastest turn": f"{np.degrees(tuned.rate):.4f} deg/s",
            "Standard four": ", ".join(f"{1e6 * value:.2f}" for value in tuned.sigma) + " µm",
        },
        [
            Section(
                "One maneuver, by its place",
                "With the tuned period and amplitude.",
                _maps(latitude, longitude, sigma),
            ),
            Section(
                "Tuning",
                "The descents for the standard four. Orange: the best step within the limits.",
                figure,
            ),
        ],
    )
