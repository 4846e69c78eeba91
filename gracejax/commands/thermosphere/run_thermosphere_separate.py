"""gracejax thermosphere separate"""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np

from gracejax import thermosphere
from gracejax.calibration.kinematic_result import KinematicScale
from gracejax.calibration.result import AXES
from gracejax.commands.calibration.kinematic_summary import kinematic_summary
from gracejax.commands.results import Results
from gracejax.commands.thermosphere.days import SatelliteDay, Skipped, satellite_days, span_of
from gracejax.errors import InputError
from gracejax.io.configuration import load_settings
from gracejax.io.density.writers import Columns, by_satellite, joined
from gracejax.io.tables import write_csv
from gracejax.io.text import PathLike
from gracejax.report.separation_report import separation_report
from gracejax.settings.thermosphere import ThermosphereSeparateSettings
from gracejax.signal import TimeSeries
from gracejax.signal.grid import DAILY
from gracejax.thermosphere.residuals import Bins, binned_residuals, residual_spectra
from gracejax.thermosphere.separated_day import Lighting, SeparatedDay, lighting_of, separate_day
from gracejax.thermosphere.separation import FORCES

_FILES = ("separated.csv", "events.csv", "residual_bins.csv")


def thermosphere_separate(
    *data: PathLike | Sequence[PathLike], config: PathLike | None = None, **flags: Any
) -> dict[str, Any]:
    """Write the separate forces, the penumbra steps and the binned residuals as CSV; returns the summary."""
    settings = load_settings(ThermosphereSeparateSettings, config, {"data": data} | flags)
    with Results(settings, _FILES) as results:
        skipped, starts = Skipped(), []
        days: dict[str, list[SeparatedDay]] = defaultdict(list)
        steps: dict[str, list[Columns]] = defaultdict(list)
        calibrations: dict[str, list[KinematicScale]] = defaultdict(list)
        for day in satellite_days(results, settings, skipped):
            flight, name, lighting = day.flight, day.flight.name, lighting_of(day.flight)
            try:
                readings = _readings(day, lighting, settings)
                found = _event_columns(flight, lighting.events, readings)
                if (separated := separate_day(flight, lighting, readings, settings)) is None:
                    raise InputError(f"{day.label} has no stretch that can be split. See the warnings.")
            except InputError as error:
                skipped.add(error)
                continue
            days[name].append(separated)
            steps[name].append(found)
            calibrations[name] += filter(None, [readings.calibration])
            starts.append(flight.start)
        skipped.settle(bool(days))
        forces = {name: joined(list(map(_force_columns, each))) for name, each in days.items()}
        events = {name: joined(each) for name, each in steps.items()}
        bins = {name: binned_residuals(each) for name, each in days.items()}
        tables = forces, events, {name: _bin_columns(each) for name, each in bins.items()}
        for file, table in zip(_FILES, tables, strict=True):
            write_csv(results.path(file), by_satellite(table))
        fullest = {name: max(each, key=lambda day: len(day.gps_time)) for name, each in days.items()}
        spectra = {name: [residual_spectra(day, axis) for axis in range(3)] for name, day in fullest.items()}
        summary = span_of(starts) | {
            "calibration": settings.calibration,
            "satellites": {
                name: _summary(each, events[name])
                | {
                    "peak_frequencies": {
                        a: s.peak_frequency for a, s in zip(AXES, spectra[name], strict=True)
                    }
                }
                | ({"calibration": kinematic_summary(calibrations[name])} if calibrations[name] else {})
                for name, each in days.items()
            },
        }
        arrays = dict(zip(("forces", "events", "residual_bins"), tables, strict=True)) | {
            "spectra": {
                name: {axis: found.spectrum._asdict() for axis, found in zip(AXES, each, strict=True)}
                for name, each in spectra.items()
            }
        }
        return results.finish(
            summary, arrays, lambda: separation_report(summary, fullest, events, bins, spectra)
        )


def _readings(
    day: SatelliteDay, lighting: Lighting, settings: ThermosphereSeparateSettings
) -> thermosphere.Readings:
    if day.readings is None:
        raise InputError(
            f"{day.label} lacks three hours of accelerometer data. Add its ACC1B, ACT1B or ACW1B."
        )
    if day.flight.along_track:
        raise InputError(
            f"{day.label} lacks the attitude, which tells how the Sun meets each axis. Add its SCA1B."
        )
    if not lighting.has_shadow(day.flight.observed):
        raise InputError(
            f"{day.label} is in full Sun, or nearly (beta prime is {np.degrees(lighting.beta_prime.mean()):.0f} "
            "degrees), and only the shadow tells drag from solar pressure. Choose days with eclipses."
        )
    if settings.calibration == "orbit":
        return thermosphere.calibrated(day.readings, day.flight, settings.scale_sigma)
    return day.readings


def _by_axis(**series: np.ndarray) -> Columns:
    return {f"{name}_{axis}": values[:, i] for name, values in series.items() for i, axis in enumerate(AXES)}


def _event_columns(
    flight: thermosphere.Flight, events: thermosphere.Events, readings: thermosphere.Readings
) -> Columns:
    """A row for each predicted event that has readings."""
    series = TimeSeries(flight.start, DAILY.time, readings.values)[readings.calm & flight.observed]
    steps = thermosphere.detect_steps(series, events)
    return {
        "predicted_gps_time": flight.start + events.time[steps.event],
        "kind": events.kind[steps.event],
        "penumbra_duration": events.duration[steps.event],
        "detected": steps.detected.astype(int),
        "delay": steps.time - events.time[steps.event],
        "false_alarm": steps.false_alarm,
        "disturbed": steps.disturbed.astype(int),
        "variance_ratio": steps.variance_ratio,
    } | _by_axis(
        step=steps.size,
        step_sigma=steps.sigma,
        relative=steps.relative_size,
        relative_sigma=steps.relative_sigma,
    )


def _force_columns(day: SeparatedDay) -> Columns:
    series = {"measured": day.measured}
    for k, force in enumerate(FORCES):
        series |= {force: day.forces[..., k], f"{force}_sigma": day.sigma[..., k]}
    series |= {"residual": day.residual, "normalized_residual": day.residual / day.noise}
    return {"gps_time": day.gps_time} | day.conditions | _by_axis(**series)


def _bin_columns(bins: dict[str, Bins]) -> Columns:
    return joined(
        [
            {"by": np.full(len(low), name), "low": low, "high": high, "samples": samples} | _by_axis(rms=rms)
            for name, (low, high, samples, rms) in bins.items()
        ]
    )


def _summary(days: Sequence[SeparatedDay], events: Columns) -> dict[str, Any]:
    forces, sigma, residual = (
        np.concatenate([getattr(d, key) for d in days]) for key in ("forces", "sigma", "residual")
    )
    shadow = np.strings.startswith(events["kind"], "shadow")
    detected = shadow & (events["detected"] > 0)
    return {
        "samples": len(residual),
        "rms": dict(zip(FORCES, np.sqrt(np.mean(forces**2, axis=0)).T, strict=True)),
        "sigma": dict(zip(FORCES, np.sqrt(np.mean(sigma**2, axis=0)).T, strict=True)),
        "residual_rms": np.sqrt(np.mean(residual**2, axis=0)),
        "transitions": shadow.sum(),
        "transitions_detected": detected.sum(),
        "delay_rms": np.sqrt(np.mean(events["delay"][detected] ** 2)) if detected.any() else None,
        "terminators": (~shadow).sum(),
        "terminators_detected": np.sum(~shadow & (events["detected"] + events["disturbed"] > 0)),
    }
