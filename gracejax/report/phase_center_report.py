"""The report of a phase-center calibration."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from gracejax.report.page import SERIES, Report, Section, new_figure
from gracejax.sensors.maneuver_records import RANGING_STEP, PhaseCenterRecords

_FURTHER = (("multipath_coefficient", "multipath", 1e3, "mm/rad"), ("time_offset", "time offset", 1, "s"))


def phase_center_report(
    summary: Mapping[str, Any], records: PhaseCenterRecords, residual: np.ndarray
) -> Report:
    table, facts = [["mm", "x", "y", "z"]], {}
    for name, found in summary["satellites"].items():
        vectors = {key.replace("_", " "): value for key, value in found.items() if np.ndim(value)}
        table += [[f"{name}: {key}", *(f"{1e3 * v:.3f}" for v in value)] for key, value in vectors.items()]
        for key in ("boresight_sigma", "boresight_error"):
            if key in found:
                facts[f"{name}: {key.replace('_', ' ')}"] = f"{1e3 * found[key]:.2f} mrad"
        for key, label, factor, unit in _FURTHER:
            if key in found:
                value, sigma = factor * found[key], factor * found[f"{key}_sigma"]
                facts[f"{name}: {label}"] = f"{value:.3f} ± {sigma:.3f} {unit}"

    position = np.asarray(records.states)[..., :3]
    attitude = np.array(records.cameras.attitude)[:, :, ::RANGING_STEP].reshape(-1, 4)
    sight = (
        Rotation.from_quat(attitude, scalar_first=True)
        .inv()
        .apply((position[:, ::-1] - position).reshape(-1, 3))
    )
    sight = sight.reshape(position.shape)
    angles = np.degrees(np.arctan2(sight[..., 1:] * [-1, 1], sight[..., :1]))
    # One after the other, with a gap after each.
    shown = np.pad(np.where(records.usable, 1.0, np.nan), ((0, 0), (0, 1)), constant_values=np.nan).ravel()
    place = 0.5 + np.arange(len(shown)) / (residual.shape[1] + 1)

    def joined(values: np.ndarray) -> np.ndarray:
        return np.pad(values, ((0, 0), (0, 1))).ravel() * shown

    figure = new_figure(5)
    above, below = figure.subplots(2, sharex=True)
    for index, name in enumerate(summary["satellites"]):
        for axis, turn in enumerate(("yaw", "pitch")):
            above.plot(
                place,
                joined(angles[:, index, :, axis]),
                color=SERIES[2 * index + axis],
                label=f"{name} {turn}",
            )
    above.set_ylabel("Off the line of sight (deg)")
    figure.legend(loc="outside upper right", ncols=4)
    below.plot(place, 1e6 * joined(residual), lw=0.7)
    periodic = summary["algorithm"] == "periodic"
    below.set(xlabel="Maneuver", ylabel="Range residual (µm)" if periodic else "Range-rate residual (µm/s)")
    return Report(
        "Antenna phase centers",
        f"{'Periodic' if periodic else 'Linear-drift'} maneuvers: {len(summary['windows'])}, from "
        f"{summary['windows'][0][0]} GPS time.",
        facts,
        [
            Section(
                "Phase centers",
                "From each center of mass, in the axes that the star cameras give. The sigma joins the formal one "
                "with those of multipath, of the length that is held, and of the orbits.",
                table=table,
            ),
            Section("Maneuvers and residuals", "A yaw tells y, and a pitch tells z.", figure),
        ],
    )
