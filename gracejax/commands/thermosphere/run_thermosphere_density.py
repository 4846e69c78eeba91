"""gracejax thermosphere density"""

import warnings
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np

from gracejax import thermosphere
from gracejax.calibration.kinematic_result import KinematicScale
from gracejax.commands.calibration.kinematic_summary import kinematic_summary
from gracejax.commands.results import Results
from gracejax.commands.surface_model import load_surface_model, surface_inputs, with_measured_mass
from gracejax.commands.thermosphere.days import SatelliteDay, Skipped, satellite_days, span_of
from gracejax.errors import DataWarning, InputError
from gracejax.forces import SurfaceModel
from gracejax.frames.time import J2000
from gracejax.io.configuration import load_settings
from gracejax.io.density.writers import Columns, by_satellite, density_columns, joined, write_density_netcdf
from gracejax.io.tables import write_csv
from gracejax.io.text import PathLike
from gracejax.report.density_report import density_report
from gracejax.settings.thermosphere import ThermosphereDensitySettings

_FILES = ("density.csv", "density.nc", "orbit_means.csv")


def thermosphere_density(
    *data: PathLike | Sequence[PathLike], config: PathLike | None = None, **flags: Any
) -> dict[str, Any]:
    """Write the density along each satellite's track to density.csv and density.nc; returns the summary."""
    settings = load_settings(ThermosphereDensitySettings, config, {"data": data} | flags)
    with Results(settings, _FILES) as results:
        model, skipped, starts = load_surface_model(settings), Skipped(), []
        results.record_inputs(surface_inputs(settings))
        days: dict[str, list[thermosphere.Density]] = defaultdict(list)
        sources: dict[str, set[str]] = defaultdict(set)
        calibrations: dict[str, list[KinematicScale]] = defaultdict(list)
        masses: dict[str, list[float]] = defaultdict(list)
        for day in satellite_days(results, settings, skipped):
            flight, name = day.flight, day.flight.name
            own = with_measured_mass(model, day.tables, name)
            try:
                if (readings := _readings(day, own, settings)) is None:
                    density = thermosphere.density_from_orbit(flight, own, settings)
                else:
                    density = thermosphere.density_from_accelerometer(flight, readings, own, settings)
                    calibrations[name] += filter(None, [readings.calibration])
            except InputError as error:
                skipped.add(error)
                continue
            _warn_of_guesses(day, own, settings)
            days[name].append(density)
            sources[name].add("orbit" if readings is None else "accelerometer")
            masses[name].append(own.mass_of(flight.published_name))
            starts.append(flight.start)
        skipped.settle(bool(days))
        tracks = {name: joined(list(map(density_columns, each))) for name, each in days.items()}
        means = {name: joined([day.orbit_means._asdict() for day in each]) for name, each in days.items()}
        for file, table in (("density.csv", tracks), ("orbit_means.csv", means)):
            columns = by_satellite(table)
            dates = np.datetime64(J2000, "s") + columns["gps_time"].astype("timedelta64[s]")
            write_csv(results.path(file), {"time": dates.astype(str), **columns})
        write_density_netcdf(results.path("density.nc"), tracks)
        summary = span_of(starts) | {
            "model": _model_name(settings),
            "satellites": {
                name: {"source": " and ".join(sorted(sources[name])), "mass": np.mean(masses[name])}
                | _summary(tracks[name], each, calibrations[name])
                for name, each in days.items()
            },
        }
        arrays = {"density": tracks, "orbit_means": means}
        return results.finish(summary, arrays, lambda: density_report(summary, tracks, means))


def _readings(
    day: SatelliteDay, model: SurfaceModel, settings: ThermosphereDensitySettings
) -> thermosphere.Readings | None:
    """The day's calibrated readings, or None if the density is to come from the orbit."""
    if settings.source == "orbit":
        return None
    if day.readings is None or not day.flight.oriented.any():
        lacking = "three hours of accelerometer data" if day.readings is None else "the attitude (SCA1B)"
        if settings.source == "accelerometer":
            raise InputError(f"{day.label} lacks {lacking}. Add that, or choose --source orbit.")
        if day.readings is not None:
            warnings.warn(
                f"{day.label} lacks {lacking}, so its orbit alone serves.", DataWarning, stacklevel=2
            )
        return None
    if settings.calibration == "none":
        return day.readings
    return thermosphere.calibrated(day.readings, day.flight, settings.scale_sigma, model)


def _warn_of_guesses(day: SatelliteDay, model: SurfaceModel, settings: ThermosphereDensitySettings) -> None:
    name, guesses = day.flight.name, []
    if not day.flight.published_name and not settings.plates:
        guesses.append("GRACE's shape (--plates)")
    if model.mass is None:
        guesses.append(f"a mass of {model.mass_of(day.flight.published_name)} kg (--mass)")
    if day.flight.along_track or not day.flight.oriented.any():
        guesses.append("its x axis along the track (SCA1B)")
    if guesses:
        warnings.warn(
            f"{name} is taken to have {', '.join(guesses)}. The density is in proportion to mass over drag area.",
            DataWarning,
            stacklevel=2,
        )


def _model_name(settings: ThermosphereDensitySettings) -> str:
    if settings.space_weather:
        return f"MSIS {settings.msis_version}"
    return settings.density.name if settings.density else f"analytic, F10.7 = {settings.solar_flux:g}"


def _summary(
    track: Columns, days: Sequence[thermosphere.Density], calibrations: Sequence[KinematicScale]
) -> dict[str, Any]:
    mean, fitted = track["density"].mean(), [day.position_rms for day in days if day.position_rms is not None]
    summary = {
        "samples": len(track["density"]),
        "mean_density": mean,
        "mean_sigma": track["density_sigma"].mean(),
        "mean_total_sigma": track["density_total_sigma"].mean(),
        "ratio_to_model": mean / track["model_density"].mean(),
        "position_rms": np.mean(fitted) if fitted else None,
    }
    if not 0.1 < summary["ratio_to_model"] < 10:
        warnings.warn(
            f"The density is {summary['ratio_to_model']:.3g} times the model's. Check --calibration, --mass and "
            "--solar-flux.",
            DataWarning,
            stacklevel=2,
        )
    return summary | ({"calibration": kinematic_summary(calibrations)} if calibrations else {})
