"""gracejax calibrate phase-center"""

import dataclasses
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np

from gracejax.calibration.maneuvers import estimate_phase_centers
from gracejax.calibration.maneuvers.phase_center import (
    aligned_phase_center,
    boresight_error,
    considered_sigmas,
)
from gracejax.commands.calibration import maneuver_sources as sources
from gracejax.commands.results import Results
from gracejax.errors import DataWarning, InputError
from gracejax.io import read_hdf5
from gracejax.io.configuration import load_settings
from gracejax.io.instruments.observations import ORBIT_PRODUCTS
from gracejax.io.maneuvers import products
from gracejax.io.maneuvers.archive import PHASE_CENTER_PRODUCTS
from gracejax.io.text import PathLike
from gracejax.report.phase_center_report import phase_center_report
from gracejax.sensors.maneuver_records import RANGING_STEP, PhaseCenterRecords
from gracejax.settings.calibrate_maneuvers import CalibratePhaseCenterSettings as Settings
from gracejax.simulation.maneuvers import DriftCampaign, ErrorSources, PeriodicCampaign

_UNDETERMINED = 1.5e-3  # m of formal sigma across the boresight: about a milliradian


class _Source(NamedTuple):
    names: Sequence[str]
    records: PhaseCenterRecords
    windows: list[tuple[int, int]]
    length: np.ndarray
    heads: list[int]


def _errors(settings: Settings) -> ErrorSources:
    if settings.errors == "standard":
        return ErrorSources(multipath=float(settings.maneuver == "periodic"))
    return ErrorSources.named(settings.errors)


def _simulate(settings: Settings, results: Results) -> _Source:
    results.progress("simulating", 0, 1)
    key, true, tables = jax.random.key(settings.seed), np.reshape(settings.phase_centers, (2, 3)), []
    if settings.maneuver == "periodic":
        periodic = PeriodicCampaign.plan(settings.mirrors)
        start, records = periodic.start, periodic.fly(key, true, _errors(settings))[0]
    else:
        drift = DriftCampaign.plan(settings.mirrors)
        start, (records, flight) = (
            drift.start,
            drift.fly(key, true, _errors(settings), settings.field != "model"),
        )
        for index, name in enumerate(products.SATELLITES):
            drive, magnetometer = sources.of_satellite((records.drive, flight.magnetometer), index)
            tables.append(
                products.magnetic_product(
                    name, start, drive.dipole, magnetometer, settings.dipole_per_current
                )
            )
    duration, length = records.cameras.seen.shape[2] - 1, np.array(settings.length or true[:, 0])
    if settings.write_files:
        tables += products.ranging_products(start, records, length)
        for index, name in enumerate(products.SATELLITES):
            tables += products.camera_products(name, start, sources.of_satellite(records.cameras, index))
        sources.write_simulation(
            settings, tables, products.maneuver_events("KBRCAL", "X", start, duration), results
        )
    return _Source(products.SATELLITES, records, [(int(begin), duration) for begin in start], length, [1, 2])


def _read(settings: Settings, results: Results) -> _Source:
    archive = sources.open_archive(settings, PHASE_CENTER_PRODUCTS, "KBRCAL", results)
    names = ("A", "B") if archive.satellites(ORBIT_PRODUCTS)[0] in "AB" else ("C", "D")
    drift = settings.maneuver == "drift"
    records = archive.phase_center(names, drift, settings.field != "model", settings.dipole_per_current)
    stated = archive.phase_centers(names)
    if settings.length is None and stated is None:
        raise InputError(
            "The phase centers' x is not known. Add VKB1B, or give --length, such as 1.4726 1.4726."
        )
    results.record_inputs(archive.files)
    length = np.array(settings.length) if stated is None or settings.length else stated[:, 0]
    return _Source(names, records, archive.used, length, archive.head_numbers)


def _by_head(source: _Source, unknowns: dict[str, Any]) -> dict[int, np.ndarray]:
    """A solution from each head alone, if it saw half of every maneuver on both satellites."""
    cameras, found = source.records.cameras, {}
    seen, usable = np.asarray(cameras.seen)[:, :, ::RANGING_STEP], np.asarray(source.records.usable)[:, None]
    for index, number in enumerate(source.heads):
        if ((seen[..., index] & usable).sum(axis=-1) > usable.sum(axis=-1) / 2).all():
            alone = dataclasses.replace(source.records, cameras=cameras.of_head(index))
            found[number] = np.asarray(estimate_phase_centers(alone, source.length, **unknowns).centers)
    return found


