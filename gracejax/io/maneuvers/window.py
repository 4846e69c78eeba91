"""What Level-1 products hold during one maneuver, on the grids of `sensors.maneuver_records`."""

import warnings
from collections.abc import Sequence

import numpy as np
from jaxtyping import Bool, Float

from gracejax.data.constants import DAY
from gracejax.dynamics.attitude import igrf
from gracejax.errors import DataWarning, InputError
from gracejax.frames import environment_at, iso_time
from gracejax.frames.time import midnight_before
from gracejax.io.instruments import level1a
from gracejax.io.instruments.housekeeping import firings_of
from gracejax.io.instruments.observations import (
    ORBIT_PRODUCTS,
    merged,
    orbit_frame,
    preferred,
    with_velocities,
)
from gracejax.io.instruments.preprocessed import rows_of, without_filled_attitudes
from gracejax.io.level1.layouts import ANGULAR, POSITION, QUATERNION, VELOCITY
from gracejax.io.level1.soe import SequenceOfEvents
from gracejax.io.level1.table import Level1
from gracejax.io.maneuvers.products import CURRENTS, FIELD
from gracejax.preprocessing.resampling import same_sign
from gracejax.sensors.accelerometer import nominal_scale
from gracejax.sensors.maneuver_records import DRIVE_RATE, RANGING_STEP, RATE, Drive
from gracejax.sensors.servo import TO_SRF, tag_delay
from gracejax.signal import TimeSeries
from gracejax.signal.repair import excursions

_MARGIN = 600  # s of records beyond the window: two of CLK1B
_LASTING = ("QSA1B", "VKB1B")
_OUTLIER = 2e-3  # in a quaternion's elements: ten sigmas about a boresight
_SLOWEST_CURRENTS = 1.1  # s between records that still trace the rods' waveform
_SLOWEST_CAMERA = 10.0  # s between records
Gridded = tuple[np.ndarray, Bool[np.ndarray, " epoch"]]


