"""gracejax simulate"""

from typing import Any

import numpy as np

from gracejax.commands.results import Results
from gracejax.commands.solution_files import field_arrays
from gracejax.frames import iso_time
from gracejax.io import write_gravity_field, write_level1
from gracejax.io.archive import write_products
from gracejax.io.atomic import write_text
from gracejax.io.configuration import load_settings, to_toml
from gracejax.io.level1 import level1_name
from gracejax.io.simulated import level1b_products
from gracejax.io.text import PathLike
from gracejax.report.simulation_report import simulation_report
from gracejax.settings.simulate import SimulateSettings
from gracejax.simulation import SimulatedDay, Simulation

_HOUR = 720  # epochs


def simulate(*, config: PathLike | None = None, **flags: Any) -> dict[str, Any]:
    """Simulate Level-1B data, with the true field and a configuration that recovers it; returns the summary."""
    settings = load_settings(SimulateSettings, config, flags)
    with Results(settings, ["true.gfc", "reference.gfc", "recover.toml", "data"]) as results:
        results.progress("simulating", 0, settings.days)
        simulation, truth = Simulation(settings), {}
        for index, day in enumerate(simulation):
            if index == 0:
                first_day = day
            _write_day(results, day, settings.format)
            truth[iso_time(day.start)[:10]] = {
                name: {
                    "initial_state": orbit[0].copy(),
                    "scale": instrument.scale,
                    "bias": np.array(instrument.bias)[::_HOUR].copy(),
                }
                for name, orbit, instrument in zip(day.names, day.orbits, day.accelerometers, strict=True)
            }
            results.progress("simulating", index + 1, settings.days)
        write_gravity_field(results.path("true.gfc"), simulation.true_field, "simulated_truth")
        write_gravity_field(results.path("reference.gfc"), simulation.reference, "GGM05S")
        degrees = settings.model_dump(include={"max_degree", "reference_degree", "background"})
        write_text(
            results.path("recover.toml"),
            to_toml("recover", {"data": ["data"], "reference": "reference.gfc", "min_degree": 2, **degrees}),
        )
        summary = {
            "start": min(truth),
            "end": max(truth),
            "days": settings.days,
            "max_degree": settings.max_degree,
            "satellites": {name: {"scale": values["scale"]} for name, values in truth[min(truth)].items()},
        }
        arrays = {
            "true_field": field_arrays(simulation.true_field),
            "reference": field_arrays(simulation.reference),
            "days": truth,
        }
        size = settings.max_degree + 1
        signal = np.asarray(simulation.true_field.plus(-simulation.reference.coefficients).coefficients)[
            :, :size, :size
        ]
        return results.finish(summary, arrays, lambda: simulation_report(simulation, first_day, signal))


def _write_day(results: Results, day: SimulatedDay, form: str) -> None:
    tables, pair = level1b_products(day), "X" if day.names == ("A", "B") else "Y"
    if form == "hdf5":
        write_products(results.path(f"data/simulated_1B_{iso_time(day.start)[:10]}.h5"), tables, pair)
    else:
        for table in tables:
            write_level1(results.path(f"data/{level1_name(table, pair)}"), table, "simulated by gracejax")
