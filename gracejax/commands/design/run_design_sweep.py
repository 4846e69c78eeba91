"""The command `gracejax design sweep`."""

from typing import Any

import numpy as np

from gracejax.commands.design.mission_figures import Targets
from gracejax.commands.design.mission_settings import mission_of, varied
from gracejax.commands.results import Results
from gracejax.design import Status, quick_look, sweep
from gracejax.errors import InputError
from gracejax.io.configuration import load_settings
from gracejax.io.text import PathLike
from gracejax.report.design_report import sweep_report
from gracejax.settings.design import SweepSettings


def design_sweep(*, config: PathLike | None = None, **flags: Any) -> dict[str, Any]:
    """Predict the errors on a grid of designs, which result.h5 holds, and return the summary of the best one."""
    settings = load_settings(SweepSettings, config, flags)
    if not (settings.vary or settings.formations):
        raise InputError(
            "There is nothing to sweep. Add --vary, as in --vary altitude=350:500:16, or --formations."
        )
    with Results(settings) as results:
        mission, parameters, targets = mission_of(settings), varied(settings.vary), Targets(settings, results)
        shown = {
            parameter.name: (np.geomspace if parameter.is_noise else np.linspace)(*row[1:])
            for parameter, row in zip(parameters, settings.vary, strict=True)
        }
        formations = {"formation": np.array(settings.formations)} if settings.formations else {}
        axes = {
            parameter.key: parameter.factor * shown[parameter.name] for parameter in parameters
        } | formations
        shown |= formations
        grid = sweep(
            mission,
            axes,
            settings.max_degree,
            settings.method,
            half_width=targets.half_width,
            progress=results.progress,
            cost=targets.cost(settings.cost),
        )
        cost, index = _stored(np.asarray(grid.cost)), grid.best()
        best = mission.with_values(grid.values(index))
        figures, arrays, view = targets.results(best, quick_look(best, settings.max_degree, grid.method))
        verdicts = [status.name.lower() for status in Status]
        summary = {
            "method": grid.method,
            "designs": grid.status.size,
            "status": dict(
                zip(verdicts, np.bincount(grid.status.ravel(), minlength=len(Status)), strict=True)
            ),
            "best": {name: values[i].item() for (name, values), i in zip(shown.items(), index, strict=True)},
            "cost": cost[index],
            **figures,
        }
        cells = {
            "axis_names": np.array(list(shown)),
            "axes": shown,
            "status": grid.status,
            "status_names": np.array(verdicts),
            "geoid_error": _stored(grid.geoid_error),
            "cumulative_geoid_error": _stored(grid.cumulative_geoid_error),
            "water_height_error": _stored(grid.water_height_error),
            "cost": cost,
            "best": arrays,
        }
        units = {parameter.name: parameter.unit for parameter in parameters}
        return results.finish(
            summary,
            cells,
            lambda: sweep_report(view(), summary, shown, units, cost, grid.status, index, settings.cost),
        )


def _stored(errors: np.ndarray) -> np.ndarray:
    """A stored result is finite, so the cells of impossible designs hold zeros beside their `status`."""
    return np.where(np.isinf(errors), 0, errors)
