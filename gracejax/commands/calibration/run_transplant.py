"""gracejax transplant"""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from gracejax import calibration
from gracejax.commands.background import load_rotation
from gracejax.commands.calibration import accelerometer_days
from gracejax.commands.results import Results
from gracejax.errors import DataWarning, InputError
from gracejax.frames import iso_time
from gracejax.io.configuration import load_settings
from gracejax.io.instruments.observations import ACCELEROMETER_PRODUCTS
from gracejax.io.level1.catalog import Catalog
from gracejax.io.level1.layouts import LINEAR
from gracejax.io.level1.products import new_product
from gracejax.io.text import PathLike
from gracejax.report.calibration_report import transplant_report
from gracejax.settings.transplant import TransplantSettings


def transplant(
    *data: PathLike | Sequence[PathLike], config: PathLike | None = None, **flags: Any
) -> dict[str, Any]:
    """Write the donor's calibrated data and the other satellite's transplant to calibrated/; returns the summary."""
    settings = load_settings(TransplantSettings, config, {"data": data} | flags)
    donor, rotation = settings.donor, load_rotation(settings.background, settings.earth_orientation)
    with Results(settings, accelerometer_days.FURTHER_FILES) as results:
        results.record_inputs([settings.earth_orientation])
        catalog, days, shown = (
            Catalog(settings.data, accelerometer_days.PRODUCTS, settings.orbits, ACCELEROMETER_PRODUCTS),
            {},
            None,
        )
        for day in accelerometer_days.read_days(results, catalog, catalog.days, settings, calibrated=donor):
            date = iso_time(day.observations.start)[:10]
            observations = day.observations
            if len(observations.satellites) < 2 or not day.readings.get(donor):
                warnings.warn(
                    f"{date} is left out: it lacks accelerometer data of {donor}.", DataWarning, stacklevel=2
                )
                continue
            moved = calibration.transplant(
                observations,
                donor,
                day.models,
                correct=settings.model_correction,
                housekeeping=day.housekeeping[donor],
                thruster_margin=settings.thruster_margin,
                rotation=rotation,
            )
            kind, series = "ACH1B" if settings.model_correction else "ACT1B", moved.acceleration
            columns = dict(zip(LINEAR, series.values.T, strict=True))
            product = new_product(kind, series.start, series.offset, {**columns, "GRACE_id": moved.receiver})
            accelerometer_days.write_product(results, product, f"transplanted from {donor}")
            days[date], shown = {"delay": np.median(moved.delay), "records": len(product)}, shown or moved
        if shown is None:
            raise InputError(
                f"No day has both orbits and accelerometer data of {donor}. Check --donor and the data."
            )
        kept = settings.model_dump(
            mode="json", include={"background", "earth_orientation", "orbits"}, exclude_none=True
        )
        accelerometer_days.write_step_two(results, kept)
        summary = {"donor": donor, "receiver": shown.receiver, "days": days}
        return results.finish(summary, {"days": days}, lambda: transplant_report(donor, shown, len(days)))
