"""What the settings of `recover` add to each arc: modeled surface forces, or scales that start from one."""

from collections.abc import Callable
from typing import Any

from gracejax.commands.results import Results
from gracejax.commands.surface_model import load_surface_model, surface_inputs, with_measured_mass
from gracejax.errors import InputError
from gracejax.io.instruments.housekeeping import MASS_PRODUCTS
from gracejax.io.level1.catalog import Catalog
from gracejax.recovery.arc import Arc
from gracejax.recovery.calibrated import with_unit_scales
from gracejax.recovery.surface_forces import with_surface_forces
from gracejax.sensors import Observations


def arc_extension(settings: Any, results: Results) -> Callable[[Arc, Observations], Arc] | None:
    """The `extend` of `recovery.recover`."""
    if settings.non_gravitational != "model":
        if given := next(filter(None, surface_inputs(settings)), None):
            raise InputError(f"{given} serves modeled surface forces. Add --non-gravitational model.")
        return (lambda arc, day: with_unit_scales(arc)) if settings.calibrated else None
    model = load_surface_model(settings)
    try:
        masses = Catalog(settings.data, MASS_PRODUCTS)
    except InputError:  # there is no MAS1B; `recover` has checked the paths
        masses = None
    results.record_inputs(surface_inputs(settings))
    results.record_inputs([file for day in masses.days for file in masses.files(day)] if masses else [])

    def extend(arc: Arc, day: Observations) -> Arc:
        tables = masses.read(day.start) if masses else []
        models = {name: with_measured_mass(model, tables, name) for name in arc.names}
        return with_surface_forces(
            arc, day, models, settings, drag_interval=settings.drag_interval, model_error=settings.model_error
        )

    return extend
