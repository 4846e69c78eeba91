"""The orbit of one satellite, from laser ranges or from positions."""

import dataclasses
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from gracejax.arcs import Arc, ArcFit
from gracejax.arcs.gridded_force import series_unknown
from gracejax.data.constants import DAY, EARTH_RADIUS
from gracejax.data.interpolation import lagrange
from gracejax.dynamics import propagate
from gracejax.errors import InputError
from gracejax.estimation import Unknown, VarianceGroup, WhiteNoise
from gracejax.forces import AlongTrack, Force, SpherePressure, StaticGravity, ThirdBody
from gracejax.frames import EarthRotation, environment_at, iso_time
from gracejax.recovery.parameters import EMPIRICAL, EmpiricalAcceleration
from gracejax.sensors import NormalPoints, PositionSensor, StationRangeSensor, Stations
from gracejax.signal import Spline, TimeSeries
from gracejax.signal.grid import DAILY

RADIATION, ALONG_TRACK = "radiation_coefficient", "along_track"
_LONGEST = 10 * DAY
_LOW_ORBIT = EARTH_RADIUS + 2e6
_NODES = 10  # positions, from which a state is taken
_MOST_KNOTS = 340
_FELT = 1e-8  # the share of its size at the surface, below which a degree is not felt
_POSITION_STEP = 60  # seconds, at least
_PAUSE = 1800  # seconds without a reading, which end a station's pass
_STRETCH = 1800  # seconds of positions that count as one pass
_SPLINE_SIGMA = 1e-7  # m/s^2, from which its estimate starts


class Sphere(NamedTuple):
    """A geodetic satellite, by the figures of the ILRS."""

    number: str
    """Its number in SP3."""
    center_of_mass: float
    diameter: float
    mass: float

    @property
    def area_to_mass(self) -> float:
        return math.pi * self.diameter**2 / 4 / self.mass


SPHERES = {
    "lageos1": Sphere("L51", 0.251, 0.6, 406.965),
    "lageos2": Sphere("L52", 0.251, 0.6, 405.38),
    "lares": Sphere("L59", 0.133, 0.364, 386.8),
}


def is_low(positions: TimeSeries) -> bool:
    """Whether the satellite comes so low that drag matters."""
    return bool(np.linalg.norm(positions.values, axis=1).min() < _LOW_ORBIT)


def felt_degree(positions: TimeSeries) -> int:
    """The highest degree of the field that moves a satellite at these positions."""
    lowest = max(np.linalg.norm(positions.values, axis=1).min(), 1.01 * EARTH_RADIUS)
    return math.ceil(math.log(_FELT) / math.log(EARTH_RADIUS / lowest))


def inertial(positions: TimeSeries, rotation: EarthRotation) -> TimeSeries:
    """Earth-fixed positions in inertial axes."""
    turn = rotation.orientation(positions.start, positions.offset).matrix
    return dataclasses.replace(positions, values=np.einsum("eji,ej->ei", turn, positions.values))