def _aligned(path: Path, source: _Source, by_head: dict[int, np.ndarray]) -> np.ndarray:
    stored, centers = read_hdf5(path, "result").get("alignment", {}), []
    for index, name in enumerate(source.names):
        known = stored.get(name, {"heads": np.zeros(0, int)})
        rows = [row for row, number in enumerate(known["heads"]) if number in by_head]
        if not rows or len(source.heads) < 2:
            raise InputError(
                f"{path} aligns no head of {name} that saw these maneuvers. Give the result.h5 of `calibrate "
                "alignment` for this pair, and SCA1A among the data."
            )
        each = np.array([by_head[known["heads"][row]][index] for row in rows])
        centers.append(aligned_phase_center(each, known["misalignments"][rows], known["mountings"][rows]))
    return np.array(centers)


def calibrate_phase_center(
    *data: PathLike | Sequence[PathLike], config: PathLike | None = None, **flags: Any
) -> dict[str, Any]:
    """Estimate the phase centers of both K-band antennas; returns the summary."""
    settings = load_settings(Settings, config, {"data": list(data)} | flags)
    with Results(settings, sources.further_files(settings)) as results:
        source = (_simulate if settings.simulate else _read)(settings, results)
        results.progress("estimating", 0, 1)
        periodic = settings.maneuver == "periodic"
        algorithm: Any = "periodic" if periodic else settings.algorithm or "kssest"
        inertia = sources.inertia_of(settings, None if periodic else source.names[0])
        unknowns: dict[str, Any] = settings.model_dump(
            include={"estimate_multipath", "estimate_time_offset"}
        ) | {"names": source.names}
        found = estimate_phase_centers(source.records, source.length, algorithm, inertia, **unknowns)
        labels = np.array([[f"{name}.{axis}" for axis in "xyz"] for name in source.names])
        further = [f"{name}.{unknown}" for unknown in ("multipath", "time_offset") for name in source.names]
        remedy = "Give windows with a yaw and a pitch maneuver of each satellite."
        found.fit.last_step.check([*labels[:, 1:].ravel().tolist(), *further], remedy)
        centers, formal = np.asarray(found.centers), np.asarray(found.sigma)
        weak = labels[:, 1:][formal[:, 1:] > _UNDETERMINED].tolist()
        if weak:
            warnings.warn(
                f"The maneuvers leave {', '.join(weak)} undetermined. {remedy}", DataWarning, stacklevel=2
            )
        considered = jax.tree.map(np.asarray, considered_sigmas(found, source.records))
        sigma = np.sqrt(formal**2 + sum(part.centers**2 for part in considered.values()))
        by_head = _by_head(source, unknowns) if periodic and len(source.heads) > 1 else {}
        vectors = {
            "phase_center": centers,
            "phase_center_sigma": sigma,
            "formal_sigma": formal,
            "boresight_sigma": np.linalg.norm(sigma[:, 1:], axis=1) / np.abs(centers[:, 0]),
            **{f"{name}_sigma": part.centers for name, part in considered.items()},
            **{f"by_head_{number}": each for number, each in by_head.items()},
        }
        if settings.estimate_multipath:
            others = sum(part.multipath**2 for part in considered.values())
            vectors["multipath_coefficient"] = np.asarray(found.multipath)
            vectors["multipath_coefficient_sigma"] = np.sqrt(np.square(found.multipath_sigma) + others)
        if settings.estimate_time_offset:
            vectors["time_offset"] = np.asarray(found.time_offset)
            vectors["time_offset_sigma"] = np.asarray(found.time_offset_sigma)
        if settings.alignment:
            vectors["aligned_phase_center"] = _aligned(settings.alignment, source, by_head)
            results.record_inputs([settings.alignment])
        if settings.simulate:
            true = np.reshape(settings.phase_centers, (2, 3))
            vectors |= {"true_phase_center": true, "boresight_error": boresight_error(true, centers)}
        residual = np.asarray(found.residual)
        summary = {
            "algorithm": algorithm,
            "satellites": {
                name: {key: v[i] for key, v in vectors.items()} for i, name in enumerate(source.names)
            },
            "undetermined": weak,
            "residual_rms": np.sqrt(np.sum(residual**2) / np.sum(found.usable)),
            "windows": sources.window_names(source.windows),
        }
        arrays = {"phase_center": vectors | {"residual": residual}}
        return results.finish(summary, arrays, lambda: phase_center_report(summary, source.records, residual))
