"""What `recover` writes for other programs: Level-2, orbits, residuals and line-of-sight gravity."""

import re
from collections.abc import Iterable

import numpy as np

from gracejax.commands.results import Results
from gracejax.data.constants import DAY
from gracejax.forces import Dealiasing
from gracejax.frames import iso_time
from gracejax.gravity import GravityField
from gracejax.io import write_gravity_field
from gracejax.io.choice import FITTED_ORBITS
from gracejax.io.fields.level2_writer import gsm_name, write_gsm
from gracejax.io.level1.names import SP3_LETTERS
from gracejax.io.level1.sp3_writer import write_sp3
from gracejax.io.tables import Variable, write_netcdf
from gracejax.recovery import Solution
from gracejax.recovery.along_orbit import Readings, orbit_normal, position_residuals, range_rate_residuals
from gracejax.recovery.day_fit import DayFit
from gracejax.recovery.line_of_sight import line_of_sight_gravity
from gracejax.sensors.observations import published_name
from gracejax.signal import TimeSeries
from gracejax.signal.grid import DAILY

_RANGE_RATES, _POSITIONS, _GRAVITY = (
    "range_rate_residuals.nc",
    "position_residuals.nc",
    "line_of_sight_gravity.nc",
)
DEALIASING_MEAN = "dealiasing_mean.gfc"
PRODUCTS = FITTED_ORBITS, _RANGE_RATES, _POSITIONS, _GRAVITY
_TITLES = {
    _RANGE_RATES: "Post-fit range-rate residuals",
    _POSITIONS: "Post-fit position residuals",
    _GRAVITY: "Line-of-sight gravity differences",
}
# The meaning and the unit of each variable.
_VARIABLES = {
    "time": ("GPS time", "seconds since 2000-01-01 12:00:00"),
    "latitude": ("geodetic latitude on GRS80", "degrees_north"),
    "longitude": ("longitude", "degrees_east"),
    "argument_of_latitude": ("angle from the ascending node", "degree"),
    "residual": ("observed less computed range rate", "m s-1"),
    "along_track": ("observed less computed position along track", "m"),
    "cross_track": ("observed less computed position along the orbit's normal", "m"),
    "radial": ("observed less computed position, radially up", "m"),
    "weight": ("weight in the fit, which is below one for an outlier", "1"),
    "gravity_difference": (
        "line-of-sight gravity difference, less the reference and the background",
        "m s-2",
    ),
    "estimated_gravity_difference": ("the part of gravity_difference that the solution explains", "m s-2"),
    "range_acceleration": ("derivative of the range-rate residuals", "m s-2"),
}


def write_level2(results: Results, solution: Solution) -> None:
    """Stage the estimated degrees as a GSM file, unless they vary in time."""
    if solution.variation is None:
        span = solution.days[0].start, solution.days[-1].start + DAY
        field = solution.field.with_max_degree(solution.max_degree)
        path = results.path(gsm_name(span, solution.max_degree))
        write_gsm(path, field, span, has_prior=solution.kaula_variance is not None)


def write_dealiasing_mean(results: Results, solution: Solution, dealiasing: Dealiasing) -> None:
    """Stage the mean of the de-aliasing over the days that were used. Added to the field, it restores all mass."""
    midnights = sorted({day.start for day in solution.days})
    comment = f"The mean of the de-aliasing that was removed, over {len(midnights)} days."
    field = GravityField(*dealiasing.mean_of_days(midnights))
    write_gravity_field(results.path(DEALIASING_MEAN), field, "dealiasing_mean", comment)


def write_products(results: Results, solution: Solution, orbit_step: int) -> None:
    """Stage the `PRODUCTS`. A file that would have no readings is left out."""
    for done, day in enumerate(solution.days):
        results.progress("writing products", done, len(solution.days))
        for index, name in enumerate(day.satellites):
            _write_orbit(
                results, day, index, _sp3_number(day, index, solution.satellites.index(name)), orbit_step
            )
    _write_readings(results, _RANGE_RATES, map(range_rate_residuals, solution.days))
    positions = (
        position_residuals(day, index) for day in solution.days for index in range(len(day.satellites))
    )
    _write_readings(results, _POSITIONS, positions)
    _write_readings(results, _GRAVITY, line_of_sight_gravity(solution))


def _sp3_number(day: DayFit, index: int, place: int) -> str:
    """The number that a satellite came with, or that of GRACE or GRACE-FO, or else one for its `place` in the run."""
    name = day.satellites[index].partition("#")[0]
    if re.fullmatch(r"[A-Z]\d\d", name):
        return name
    inclination = np.degrees(np.arccos(orbit_normal(day.earth_fixed_orbits[index, :1])[0, 2]))
    numbers = {letter: number for number, letter in SP3_LETTERS.items()}
    return numbers.get(published_name(name, inclination), f"L{99 - place % 30}")


def _write_orbit(results: Results, day: DayFit, index: int, number: str, step: int) -> None:
    """SP3 has zeros at an epoch between the first and the last that has no orbit."""
    stride = step // DAILY.step
    if not len(known := np.flatnonzero(day.has_orbit[index, ::stride])):
        return
    epochs = stride * np.arange(known[0], known[-1] + 1)
    states = np.where(day.has_orbit[index, epochs, None], day.earth_fixed_orbits[index, epochs], 0)
    path = results.path(f"{FITTED_ORBITS}/{iso_time(day.start)[:10]}_{day.satellites[index]}.sp3")
    write_sp3(path, {number: TimeSeries(day.start, DAILY.time[epochs], states)}, "Fitted by gracejax")


def _write_readings(results: Results, name: str, readings: Iterable[Readings]) -> None:
    if not (parts := [part for part in readings if len(part.gps_time)]):
        return
    columns = {"time": np.concatenate([part.gps_time for part in parts])}
    for angle in ("latitude", "longitude", "argument_of_latitude"):
        columns[angle] = np.degrees(np.concatenate([getattr(part, angle) for part in parts]))
    for key in parts[0].values:
        columns[key] = np.concatenate([part.values[key] for part in parts])
    variables = {}
    for key, values in columns.items():
        meaning, unit = _VARIABLES[key]
        located = {"coordinates": "time latitude longitude"} if key in parts[0].values else {}
        variables[key] = Variable(("reading",), values, {"long_name": meaning, "units": unit} | located)
    sources = list(dict.fromkeys(part.source for part in parts))
    numbers = np.concatenate(
        [np.full(len(part.gps_time), sources.index(part.source), np.int16) for part in parts]
    )
    variables["source"] = Variable(("reading",), numbers, {"long_name": "index into the attribute sources"})
    write_netcdf(results.path(name), _TITLES[name], variables, featureType="point", sources=" ".join(sources))