def first_orbit(
    positions: TimeSeries, start: int, duration: int, forces: Sequence[Force], rotation: EarthRotation
) -> Float[np.ndarray, "epoch 6"]:
    """The orbit of an arc, flown both ways from the inertial `positions` that lie nearest to its middle.

    Of the `forces`, it feels the static field and the third bodies.
    """
    forces = [force for force in forces if isinstance(force, StaticGravity | ThirdBody)]
    pieces = [piece for piece in positions.pieces() if len(piece) >= _NODES]
    if not pieces:
        raise InputError(f"The orbit has no {_NODES} positions in a row to start from. Give a longer one.")
    inner = np.concatenate([piece.offset[_NODES // 2 - 1 : 1 - _NODES // 2] for piece in pieces])
    inner += positions.start - start
    origin = DAILY.step * round(inner[np.abs(inner - duration / 2).argmin()] / DAILY.step)
    if max(duration, origin) - min(origin, 0) > _LONGEST:
        raise InputError(
            f"The given orbit ends too far from the readings, at {iso_time(start + origin)}. Give one of their days."
        )
    near = start - positions.start + origin + np.array([-0.5, 0, 0.5])
    before, position, after = lagrange(positions.offset, positions.values, near, _NODES)

    def flown(seconds: int) -> Float[np.ndarray, "_epoch 6"]:
        """It flies whole days if over one, so that all share a compiled program."""
        length = math.copysign(
            abs(seconds) if abs(seconds) < DAY else DAY * math.ceil(abs(seconds) / DAY), seconds
        )
        state = np.r_[position, after - before]
        return np.asarray(propagate(forces, state, start + origin, length, rotation=rotation).state)

    shortest = DAILY.segment * DAILY.step
    earlier, later = flown(-max(origin, shortest))[:0:-1], flown(max(duration - origin, shortest))
    first = len(earlier) - origin // DAILY.step
    return np.concatenate([earlier, later])[first : first + duration // DAILY.step + 1]


def span_of(start: int, offset: Float[np.ndarray, " reading"]) -> tuple[int, int]:
    """The start and the duration of the arc of these readings. It holds whole segments, which is fastest."""
    first, segment = start + math.floor(offset[0]), DAILY.segment * DAILY.step
    duration = segment * (math.floor((start - first + offset[-1]) / segment) + 1)
    if duration > _LONGEST + segment:
        raise InputError(
            f"The readings span {duration / DAY:.1f} days, and one orbit takes {_LONGEST // DAY}. "
            "Give --start and --end."
        )
    return first, duration


def surface_forces(name: str, area_to_mass: float, duration: int, interval: float | None) -> list[Force]:
    """Sunlight and a push along track with their unknowns, and splines with knots every `interval` seconds, if any."""
    forces: list[Force] = [
        SpherePressure(area_to_mass, Unknown(RADIATION, 1.0, sigma=10.0)),
        AlongTrack(Unknown(ALONG_TRACK, 0.0, sigma=1e-5)),
    ]
    if interval is None:
        return forces
    if duration / interval > _MOST_KNOTS:
        raise InputError(
            f"The splines would have {duration / interval:.0f} knots, and can have {_MOST_KNOTS}. Give a longer "
            "--interval, or --start and --end."
        )
    spline, group = Spline(1, interval, float(duration)), VarianceGroup(EMPIRICAL, least=1e-8)
    series = series_unknown(f"{name}:{EMPIRICAL}", ("along", "cross", "radial"), spline, _SPLINE_SIGMA, group)
    return [*forces, EmpiricalAcceleration(series)]


def with_normal_points(arc: Arc, points: NormalPoints, stations: Stations, center_of_mass: float) -> Arc:
    sensor = StationRangeSensor(arc.names[0], WhiteNoise(0.01), center_of_mass)
    return arc.with_measurement(
        sensor, points.seconds_after(arc.start), points.range, given=points.given(stations)
    )


def with_positions(arc: Arc, positions: TimeSeries) -> Arc:
    """The arc with one of the inertial `positions` in each minute."""
    time = positions.offset + (positions.start - arc.start)
    _, kept = np.unique(time // _POSITION_STEP, return_index=True)
    return arc.with_measurement(
        PositionSensor(arc.names[0], WhiteNoise(0.02)), time[kept], positions.values[kept]
    )


def earth_fixed(fit: ArcFit, step: int, rotation: EarthRotation) -> TimeSeries:
    """The fitted Earth-fixed states every `step` seconds, up to the last reading or just beyond."""
    (orbit,), (readings,), start = fit.orbits.values(), fit.times.values(), int(fit.start)
    time = step * np.arange(min(math.ceil(readings[-1] / step), fit.grid.duration // step) + 1)
    states = environment_at(start, time, rotation).state_to_earth_fixed(np.asarray(orbit)[time // DAILY.step])
    return TimeSeries(start, time.astype(float), np.asarray(states))


def passes_of(
    time: Float[np.ndarray, " reading"], points: NormalPoints | None
) -> Int[np.ndarray, " reading"]:
    """A number for the pass of each of the normal `points`, or else for each stretch of positions."""
    if points is None:
        return (time // _STRETCH).astype(int)
    order = np.lexsort((time, points.station))
    begins = np.r_[True, (np.diff(points.station[order]) != 0) | (np.diff(time[order]) > _PAUSE)]
    return np.cumsum(begins)[np.argsort(order)]


def sigma_factor(
    time: Float[np.ndarray, " reading"],
    residuals: Float[np.ndarray, "reading *channel"],
    passes: Int[np.ndarray, " reading"],
    parameters: int,
) -> float:
    """By how much the formal sigmas of a few orbit `parameters` are too small, as the residuals of a pass are alike.

    Those parameters see little but the offset and the slope of each pass. So their variance factor is the mean square
    of the residuals in these terms, and not that of all residuals. The result is at least one.
    """
    residuals = residuals.reshape(len(time), -1)
    squares, terms = 0.0, 0
    for number in np.unique(passes):
        own = passes == number
        line = np.linalg.qr(np.vander(time[own] - time[own].mean(), 2, increasing=True))[0]
        squares += np.sum((line.T @ residuals[own]) ** 2)
        terms += line.shape[1] * residuals.shape[1]
    of_lines = squares / max(terms - parameters, 1)
    of_all = np.sum(residuals**2) / (residuals.size - parameters)
    return float(np.sqrt(of_lines / of_all)) if of_lines > of_all else 1.0
