"""What the settings of `recover` add to each arc: modeled surface forces, or scales that start from one."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from gracejax.arcs import Arc
from gracejax.commands.results import Results
from gracejax.commands.surface_model import load_surface_model, surface_inputs, with_measured_mass
from gracejax.errors import InputError
from gracejax.io.instruments.housekeeping import MASS_PRODUCTS
from gracejax.io.level1.catalog import Catalog
from gracejax.recovery.parameters import with_unit_scales
from gracejax.recovery.surface_forces import with_surface_forces
from gracejax.sensors import Observations


def arc_extension(
    settings: Any, missions: Sequence[Sequence[Path]], results: Results
) -> Callable[[Arc, Observations], Arc] | None:
    """The `extend` of `recovery.recover`."""
    if settings.non_gravitational != "model":
        if not settings.preprocess and (given := next(filter(None, surface_inputs(settings)), None)):
            raise InputError(f"{given} serves modeled surface forces. Add --non-gravitational model.")
        return (lambda arc, day: with_unit_scales(arc)) if settings.calibrated else None
    model = load_surface_model(settings)
    masses = [Catalog.if_any(paths, MASS_PRODUCTS) for paths in missions]
    results.record_inputs(surface_inputs(settings))
    results.record_inputs(
        file for found in filter(None, masses) for day in found.days for file in found.files(day)
    )

    def extend(arc: Arc, day: Observations) -> Arc:
        found = masses[int(arc.names[0].partition("#")[2] or 1) - 1]
        tables = found.read(day.start) if found else []
        models = {name: with_measured_mass(model, tables, name.partition("#")[0]) for name in arc.names}
        return with_surface_forces(
            arc, day, models, settings, drag_interval=settings.drag_interval, model_error=settings.model_error
        )

    return extend
