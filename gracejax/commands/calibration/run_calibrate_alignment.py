"""gracejax calibrate alignment"""

import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from gracejax.calibration.maneuvers.alignment import Alignment, estimate_alignment, head_misalignments
from gracejax.commands.calibration import maneuver_sources as sources
from gracejax.commands.results import Results
from gracejax.errors import DataWarning
from gracejax.io.configuration import load_settings
from gracejax.io.maneuvers import products
from gracejax.io.maneuvers.archive import ALIGNMENT_PRODUCTS
from gracejax.io.text import PathLike
from gracejax.report.alignment_report import alignment_report
from gracejax.sensors.maneuver_records import AlignmentRecords
from gracejax.settings.calibrate_maneuvers import CalibrateAlignmentSettings as Settings
from gracejax.simulation.maneuvers import ErrorSources, PeriodicCampaign
from gracejax.simulation.maneuvers.ranging import PHASE_CENTERS

_ANGLES = np.array(["roll", "pitch", "yaw"])


class _Source(NamedTuple):
    records: AlignmentRecords
    windows: list[tuple[int, int]]
    heads: list[int]


def _simulate(settings: Settings, results: Results) -> dict[str, _Source]:
    results.progress("simulating", 0, 1)
    campaign, turns = PeriodicCampaign.plan(), np.reshape(settings.misalignments * 2, (2, 2, 3))
    errors = ErrorSources.named(settings.errors)
    both = campaign.fly(jax.random.key(settings.seed), PHASE_CENTERS, errors, turns)[1]
    each = {name: sources.of_satellite(both, index) for index, name in enumerate(products.SATELLITES)}
    start, duration = campaign.start, both.usable.shape[2] - 1
    if settings.write_files:
        tables = [products.angular_product(name, start, records) for name, records in each.items()]
        tables += [
            t for name, one in each.items() for t in products.camera_products(name, start, one.cameras)
        ]
        sources.write_simulation(
            settings, tables, products.maneuver_events("KBRCAL", "X", start, duration), results
        )
    return {
        name: _Source(records, [(int(t), duration) for t in start], [1, 2]) for name, records in each.items()
    }


def _read(settings: Settings, results: Results) -> dict[str, _Source]:
    archive = sources.open_archive(settings, ALIGNMENT_PRODUCTS, "KBRCAL", results)
    names = archive.satellites(["SCA1A", "SCA1B"])
    found = {
        name: _Source(archive.alignment(name, names, settings.time_shift), archive.used, archive.head_numbers)
        for name in names
    }
    results.record_inputs(archive.files)
    return found


def _figures(name: str, source: _Source, found: Alignment, settings: Settings) -> dict[str, Any]:
    """One satellite's figures for the summary. An undetermined angle stays out of the heads' misalignments."""
    requirement = settings.requirement
    weak, apart = found.angle_sigma > requirement, (found.relative_sigma > requirement).any(axis=1)
    if weak.any():
        sizes = zip(_ANGLES[weak], np.degrees(found.angle_sigma[weak]), strict=True)
        warnings.warn(
            f"The maneuvers leave the accelerometer of {name} undetermined in "
            f"{', '.join(f'{angle} (sigma {size:.2g} deg)' for angle, size in sizes)}, which is not applied.",
            DataWarning,
            stacklevel=2,
        )
    unpaired = [f"head {number}" for number in np.array(source.heads[1:])[apart]]
    if unpaired or len(source.heads) < 2:
        message = (
            f"{name}: the cameras cannot all be compared. Give SCA1A with heads that see at the same time."
        )
        warnings.warn(message, DataWarning, stacklevel=2)
    mountings = np.asarray(source.records.cameras.mountings)[0]
    figures = {
        "heads": source.heads,
        "relative": found.relative,
        "relative_sigma": found.relative_sigma,
        "accelerometer_angles": found.angles,
        "accelerometer_angles_sigma": found.angle_sigma,
        "angular_scale": found.scale,
        "angular_scale_sigma": found.scale_sigma,
        "time_offset": settings.time_shift + found.time_offset,
        "time_offset_sigma": found.time_offset_sigma,
        "undetermined": _ANGLES[weak].tolist() + unpaired,
        "misalignments": np.asarray(head_misalignments(found.angles * ~weak, found.relative, mountings)),
        "mountings": mountings,
        "windows": sources.window_names(source.windows),
    }
    if len(source.heads) == 2:
        figures |= {
            "combinations": found.combinations,
            "combinations_sigma": found.relative_sigma[0, [1, 2, 0]],
        }
    return figures


def calibrate_alignment(
    *data: PathLike | Sequence[PathLike], config: PathLike | None = None, **flags: Any
) -> dict[str, Any]:
    """Estimate how the star cameras are turned against each other and the accelerometer; returns the summary."""
    settings = load_settings(Settings, config, {"data": list(data)} | flags)
    with Results(settings, sources.further_files(settings)) as results:
        each = (_simulate if settings.simulate else _read)(settings, results)
        results.progress("estimating", 0, 1)
        found = {
            name: jax.tree.map(np.asarray, estimate_alignment(one.records)) for name, one in each.items()
        }
        figures = {name: _figures(name, each[name], found[name], settings) for name in each}
        summary: dict[str, Any] = {"satellites": figures}
        if settings.simulate:
            summary["true_misalignments"] = np.reshape(settings.misalignments, (2, 3))
        arrays = {
            name: one | {"undetermined": np.array(one["undetermined"], str)} for name, one in figures.items()
        }
        compared = {name: np.asarray(one.compared) for name, one in found.items()}
        return results.finish(summary, {"alignment": arrays}, lambda: alignment_report(figures, compared))