class Window:
    """The data from the GPS second `start`, for `duration` whole seconds. A missing product raises `InputError`."""

    def __init__(
        self, tables: Sequence[Level1], start: int, duration: int, events: SequenceOfEvents | None
    ) -> None:
        self.start, self.duration, self.events = start, duration, events
        near = (
            t
            if t.product in _LASTING
            else rows_of(t, np.abs(t.gps_time - start - duration / 2) < duration / 2 + _MARGIN)
            for t in tables
        )
        self.tables = [table for table in near if len(table)]

    def __str__(self) -> str:
        return f"{iso_time(self.start)} to {iso_time(self.start + self.duration)}"

    def grid(self, rate: float) -> Float[np.ndarray, " epoch"]:
        return np.arange(int(self.duration * rate + 1e-9) + 1) / rate

    def _lacking(
        self, what: str, satellite: str | None, remedy: str = "Add it, or check the window."
    ) -> InputError:
        return InputError(f"{self}: there is no {what}{f' of {satellite}' if satellite else ''}. {remedy}")

    def _gridded(self, series: TimeSeries | None, grid: np.ndarray, count: int, *what: str | None) -> Gridded:
        """A series on the grid. Gaps are masked, and bridged by straight lines so that every value is plausible."""
        values, valid = series.interpolate(grid, count) if series else (grid, np.zeros(len(grid), bool))
        if valid.sum() < 2:
            raise self._lacking(*what)  # type: ignore[arg-type]
        return np.stack([np.interp(grid, grid[valid], column[valid]) for column in values.T], axis=1), valid

    def _on_gps_time(self, series: TimeSeries, satellite: str, delay: float = 0.0) -> TimeSeries:
        clock = level1a.clock_of(self.tables, satellite, self.start)
        if clock.receiver is None:
            message = f"There is no CLK1B of {satellite}, so its Level-1A tags are taken as GPS time."
            warnings.warn(message, DataWarning, stacklevel=2)
        time = np.round(clock.gps_time(series.offset) - delay, 6)
        return TimeSeries.merge([TimeSeries(self.start, time, series.values)], self.start)

    def states(self, satellite: str, grid: np.ndarray) -> Gridded:
        """The satellite's inertial states on the grid."""
        tables = preferred(self.tables, ORBIT_PRODUCTS, satellite)
        series = merged(tables, POSITION + VELOCITY, self.start)
        series = series and with_velocities(series, tables[0].source)
        states, valid = self._gridded(series, grid, 8, "orbit (GNV1B or GNI1B)", satellite)
        if np.linalg.norm(states[:, :3], axis=1).min() < 6.3e6:
            raise InputError(f"{tables[0].source}: a position is inside the Earth. Give metres.")
        if orbit_frame(tables[0]) == "earth_fixed":
            states = np.asarray(environment_at(self.start, grid).state_to_inertial(states))
        return states, valid

    def heads(self, satellite: str) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The quaternions of heads 1 to 3 at each second, where each sees, and their mountings.

        Without SCA1A, the merged attitude of SCA1B stands as head 1. A head sampled less often than every
        10 s counts as blind.
        """
        found = {
            n: self._on_gps_time(s, satellite)
            for n, s in level1a.heads_of(self.tables, satellite, self.start).items()
        }
        mounted = level1a.mountings_of(self.tables, satellite, self.start - DAY // 2, self.events)
        if not found:
            tables = without_filled_attitudes(preferred(self.tables, ["SCA1B"], satellite))
            found, mounted = {1: s} if (s := merged(tables, QUATERNION, self.start)) else {}, {}
        elif not found.keys() <= mounted.keys():
            raise self._lacking(
                "mounting for each star camera", satellite, "Add QSA1B, or --events that hold QSA."
            )
        grid, identity = self.grid(1), np.array([1.0, 0, 0, 0])
        heads, seen = np.tile(identity, (len(grid), 3, 1)), np.zeros((len(grid), 3), bool)
        for number, series in found.items():
            series = series[np.abs(np.linalg.norm(series.values, axis=1) - 1) < 0.01]
            if len(series) > 2 and series.step <= _SLOWEST_CAMERA:
                series = TimeSeries(self.start, series.offset, same_sign(series.values))
                series = series[
                    np.abs(excursions(series.offset, np.diff(series.values, axis=0))).max(axis=1) < _OUTLIER
                ]
                if series.interpolate(grid, 2)[1].sum() >= 2:
                    values, seen[:, number - 1] = self._gridded(series, grid, 2)
                    heads[:, number - 1] = same_sign(values)
        if seen.any(axis=1).mean() < 0.25:
            what = f"attitude (SCA1A or SCA1B, at least every {_SLOWEST_CAMERA:g} s) for most of the time"
            raise self._lacking(what, satellite)
        mountings = np.array([mounted.get(number, identity) for number in (1, 2, 3)])
        return heads, seen, mountings / np.linalg.norm(mountings, axis=1, keepdims=True)

    def drive(
        self, satellite: str, magnetometer: bool, dipole_per_current: float
    ) -> tuple[Drive, np.ndarray]:
        """The rods' dipole and the magnetic field, and the ticks at which they are known."""
        grid = self.grid(DRIVE_RATE)
        series = merged(preferred(self.tables, ["MAG1B"], satellite), FIELD + CURRENTS, self.start)
        if (
            series
            and (series := series[np.abs(series.offset - self.duration / 2) <= self.duration / 2 + 2]).step
            > _SLOWEST_CURRENTS
        ):
            raise InputError(
                f"{self}: MAG1B of {satellite} has a record every {series.step:.0f} s, which cannot trace the rods' "
                "waveform. Give a window with a record each second or more, as during a calibration maneuver."
            )
        values, known = self._gridded(series, grid, 2, "MAG1B", satellite)
        states, tracked = self.states(satellite, grid)
        # GRACE gives the second coil's current as positive, and GRACE-FO as negative.
        dipole = dipole_per_current * (np.abs(values[:, 3:6]) - np.abs(values[:, 6:]))
        rotation = np.asarray(environment_at(self.start, grid).rotation)
        fixed = igrf(midnight_before(self.start), np.einsum("eij,ej->ei", rotation, states[:, :3]))
        model = np.einsum("eij,ei->ej", rotation, np.asarray(fixed))
        return Drive(
            dipole, states[:, :3], model * (not magnetometer), 1e-6 * values[:, :3] * magnetometer
        ), known & tracked

    def _raw_readings(self, satellite: str, shift: float) -> TimeSeries | None:
        for product in ("ACC1A", "ACT1A"):
            if series := level1a.readings_of(self.tables, product, satellite, self.start):
                in_srf = TimeSeries(
                    self.start, series.offset, series.values[:, [*TO_SRF, *np.add(TO_SRF, 3)]]
                )
                return self._on_gps_time(in_srf, satellite, tag_delay(satellite) - shift)
        return None

    def accelerations(self, satellite: str, shift: float) -> Gridded:
        """The linear accelerations with the published scales, and the angular ones, in the SRF at `RATE`.

        Their time tags are moved by `shift` seconds.
        """
        remedy = "Add it, or check the window; ACC1B will not do, since its filter removes the maneuver."
        values, valid = self._gridded(
            self._raw_readings(satellite, shift), self.grid(RATE), 4, "ACC1A", satellite, remedy
        )
        return values * np.r_[np.diag(nominal_scale(satellite)), 1, 1, 1], valid

    def angular_accelerations(self, satellite: str, shift: float) -> Gridded:
        """The angular accelerations at each second, from ACC1B or else from ACC1A."""
        series = merged(preferred(self.tables, ["ACC1B"], satellite), ANGULAR, self.start)
        if series:
            series = TimeSeries(self.start, series.offset + shift, series.values)
        elif raw := self._raw_readings(satellite, shift):
            series = TimeSeries(self.start, raw.offset, raw.values[:, 3:]).filtered(
                np.full(RATE + 1, 1 / (RATE + 1))
            )
        series = series if series and series.values.any() else None
        return self._gridded(series, self.grid(1), 4, "angular acceleration (ACC1B or ACC1A)", satellite)

    def firing(self, satellite: str, grid: np.ndarray) -> Bool[np.ndarray, " epoch"]:
        """Whether each epoch of the grid lies within a second of a thruster's firing (THR1B)."""
        begin, end = firings_of(self.tables, satellite, self.start)[0].T
        return ((begin - 1 <= grid[:, None]) & (grid[:, None] <= end + 1)).any(axis=1)

    def ranging(self) -> Gridded:
        """Range and rate between the phase centers: with the light time, and without the antenna correction."""
        names = ("biased_range", "range_rate", "lighttime_corr", "lighttime_rate")
        series = merged(preferred(self.tables, ["KBR1B"], None), names, self.start)
        values, valid = self._gridded(series, self.grid(1 / RANGING_STEP).round(), 8, "KBR1B", None)
        return values[:, :2] + values[:, 2:], valid

    def phase_breaks(self) -> list[int]:
        """The GPS seconds from which the range has a new bias."""
        times = [t.gps_time[t["qualflg"] & 1 > 0] for t in preferred(self.tables, ["KBR1B"], None)]
        return sorted({int(t) for each in times for t in each if 0 < t - self.start <= self.duration})
