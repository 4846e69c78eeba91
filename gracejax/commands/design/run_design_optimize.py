"""gracejax design optimize"""

from typing import Any

from gracejax.commands.design.mission_settings import cost_of, mission_of, mission_results, varied
from gracejax.commands.results import Results
from gracejax.design import optimize
from gracejax.errors import InputError
from gracejax.io.configuration import load_settings
from gracejax.io.text import PathLike
from gracejax.report.design_report import optimization_report
from gracejax.settings.design import OptimizeSettings


def design_optimize(*, config: PathLike | None = None, **flags: Any) -> dict[str, Any]:
    """The best design within bounds, on repeat orbits; returns the summary."""
    settings = load_settings(OptimizeSettings, config, flags)
    if not settings.vary:
        raise InputError("There is nothing to optimize. Add --vary, as in --vary altitude=350:500.")
    with Results(settings) as results:
        parameters = varied(settings.vary)
        bounds = {
            parameter.key: (parameter.factor * low, parameter.factor * high)
            for parameter, (_, low, high) in zip(parameters, settings.vary, strict=True)
        }
        best = optimize(
            mission_of(settings),
            bounds,
            settings.max_degree,
            settings.method,
            cost=cost_of(settings.cost, settings),
            steps=settings.steps,
            progress=results.progress,
        )
        figures, arrays, view = mission_results(best.mission, best.errors, settings)
        for pair, orbit in zip(figures["pairs"], best.repeat_orbits, strict=True):
            pair |= {"revolutions": orbit.revolutions, "nodal_days": orbit.days}
        summary = {
            "best": {
                parameter.name: best.values[parameter.key] / parameter.factor for parameter in parameters
            },
            "repeat_orbits": [f"{orbit.revolutions}/{orbit.days}" for orbit in best.repeat_orbits],
            "cost": best.cost,
            "evaluations": best.evaluations,
            **figures,
        }
        return results.finish(
            summary,
            arrays | {"history": best.history},
            lambda: optimization_report(view(), summary, best.history, settings.cost),
        )
