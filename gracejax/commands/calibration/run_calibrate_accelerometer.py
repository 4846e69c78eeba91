"""gracejax calibrate accelerometer"""

import dataclasses
import warnings
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np

from gracejax import calibration
from gracejax.calibration.accelerometer import calibrate_against_positions
from gracejax.calibration.kinematic_scale import KinematicScale
from gracejax.calibration.result import AXES, mean_of_days
from gracejax.commands.background import Background, load_background
from gracejax.commands.calibration import accelerometer_days
from gracejax.commands.calibration.kinematic_summary import kinematic_summary
from gracejax.commands.results import Results
from gracejax.data.constants import DAY
from gracejax.errors import DataWarning, InputError
from gracejax.frames import iso_time
from gracejax.io.configuration import load_settings
from gracejax.io.instruments.accelerometer_files import calibrated_product
from gracejax.io.instruments.housekeeping import TEMPERATURE_PRODUCTS
from gracejax.io.instruments.observations import RANGING_PRODUCTS
from gracejax.io.level1.catalog import Catalog
from gracejax.io.text import PathLike
from gracejax.recovery.preparation import period
from gracejax.report.calibration_report import calibration_report
from gracejax.sensors.accelerometer import SCALE_COMPONENTS, nominal_scale
from gracejax.settings.background import BackgroundOptions
from gracejax.settings.calibrate_accelerometer import CalibrateAccelerometerSettings

_KEPT = 60  # every so many epochs of the series go into the results


def calibrate_accelerometer(
    *data: PathLike | Sequence[PathLike], config: PathLike | None = None, **flags: Any
) -> dict[str, Any]:
    """Calibrate each day's accelerometer data and write them to calibrated/; returns the summary."""
    settings = load_settings(CalibrateAccelerometerSettings, config, {"data": data} | flags)
    with Results(settings, accelerometer_days.FURTHER_FILES) as results:
        wanted = accelerometer_days.PRODUCTS + RANGING_PRODUCTS[settings.ranging]
        catalog = Catalog(settings.data, wanted + TEMPERATURE_PRODUCTS * settings.temperature)
        first, end = period(settings.recovery())
        starts = [day for day in catalog.days if first < day + DAY and day < end]
        background = load_background(settings, float(np.mean(starts or catalog.days)) + DAY / 2)
        results.record_inputs(background.files)
        fits: dict[str, dict[int, calibration.AccelerometerCalibration]] = defaultdict(dict)
        kinematic: dict[str, dict[int, KinematicScale]] = defaultdict(dict)
        for day in accelerometer_days.read_days(results, catalog, starts, settings, settings.ranging):
            start = day.observations.start
            common: Any = {
                "model": day.models,
                "options": settings,
                "housekeeping": day.housekeeping,
                "rotation": background.rotation,
            }
            if settings.against == "model":
                found = calibration.calibrate_against_model(day.observations, **common)
            else:
                found, alone = _against_orbit(day, background, settings, common)
                for name, estimate in alone.items():
                    kinematic[name][start] = estimate
            for name, fit in found.items():
                table = calibrated_product(day.readings[name], start, fit.apply)
                accelerometer_days.write_product(results, table, f"calibrated against the {settings.against}")
                series = {
                    key: getattr(fit, key)[::_KEPT].copy() for key in ("bias", "bias_sigma", "temperature")
                }
                fits[name][start] = dataclasses.replace(fit, **series)
                if fit.undetermined:
                    warnings.warn(
                        f"{iso_time(start)[:10]}: the data do not determine the scale of {name} along "
                        f"{' and '.join(fit.undetermined)}, so it keeps the nominal value.",
                        DataWarning,
                        stacklevel=2,
                    )
        if not fits:
            raise InputError(
                "No day in the period can be calibrated. A day needs both orbits and an hour or more of ACC1B, "
                "ACT1B or ACH1B: of both satellites, for --against orbit without --estimator kinematic."
            )
        kept = {*BackgroundOptions.model_fields, "start", "end"}
        accelerometer_days.write_step_two(
            results, settings.data, settings.model_dump(mode="json", include=kept, exclude_none=True)
        )
        done = sorted({start for days in fits.values() for start in days})
        summary: dict[str, Any] = {
            "against": settings.against,
            "start": iso_time(done[0])[:10],
            "end": iso_time(done[-1])[:10],
            "days": len(done),
            "satellites": {
                name: _summary(list(days.values()), settings.temperature) for name, days in fits.items()
            },
        }
        arrays = {
            name: {
                iso_time(start)[:10]: dataclasses.asdict(fit) | {"undetermined": ~fit.determined}
                for start, fit in days.items()
            }
            for name, days in fits.items()
        }
        daily = {}
        for name in kinematic.keys() & fits.keys():
            summary["satellites"][name]["kinematic"] = kinematic_summary(list(kinematic[name].values()))
            daily[name] = {
                iso_time(start)[:10]: dataclasses.asdict(day) for start, day in kinematic[name].items()
            }
        return results.finish(
            summary,
            {"satellites": arrays, "kinematic": daily or None},
            lambda: calibration_report(summary, fits),
        )


def _against_orbit(
    day: accelerometer_days.Day, background: Background, settings: CalibrateAccelerometerSettings, common: Any
) -> tuple[dict[str, calibration.AccelerometerCalibration], dict[str, KinematicScale]]:
    """The calibrations of the chosen estimator, and those from kinematic positions in any case."""
    given = day.observations, background.reference, list(background.forces.values())
    if settings.estimator == "kinematic":
        alone = calibrate_against_positions(*given, settings, rotation=background.rotation)
        nominal = {data.name: nominal_scale(data.published_name) for data in day.observations.satellites}
        return {
            name: fit.calibration(np.diag(np.asarray(nominal[name])), settings.scale_sigma)
            for name, fit in alone.items()
        }, alone
    if not (found := calibration.calibrate_against_orbit(*given, **common)):
        return {}, {}
    temperatures = {name: np.asarray(fit.temperature) for name, fit in found.items() if settings.temperature}
    return found, calibrate_against_positions(
        *given, settings, temperatures=temperatures, rotation=background.rotation
    )


def _summary(days: Sequence[calibration.AccelerometerCalibration], thermal: bool) -> dict[str, Any]:
    determined, count = np.array([day.determined for day in days]), len(days[0].components)
    counted = determined[:, None] | ~np.eye(3, dtype=bool)
    scale, scale_sigma = mean_of_days([d.scale for d in days], [d.scale_sigma for d in days], counted)
    values, sigmas = mean_of_days([d.components for d in days], [d.component_sigma for d in days])
    summary = {
        "scale": scale,
        "scale_sigma": scale_sigma,
        "undetermined": [axis for i, axis in enumerate(AXES) if not determined[:, i].any()],
        "cross_axis": {
            SCALE_COMPONENTS[i]: {"value": values[i], "sigma": sigmas[i]} for i in range(3, count)
        },
        "bias": np.mean([day.bias for day in days], axis=(0, 1)),
        "residual_rms": np.sqrt(np.mean([day.residual_rms**2 for day in days], axis=0)),
        "days": len(days),
    }
    if thermal:
        mean, sigma = mean_of_days([d.thermal for d in days], [d.thermal_sigma for d in days])
        summary |= {
            "thermal": mean,
            "thermal_sigma": sigma,
            "thermal_lag": np.median([d.thermal_lag for d in days]),
        }
    return summary
