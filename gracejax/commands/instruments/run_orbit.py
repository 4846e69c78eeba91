"""gracejax orbit"""

import re
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from jaxtyping import Bool

from gracejax.arcs import Adjustment, Arc, Satellite, adjust
from gracejax.commands.background import Background, load_background
from gracejax.commands.results import Results
from gracejax.errors import DataWarning, InputError
from gracejax.forces import Force, StaticGravity
from gracejax.forces.ocean_tides import bundled_ocean_tides
from gracejax.frames import EarthRotation, gps_seconds, iso_time
from gracejax.frames.time import end_of
from gracejax.io.choice import leave_out
from gracejax.io.configuration import load_settings
from gracejax.io.ledger import Verdict
from gracejax.io.level1.sp3_writer import write_sp3
from gracejax.io.text import PathLike
from gracejax.io.tracking.folder import Positions, Tracking, read_tracking
from gracejax.recovery import single_orbit
from gracejax.recovery.parameters import EMPIRICAL
from gracejax.recovery.single_orbit import ALONG_TRACK, RADIATION, SPHERES
from gracejax.report.orbit_report import orbit_report
from gracejax.sensors import NormalPoints
from gracejax.settings.orbit import OrbitSettings
from gracejax.signal import TimeSeries

_USUAL_AREA_TO_MASS = 0.005  # m^2/kg
_FEWEST_READINGS = 12
# Sigmas. Errors of the forces leave whole passes off by several, and those are the ones that correct the orbit.
_OUTLIER = 10.0


def orbit(
    *data: PathLike | Sequence[PathLike], config: PathLike | None = None, **flags: Any
) -> dict[str, Any]:
    """Fit one satellite's orbit to normal points or positions, and write it as `orbit.sp3`; returns the summary."""
    settings = load_settings(OrbitSettings, config, {"data": data} | flags)
    with Results(settings, ["orbit.sp3"]) as results:
        tracking = read_tracking(settings.data, settings.satellite)
        points, sources = _usable_points(tracking), _preferred(tracking.positions)
        results.record_inputs([*tracking.files, *(each.path for each in sources)])
        name, positions = points.satellite if points else sources[0].satellite, _merged(sources)
        center_of_mass = _center_of_mass(settings, points) if points else 0.0
        readings = points or positions
        is_chosen = _within(settings, readings)
        start, duration = single_orbit.span_of(readings.start, readings.offset[is_chosen])
        is_low = not points and single_orbit.is_low(positions)
        own_forces = _surface_forces(settings, name, duration, is_low)

        background = _background(settings, single_orbit.felt_degree(positions), start + duration / 2)
        results.record_inputs(background.files)
        forces = [StaticGravity(background.reference), *background.forces.values()]
        rotation = background.rotation
        positions = _merged(sources, rotation)
        results.progress("first orbit", 0, 1)
        first = single_orbit.first_orbit(positions, start, duration, forces, rotation)
        arc = Arc(start, [Satellite(name, first, own_forces)], rotation=rotation)
        if points:
            points = points[is_chosen]
            arc = single_orbit.with_normal_points(arc, points, tracking.stations, center_of_mass)
        else:
            arc = single_orbit.with_positions(arc, positions[is_chosen])
        fit = adjust(arc, forces, progress=results.progress, iterations=20, outlier_threshold=_OUTLIER)

        states = single_orbit.earth_fixed(fit.arcs[0], settings.step, rotation)
        write_sp3(results.path("orbit.sp3"), {_sp3_number(name): states}, "Fitted by gracejax")
        summary = _summary(name, fit, points)
        arrays = _arrays(summary, fit, states, points)
        return results.finish(summary, arrays, lambda: orbit_report(summary, fit, points))


def _merged(sources: Sequence[Positions], rotation: EarthRotation | None = None) -> TimeSeries:
    """The positions as one series: inertial with the Earth's `rotation`, and else in the frames of their files."""
    parts = [
        single_orbit.inertial(each.series, rotation) if rotation and not each.is_inertial else each.series
        for each in sources
    ]
    return TimeSeries.merge(parts, parts[0].start)


def _center_of_mass(settings: OrbitSettings, points: NormalPoints) -> float:
    if settings.center_of_mass is not None:
        return settings.center_of_mass
    if points.satellite in SPHERES:
        return SPHERES[points.satellite].center_of_mass
    if points.is_to_reflectors.any():
        raise InputError(f"The center of mass of {points.satellite} is not known. Give --center-of-mass.")
    return 0.0


def _surface_forces(settings: OrbitSettings, name: str, duration: int, is_low: bool) -> list[Force]:
    """`is_low` is whether the positions of a low orbit are fitted."""
    known = SPHERES[name].area_to_mass if name in SPHERES else _USUAL_AREA_TO_MASS
    has_splines = is_low if settings.accelerations == "auto" else settings.accelerations == "spline"
    interval = settings.interval if has_splines else None
    return single_orbit.surface_forces(name, settings.area_to_mass or known, duration, interval)


