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
from gracejax.io.level1.products import series_product
from gracejax.io.level1.quality import MODELED
from gracejax.io.level1.table import Level1
from gracejax.io.text import PathLike
from gracejax.report.calibration_report import transplant_report
from gracejax.settings.transplant import TransplantSettings
from gracejax.signal import TimeSeries


def transplant(
    *data: PathLike | Sequence[PathLike], config: PathLike | None = None, **flags: Any
) -> dict[str, Any]:
    """Write the receiver's transplant and all other data to calibrated/; returns the summary."""
    settings = load_settings(TransplantSettings, config, {"data": data} | flags)
    donor, rotation = settings.donor, load_rotation(settings.background, settings.earth_orientation)
    with Results(settings, accelerometer_days.FURTHER_FILES) as results:
        results.record_inputs([settings.earth_orientation])
        catalog = Catalog(settings.data, accelerometer_days.PRODUCTS, settings.orbits, ACCELEROMETER_PRODUCTS)
        days, shown = {}, None
        for day in accelerometer_days.read_days(results, catalog, catalog.days, settings, calibrated=donor):
            date = iso_time(day.observations.start)[:10]
            observations = day.observations
            if len(observations.satellites) < 2 or not day.readings.get(donor):
                warnings.warn(
                    f"{date} is left out: it lacks an orbit, or accelerometer data of {donor}.",
                    DataWarning,
                    stacklevel=2,
                )
                continue
            moved = calibration.transplant(
                observations,
                donor,
                day.models,
                correct=settings.model_correction,
                housekeeping=day.housekeeping,
                thruster_margin=settings.thruster_margin,
                rotation=rotation,
            )
            product = _product(moved, "ACH1B" if settings.model_correction else "ACT1B")
            accelerometer_days.write_product(results, product, f"transplanted from {donor}")
            days[date] = {
                "delay": np.median(moved.delay),
                "records": len(product),
                "filled": len(moved.filled),
                "mass_ratio": moved.function.mass_ratio,
                "thrusts": moved.function.thrusts,
            }
            shown = shown or moved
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


def _product(moved: calibration.Transplant, kind: str) -> Level1:
    series = TimeSeries.merge([moved.acceleration, moved.filled], moved.filled.start)
    flags = MODELED * np.isin(series.offset, moved.filled.offset)
    return series_product(kind, moved.receiver, series, LINEAR, qualflg=flags)
