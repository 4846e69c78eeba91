"""gracejax transplant"""

import dataclasses
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from gracejax import calibration
from gracejax.commands.background import load_rotation
from gracejax.commands.calibration import accelerometer_days
from gracejax.commands.results import Results
from gracejax.errors import DataWarning, InputError
from gracejax.frames import EarthRotation, iso_time
from gracejax.io.configuration import load_settings
from gracejax.io.instruments.accelerometer_files import calibrated_product
from gracejax.io.instruments.observations import ACCELEROMETER_PRODUCTS
from gracejax.io.level1.catalog import Catalog
from gracejax.io.level1.layouts import LINEAR
from gracejax.io.level1.products import new_product
from gracejax.io.text import PathLike
from gracejax.report.calibration_report import transplant_report
from gracejax.sensors import Observations
from gracejax.settings.transplant import TransplantSettings


def transplant(
    *data: PathLike | Sequence[PathLike], config: PathLike | None = None, **flags: Any
) -> dict[str, Any]:
    """Write the donor's calibrated data and the other satellite's transplant to calibrated/; returns the summary."""
    settings = load_settings(TransplantSettings, config, {"data": data} | flags)
    donor, rotation = settings.donor, load_rotation(settings.background, settings.earth_orientation)
    with Results(settings, accelerometer_days.FURTHER_FILES) as results:
        results.record_inputs([settings.earth_orientation])
        ordered = ACCELEROMETER_PRODUCTS * settings.calibrated
        catalog, days, shown = Catalog(settings.data, accelerometer_days.PRODUCTS, ordered=ordered), {}, None
        for day in accelerometer_days.read_days(results, catalog, catalog.days, settings):
            date = iso_time(day.observations.start)[:10]
            if (observations := _with_calibrated_donor(results, day, settings, rotation)) is None:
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
            mode="json", include={"background", "earth_orientation"}, exclude_none=True
        )
        accelerometer_days.write_step_two(results, settings.data, kept)
        summary = {"donor": donor, "receiver": shown.receiver, "days": days}
        return results.finish(summary, {"days": days}, lambda: transplant_report(donor, shown, len(days)))


def _with_calibrated_donor(
    results: Results, day: accelerometer_days.Day, settings: TransplantSettings, rotation: EarthRotation
) -> Observations | None:
    """The day with the donor's calibrated readings alone, which are written too."""
    observations, donor = day.observations, settings.donor
    satellites = [
        s if s.name == donor else dataclasses.replace(s, acceleration=None) for s in observations.satellites
    ]
    readings = next((s.acceleration for s in satellites if s.acceleration is not None), None)
    if readings is None:
        return None
    if not settings.calibrated:
        fits = calibration.calibrate_against_model(
            dataclasses.replace(observations, satellites=(satellites[0], satellites[1])),
            day.models,
            calibration.CalibrationOptions(thruster_margin=settings.thruster_margin),
            housekeeping=day.housekeeping,
            rotation=rotation,
        )
        if not fits:
            return None
        table = calibrated_product(day.readings[donor], observations.start, fits[donor].apply)
        accelerometer_days.write_product(results, table, "calibrated against the model")
        readings = fits[donor].apply(readings)
    first, second = (
        dataclasses.replace(s, acceleration=readings) if s.name == donor else s for s in satellites
    )
    return dataclasses.replace(observations, satellites=(first, second))
