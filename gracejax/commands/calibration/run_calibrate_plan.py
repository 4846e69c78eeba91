"""gracejax calibrate plan"""

from typing import Any

import numpy as np

from gracejax.calibration.maneuvers import error_map, tune_maneuvers
from gracejax.calibration.maneuvers.planner import standard_four
from gracejax.commands.calibration.maneuver_sources import inertia_of
from gracejax.commands.results import Results
from gracejax.io.configuration import load_settings
from gracejax.io.text import PathLike
from gracejax.report.maneuver_plan_report import LAWS, maneuver_plan_report
from gracejax.settings.calibrate_maneuvers import CalibratePlanSettings


def calibrate_plan(*, config: PathLike | None = None, **flags: Any) -> dict[str, Any]:
    """Tune the standard four maneuvers, and map the error of a single one; returns the summary."""
    settings = load_settings(CalibratePlanSettings, config, flags)
    with Results(settings) as results:
        inertia, four = inertia_of(settings), standard_four(np.radians(settings.longitude))
        results.progress("tuning", 0, 1)
        limits = settings.max_dipole, float(np.radians(settings.max_rate))
        tuned = tune_maneuvers(settings.date, four, settings.duration, *limits, inertia)
        results.progress("mapping", 0, 1)
        rows = round(180 / settings.grid_step)
        latitude, longitude = np.linspace(-90, 90, rows + 1), np.linspace(-180, 180, 2 * rows, endpoint=False)
        flown = tuned.period, tuned.amplitude, settings.duration, inertia
        sigma = error_map(settings.date, np.radians(latitude), np.radians(longitude), *flown)
        best = {}
        for law, values in zip(LAWS, sigma, strict=True):
            row, column = np.unravel_index(np.argmin(np.linalg.norm(values, axis=-1)), values.shape[:2])
            best[law] = {
                "latitude": latitude[row],
                "longitude": longitude[column],
                "sigma": values[row, column],
            }
        summary = {
            "period": tuned.period,
            "amplitude": tuned.amplitude,
            "rate": tuned.rate,
            "sigma": tuned.sigma,
            "best_place": best,
        }
        arrays = {
            "map": {"latitude": latitude, "longitude": longitude, "sigma": sigma},
            "tuning": tuned.steps,
        }
        return results.finish(
            summary, arrays, lambda: maneuver_plan_report(tuned, latitude, longitude, sigma)
        )
