"""gracejax calibrate accelerometer"""

import dataclasses
import warnings
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np

from gracejax import calibration
from gracejax.calibration.accelerometer import kinematic_scales
from gracejax.calibration.kinematic_result import KinematicScale
from gracejax.calibration.result import AXES, mean_of_days
from gracejax.commands.background import Background, load_background
from gracejax.commands.calibration import accelerometer_days
from gracejax.commands.calibration.kinematic_summary import kinematic_arrays, kinematic_summary
from gracejax.commands.results import Results
from gracejax.data.constants import DAY
from gracejax.errors import DataWarning, InputError
from gracejax.frames import iso_time
from gracejax.io.configuration import load_settings
from gracejax.io.instruments.accelerometer_files import calibrated_product
from gracejax.io.level1.catalog import Catalog
from gracejax.io.level1.names import COARSE_ORBIT, ONE_AXIS
from gracejax.io.text import PathLike
from gracejax.recovery.preparation import period
from gracejax.report.calibration_report import calibration_report
from gracejax.sensors.accelerometer import SCALE_COMPONENTS
from gracejax.settings.background import BackgroundOptions
from gracejax.settings.calibrate_accelerometer import CalibrateAccelerometerSettings

_KEPT = 60  # every so many epochs of the series go into the results


def calibrate_accelerometer(
    *data: PathLike | Sequence[PathLike], config: PathLike | None = None, **flags: Any
) -> dict[str, Any]:
    """Calibrate each day's accelerometer data and write them to calibrated/; returns the summary."""
    settings = load_settings(CalibrateAccelerometerSettings, config, {"data": data} | flags)
    with Results(settings, accelerometer_days.FURTHER_FILES) as results:
        catalog = Catalog(
            settings.data, (*accelerometer_days.PRODUCTS, COARSE_ORBIT, ONE_AXIS), settings.orbits
        )
        first, end = period(settings.recovery())
        starts = [day for day in catalog.days if first < day + DAY and day < end]
        background = load_background(settings, float(np.mean(starts or catalog.days)) + DAY / 2)
        results.record_inputs(background.files)
        fits: dict[str, dict[int, calibration.AccelerometerCalibration]] = defaultdict(dict)
        kinematic: dict[str, dict[int, KinematicScale]] = defaultdict(dict)
        for day in accelerometer_days.read_days(results, catalog, starts, settings, settings.ranging):
            start = day.observations.start
            found, alone = _calibrations(day, background, settings)
            for name, estimate in alone.items():
                kinematic[name][start] = estimate
            for name, fit in found.items():
                table = calibrated_product(day.readings[name], start, fit.apply)
                accelerometer_days.write_product(results, table, "calibrated against the orbit")
                series = {
                    key: getattr(fit, key)[::_KEPT].copy() for key in ("bias", "bias_sigma", "temperature")
                }
                fits[name][start] = dataclasses.replace(fit, **series)
                _warn_of_nominal_scales(start, name, fit)
        if not fits:
            raise InputError(
                "No day in the period can be calibrated: see the warnings. A satellite needs three hours or more of "
                "orbit and accelerometer data, and --estimator pair needs those of both satellites."
            )
        kept = {*BackgroundOptions.model_fields, "start", "end", "orbits"}
        accelerometer_days.write_step_two(
            results, settings.model_dump(mode="json", include=kept, exclude_none=True)
        )
        done = sorted({start for days in fits.values() for start in days})
        summary: dict[str, Any] = {
            "estimator": settings.estimator,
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
                iso_time(start)[:10]: kinematic_arrays(day) for start, day in kinematic[name].items()
            }
        return results.finish(
            summary,
            {"satellites": arrays, "kinematic": daily or None},
            lambda: calibration_report(summary, fits),
        )


def _calibrations(
    day: accelerometer_days.Day, background: Background, settings: CalibrateAccelerometerSettings
) -> tuple[dict[str, calibration.AccelerometerCalibration], dict[str, KinematicScale]]:
    """The calibrations of the chosen estimator, and the fits to each satellite's positions in any case."""
    given = day.observations, background.reference, list(background.forces.values()), settings
    further: Any = {"model": day.models, "housekeeping": day.housekeeping, "rotation": background.rotation}
    if settings.estimator == "kinematic":
        alone = kinematic_scales(*given, **further)
        return {name: fit.calibration(settings.scale_sigma) for name, fit in alone.items()}, alone
    found = calibration.calibrate_against_orbit(*given, **further)
    return found, kinematic_scales(*given, **further) if found else {}


def _warn_of_nominal_scales(start: int, name: str, fit: calibration.AccelerometerCalibration) -> None:
    # The scale of an axis that the instrument lacks is zero, and has its own warning.
    if axes := [axis for i, axis in enumerate(AXES) if axis in fit.undetermined and fit.scale[i, i]]:
        warnings.warn(
            f"{iso_time(start)[:10]}: the data do not determine the scale of {name} along {' and '.join(axes)}, so "
            "it keeps the nominal value.",
            DataWarning,
            stacklevel=2,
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
