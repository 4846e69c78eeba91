"""What the design commands measure a mission by, and what they store and show of it."""

import math
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from gracejax.commands.results import Results
from gracejax.data.constants import DAY, JULIAN_YEAR
from gracejax.design import DragBudget, FormalErrors, Mission
from gracejax.design.errors_by_order import Cost
from gracejax.dynamics.pair import Pair
from gracejax.io.fields.outlines import read_basins
from gracejax.report.design_report import MissionView
from gracejax.settings.design import MissionOptions

_LATITUDE, _LONGITUDE = np.radians(np.arange(-90.0, 90.1, 0.5)), np.radians(np.arange(-90.0, 90.1, 0.5))
_TRACK_STEP, _TRACK_DAYS = 40.0, 31


class Targets:
    """The geoid, the smoothed water height and the basins of the settings."""

    def __init__(self, settings: MissionOptions, results: Results) -> None:
        self.smoothing, self.half_width = settings.smoothing, 1e3 * settings.smoothing
        self.basins = read_basins(settings.basins) if settings.basins else []
        results.record_inputs([settings.basins])
        self._compiled = eqx.filter_jit(self._figures)

    def cost(self, name: str) -> Cost:
        """The cost that `--cost` names, in metres."""
        if name == "basin":
            return lambda errors: jnp.sqrt(jnp.mean(jnp.stack([*self._of_basins(errors).values()]) ** 2))
        if name == "geoid":
            return lambda errors: errors.cumulative_geoid_error
        return lambda errors: errors.water_height_error(self.half_width)

    def _of_basins(self, errors: FormalErrors) -> dict[str, jax.Array]:
        return {basin.name: errors.basin_error(basin, self.half_width) for basin in self.basins}

    def _figures(self, errors: FormalErrors) -> tuple[dict[str, Any], dict[str, Any]]:
        """The figures of the summary, and the longer arrays. The noise and the aliasing get their own too."""
        summary: dict[str, Any] = {
            "geoid_error": errors.geoid_error,
            "cumulative_geoid_error": errors.cumulative_geoid_error,
            "water_height_error": errors.water_height_error(self.half_width),
        }
        arrays = summary | {
            "sigma": errors.sigma,
            "geoid_error_by_latitude": errors.geoid_error_by_latitude(_LATITUDE),
        }
        if self.basins:
            summary["basin_errors"] = self._of_basins(errors)
        for name, part in (("noise", errors.noise), ("aliasing", errors.aliasing)):
            if part is not None:
                summary[name], arrays[name] = self._figures(part)
        return summary, arrays

    def results(
        self, mission: Mission, errors: FormalErrors
    ) -> tuple[dict[str, Any], dict[str, Any], Callable[[], MissionView]]:
        """The summary and the arrays of one design, and a function that gives what its report shows."""
        figures, arrays = jax.device_get(self._compiled(errors))
        pairs = [_pair_summary(pair, mission.drag) for pair in mission.pairs]
        summary = {
            "max_degree": errors.max_degree,
            "days": float(mission.duration) / DAY,
            "pairs": pairs,
        } | figures

        def view() -> MissionView:
            time = np.arange(0, min(float(mission.duration), _TRACK_DAYS * DAY), _TRACK_STEP)
            covariance = {
                origin: np.asarray(errors.geoid_covariance(np.radians(origin), _LATITUDE, _LONGITUDE))
                for origin in (0, 45)
            }
            tracks = [np.asarray(jax.jit(Pair.ground_track)(pair, time)) for pair in mission.pairs]
            return MissionView(summary | arrays, self.smoothing, _LATITUDE, _LONGITUDE, covariance, tracks)

        return summary, arrays | {"latitude": np.degrees(_LATITUDE)}, view


def _pair_summary(pair: Pair, drag: DragBudget | None) -> dict[str, Any]:
    """The pair in the units of the flags: km, degrees and years."""
    summary = {
        "formation": pair.formation,
        "altitude": float(pair.altitude) / 1e3,
        "inclination": math.degrees(pair.inclination),
        "separation": float(pair.separation) / 1e3,
    }
    return (
        summary if drag is None else summary | {"lifetime": float(drag.lifetime(pair.altitude)) / JULIAN_YEAR}
    )
