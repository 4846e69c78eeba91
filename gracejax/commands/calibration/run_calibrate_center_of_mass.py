"""gracejax calibrate center-of-mass"""

import dataclasses
import warnings
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np

from gracejax.calibration import maneuvers
from gracejax.calibration.maneuvers.procedure import AXES, TRIM_RANGE, CenterOfMassCalibration
from gracejax.commands.calibration import maneuver_sources as sources
from gracejax.commands.results import Results
from gracejax.errors import DataWarning, InputError
from gracejax.io.configuration import load_settings
from gracejax.io.maneuvers import products
from gracejax.io.maneuvers.archive import CENTER_OF_MASS_PRODUCTS
from gracejax.io.text import PathLike
from gracejax.report.center_of_mass_report import center_of_mass_report
from gracejax.sensors.maneuver_records import RANGING_STEP, CenterOfMassRecords
from gracejax.settings.calibrate_maneuvers import CalibrateCenterOfMassSettings as Settings
from gracejax.simulation.maneuvers import CenterOfMassCampaign, ErrorSources
from gracejax.simulation.maneuvers.center_of_mass import STANDARD_FOUR
from gracejax.simulation.maneuvers.scene import states_at

Source = tuple[str, CenterOfMassRecords, list[tuple[int, int]]]


def _simulate(settings: Settings, results: Results) -> Source:
    results.progress("simulating", 0, 1)
    campaign = CenterOfMassCampaign.plan(
        settings.maneuver or STANDARD_FOUR,
        settings.period,
        settings.duration,
        settings.amplitude,
        settings.waveform == "square",
    )
    records, flight = campaign.fly(
        jax.random.key(settings.seed),
        np.array(settings.offset),
        ErrorSources.named(settings.errors),
        settings.field != "model",
    )
    name, start = products.SATELLITES[0], campaign.scene.start
    if settings.write_files:
        time = start[:, None] + np.arange(0.0, settings.duration + 2 * RANGING_STEP, RANGING_STEP)
        tables = [
            products.accelerometer_product(name, start, records),
            products.magnetic_product(
                name,
                start,
                np.asarray(records.drive.dipole),
                np.asarray(flight.magnetometer),
                settings.dipole_per_current,
            ),
            products.orbit_product(name, start, np.asarray(states_at(campaign.scene.pair, time))[:, 0]),
            *products.camera_products(name, start, records.cameras),
        ]
        events = products.maneuver_events("CMCAL", name, start, settings.duration)
        sources.write_simulation(settings, tables, events, results)
    # The files carry no gyroscope, and are to give the same result.
    return name, dataclasses.replace(records, gyro=None), [(int(begin), settings.duration) for begin in start]


def _read(settings: Settings, results: Results) -> Source:
    archive = sources.open_archive(settings, CENTER_OF_MASS_PRODUCTS, "CMCAL", results)
    names = [settings.satellite] if settings.satellite else archive.satellites(["ACC1A", "ACT1A"])
    if len(names) > 1:
        raise InputError(f"The data hold {' and '.join(names)}. Choose one with --satellite.")
    records = archive.center_of_mass(
        names[0],
        settings.field != "model",
        settings.dipole_per_current,
        settings.time_shift,
        settings.period,
    )
    if settings.motion == "direct" and not np.any(records.angular_acceleration):
        raise InputError(
            "The accelerometer's angular channels are empty. Give ACC1A, or choose another --motion."
        )
    results.record_inputs(archive.files)
    return names[0], records, archive.used


def _judge(found: CenterOfMassCalibration) -> None:
    sigmas = dict(zip(AXES, found.sigma, strict=True))
    listed = ", ".join(f"{axis} (sigma {1e3 * sigmas[axis]:.2g} mm)" for axis in found.undetermined)
    if len(found.undetermined) == len(AXES) and found.sigma.min() > found.requirement:
        raise InputError(
            f"The maneuvers leave the offset undetermined along {listed}. Give windows in which the rods swing the "
            "satellite, add maneuvers, or raise --requirement."
        )
    if listed:
        warnings.warn(
            f"The maneuvers leave the offset undetermined along {listed}, so no trim is given there. A swing "
            "tells nothing along its own axis: add a maneuver about another.",
            DataWarning,
            stacklevel=2,
        )
    if (np.abs(found.trim) == TRIM_RANGE).any():
        message = f"The offset reaches the {1e3 * TRIM_RANGE:g} mm that the trim masses can take out."
        warnings.warn(message, DataWarning, stacklevel=2)


def calibrate_center_of_mass(
    *data: PathLike | Sequence[PathLike], config: PathLike | None = None, **flags: Any
) -> dict[str, Any]:
    """Estimate the offset from the center of mass to the proof mass; returns the summary."""
    settings = load_settings(Settings, config, {"data": list(data)} | flags)
    with Results(settings, sources.further_files(settings)) as results:
        satellite, records, windows = (_simulate if settings.simulate else _read)(settings, results)
        results.progress("estimating", 0, 1)
        inertia = sources.inertia_of(settings, None if settings.estimate_inertia else satellite)
        found = maneuvers.calibrate_center_of_mass(
            records,
            settings.algorithm,
            settings.motion,
            inertia,
            settings.period,
            settings.requirement,
            estimate_inertia=settings.estimate_inertia,
            estimate_time_offset=settings.estimate_time_offset,
        )
        if settings.errors != "all":  # then the simulation has none of the errors that are considered
            fitted = {name: shift for name, shift in found.considered.items() if name == "inertia"}
            found = dataclasses.replace(found, considered=fitted)
        _judge(found)
        summary: dict[str, Any] = {
            "satellite": satellite,
            "offset": found.offset,
            "offset_sigma": found.sigma,
            "formal_sigma": np.sqrt(np.diag(found.formal_covariance)),
            "considered_sigma": {
                name: np.linalg.norm(shift, axis=1) for name, shift in found.considered.items()
            },
            "undetermined": found.undetermined,
            "trim_needed": bool((np.abs(found.trim) > settings.requirement).any()),
            "trim": found.trim,
            "windows": sources.window_names(windows),
            "segments": len(found.segments),
            "share_used": found.usable.sum() / np.sum(records.usable),
        }
        if found.inertia is not None:
            summary |= {"inertia": found.inertia, "inertia_sigma": found.inertia_sigma}
        if found.time_offset is not None:
            summary["time_offset"] = settings.time_shift + found.time_offset
            summary["time_offset_sigma"] = found.time_offset_sigma
        if settings.simulate:
            summary |= {"true_offset": settings.offset, "offset_error": found.offset - settings.offset}
        arrays = dataclasses.asdict(found) | {"covariance": found.covariance}
        return results.finish(
            summary, {"center_of_mass": arrays}, lambda: center_of_mass_report(summary, found)
        )