def _sp3_number(name: str) -> str:
    if name in SPHERES:
        return SPHERES[name].number
    return name if re.fullmatch(r"[A-Z]\d\d", name) else "L01"


def _arrays(
    summary: dict[str, Any], fit: Adjustment, states: TimeSeries, points: NormalPoints | None
) -> dict[str, Any]:
    (time,), (residuals,) = fit.arcs[0].times.values(), fit.arcs[0].residuals.values()
    return {
        "start": states.start,
        "orbit": {"time": states.offset, "earth_fixed_state": states.values},
        "residuals": {"time": time, "values": residuals} | ({"station": points.station} if points else {}),
        "unknowns": {
            key: {"value": summary[key], "sigma": summary[f"{key}_sigma"]} for key in (RADIATION, ALONG_TRACK)
        },
    }


def _preferred(positions: Sequence[Positions]) -> list[Positions]:
    """Measured orbits if there are any, and else the predictions. The one that starts later counts first."""
    measured = [each for each in positions if not each.is_predicted]
    if not measured:
        return sorted(positions, key=lambda each: -each.series.start)
    leave_out(
        [each.path for each in positions if each.is_predicted], "SP3 gives the orbit", Verdict.SUPERSEDED
    )
    return sorted(measured, key=lambda each: -each.series.start)


def _usable_points(tracking: Tracking) -> NormalPoints | None:
    """The normal points of the stations whose places are known."""
    points, stations = tracking.points, tracking.stations
    if points is None:
        return None
    times = zip(points.station.tolist(), points.start + points.offset, strict=True)
    lacking = [(code, stations.lacks(code, time)) for code, time in times]
    causes = "; ".join(
        f"{code} has no {what}" for code, what in sorted({each for each in lacking if each[1]})
    )
    is_known = np.array([what is None for _, what in lacking])
    if not is_known.any():
        raise InputError(
            f"No station can be placed: {causes}. Add the SINEX files of coordinates and eccentricities."
        )
    if causes:
        warnings.warn(f"{np.sum(~is_known)} normal points are left out: {causes}.", DataWarning, stacklevel=2)
    return points[is_known]


def _within(settings: OrbitSettings, readings: NormalPoints | TimeSeries) -> Bool[np.ndarray, " reading"]:
    time = readings.start + readings.offset
    first, last = (
        gps_seconds(settings.start) if settings.start else -np.inf,
        end_of(settings.end) if settings.end else np.inf,
    )
    is_chosen = (first <= time) & (time < last)
    if is_chosen.sum() < _FEWEST_READINGS:
        raise InputError(
            f"{is_chosen.sum()} readings are chosen, and an orbit needs {_FEWEST_READINGS}. The files run from "
            f"{iso_time(time[0])} to {iso_time(time[-1])}: give more of them."
        )
    return is_chosen


def _background(settings: OrbitSettings, degree: int, epoch: float) -> Background:
    """The models, without the degrees that the satellite does not feel."""
    cut = {key: min(getattr(settings, key), degree) for key in ("reference_degree", "tide_degree")}
    background = load_background(settings.model_copy(update=cut), epoch)
    if settings.background != "static":
        background.forces.setdefault("ocean_tide", bundled_ocean_tides(cut["tide_degree"]))
    return background


def _summary(name: str, fit: Adjustment, points: NormalPoints | None) -> dict[str, Any]:
    arc = fit.arcs[0]
    (time,), (residuals,), (weights,) = arc.times.values(), arc.residuals.values(), arc.weights.values()

    def rms(values: Any) -> float:
        return float(np.sqrt(np.mean(np.square(values))))

    by_station = {str(code): residuals[points.station == code] for code in points.stations} if points else {}
    stations = {
        code: {"points": len(own), "mean": float(np.mean(own)), "rms": rms(own)}
        for code, own in by_station.items()
    }
    parameters = len(fit.sigma) + arc.columns.size
    factor = 1.0
    if f"{name}:{EMPIRICAL}" not in fit:  # splines would hold the errors of the models themselves
        passes = single_orbit.passes_of(np.asarray(time), points)
        weighted = np.transpose(np.sqrt(weights) * residuals.T)
        factor = single_orbit.sigma_factor(np.asarray(time), weighted, passes, parameters)
    return {
        "satellite": name,
        "start": iso_time(arc.start + time[0]),
        "end": iso_time(arc.start + time[-1]),
        "observations": len(time),
        "outliers": int(np.sum(weights < 1)),
        "parameters": parameters,
        "range_rms" if points else "position_rms": rms(residuals),
        **{key: float(fit[key].value) for key in (RADIATION, ALONG_TRACK)},
        **{f"{key}_sigma": factor * float(fit[key].sigma) for key in (RADIATION, ALONG_TRACK)},
        "sigma_factor": factor,
        **({"stations": stations} if points else {}),
        "iterations": int(fit.iterations),
        "converged": bool(fit.converged),
    }
