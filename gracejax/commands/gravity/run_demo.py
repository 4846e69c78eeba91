"""gracejax demo"""

from typing import Any

from gracejax import recovery
from gracejax.commands.gravity.solution_files import field_arrays, write_solution
from gracejax.commands.results import Results
from gracejax.io import write_gravity_field
from gracejax.io.configuration import load_settings
from gracejax.io.store import CheckpointedStore, DiskStore
from gracejax.io.text import PathLike
from gracejax.recovery.memory import affordable_workers, store_budget
from gracejax.report.recovery_report import recovery_report
from gracejax.settings import RecoveryOptions, SimulationOptions
from gracejax.settings.demo import DemoSettings
from gracejax.simulation import Simulation


def demo(*, config: PathLike | None = None, **flags: Any) -> dict[str, Any]:
    """Simulate GRACE-FO over a water and ice signal, and recover that signal; returns the summary."""
    settings = load_settings(DemoSettings, config, flags)
    options = RecoveryOptions(max_degree=settings.max_degree)
    with Results(settings, ["solution.gfc", "true.gfc"]) as results:
        workers = affordable_workers(options)
        results.progress("simulating", 0, settings.days)
        simulation = Simulation(
            SimulationOptions(days=settings.days, max_degree=settings.max_degree, seed=settings.seed)
        )
        days, accelerometers = [], {}
        for day in simulation:
            days.append(day.observations())
            accelerometers[day.start] = day.accelerometers
            results.progress("simulating", len(days), settings.days)
        simulated = results.elapsed
        store = CheckpointedStore(DiskStore(results.path("scratch")), store_budget(options, workers))
        solution = recovery.recover(
            days,
            simulation.reference,
            simulation.background,
            options,
            store=store,
            workers=workers,
            progress=results.progress,
        )
        store.clear()
        write_gravity_field(results.path("true.gfc"), simulation.true_field, "simulated_truth")
        summary, arrays = write_solution(results, solution)
        summary["seconds"]["simulate"] = simulated
        summary["true_over_formal_error"] = solution.error_ratio(simulation.true_field)
        arrays["true_field"] = field_arrays(simulation.true_field)
        return results.finish(
            summary, arrays, lambda: recovery_report(solution, "kbr", simulation.true_field, accelerometers)
        )
