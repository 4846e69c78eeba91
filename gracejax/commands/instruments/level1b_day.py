"""A day of Level-1A products through the chains, to Level-1B products."""

import functools
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from gracejax.commands.instruments.spacecraft import KnownSpacecraft
from gracejax.data.constants import DAY
from gracejax.data.interpolation import piecewise_linear
from gracejax.errors import DataWarning
from gracejax.frames import EarthRotation, Environment, environment_at, iso_time
from gracejax.io.instruments import gps_products, level1a
from gracejax.io.instruments.gps_orbits import GpsOrbits
from gracejax.io.instruments.observations import ORBIT_PRODUCTS, observations_of, preferred
from gracejax.io.instruments.preprocessed import phase_centers_of, vector_of
from gracejax.io.level1.layouts import ANGULAR, LINEAR, QUATERNION
from gracejax.io.level1.products import ANTENNA, new_product, series_product
from gracejax.io.level1.table import Level1
from gracejax.preprocessing import gps_chain, k_band_chain, range_corrections
from gracejax.preprocessing.accelerometer_chain import LARGE_RESIDUAL, process_accelerometer
from gracejax.preprocessing.resampling import STEP, TIME, Gridded, attitude_on_grid, orbit_on_grid
from gracejax.preprocessing.spacecraft import offset_readings, straightened
from gracejax.preprocessing.star_camera_chain import process_star_camera
from gracejax.sensors.accelerometer import nominal_scale
from gracejax.sensors.servo import tag_delay
from gracejax.settings.level1b import Level1BSettings
from gracejax.signal import TimeSeries
from gracejax.signal.crn import crn_taps, kaiser_taps, with_quadratic_fit
from gracejax.signal.series import runs

_RANGES = ("biased_range", "range_rate", "range_accl", "iono_corr")
_LIGHT_TIME = ("lighttime_corr", "lighttime_rate", "lighttime_accl")
_RESIDUALS = ("acl_x_res", "acl_y_res", "acl_z_res")
_PHASE_BREAK, _NO_ANTENNA_CORRECTION, _LARGE_RESIDUAL = 1, 2, 4  # in qualflg


class Level1BDay:
    """The processing of one day.

    `products` are what could be made, `counts` what each chain found, and `skipped` what lacked its input.
    """

    def __init__(
        self,
        tables: Sequence[Level1],
        start: int,
        settings: Level1BSettings,
        spacecraft: KnownSpacecraft,
        gps_orbits: GpsOrbits | None,
        rotation: EarthRotation,
    ) -> None:
        self._rotation, self._spacecraft = rotation, spacecraft
        self._tables, self.start, self._settings, self._events = tables, start, settings, spacecraft.events
        self.products: list[Level1] = []
        self.counts: dict[str, dict[str, Any]] = {}
        self.skipped: list[str] = []
        self._attitudes: dict[str, TimeSeries] = {}
        self.names = names = sorted(
            {t.satellite for t in tables if t.product in level1a.RAW_PRODUCTS and t.satellite}
        )
        spacecraft.maneuvers.check(names)
        self._clocks = {name: level1a.clock_of(tables, name, start) for name in names}
        for name, clock in self._clocks.items():
            if clock.receiver is None:
                self._skip(
                    f"{name} has no CLK1B, so its time tags stay in receiver time. Add the Level-1B archive."
                )
            self._star_camera(name)
            self._accelerometer(name, "ACC")
            self._accelerometer(name, "ACT")
            self._thrusters(name)
        if any(table.product == "KBR1A" for table in tables):
            self._ranging(names)
        for name in names:
            self._gps(name, gps_orbits)

    @functools.cached_property
    def _environment(self) -> Environment:
        return environment_at(self.start, TIME, self._rotation)

    @functools.cached_property
    def _orbits(self) -> dict[str, Gridded]:
        """The orbits of both satellites by their names, or else none."""
        day = observations_of([t for t in self._tables if t.product in ORBIT_PRODUCTS], self.start, "none")
        return {data.name: orbit_on_grid(data, self._environment) for data in day.satellites} if day else {}

    def _skip(self, message: str) -> None:
        self.skipped.append(f"{iso_time(self.start)[:10]}: {message}")
        warnings.warn(self.skipped[-1], DataWarning, stacklevel=2)

    def _too_short(self, product: str, pieces: Sequence[TimeSeries], taps: np.ndarray) -> None:
        longest = max((np.ptp(piece.offset) for piece in pieces), default=0)
        self._skip(
            f"no {product} is made: the longest stretch of data lasts {longest:.1f} s, too short for the "
            f"filter of {taps.shape[1] / 10:g} s. Give longer Level-1A files."
        )

    def _add(self, table: Level1, **counts: Any) -> None:
        self.products.append(table)
        self.counts[f"{table.product} {table.satellite or ''}".strip()] = {"records": len(table), **counts}

    def _star_camera(self, name: str) -> None:
        heads = level1a.heads_of(self._tables, name, self.start)
        mountings = level1a.mountings_of(self._tables, name, self.start, self._events)
        if unknown := sorted(set(heads) - set(mountings)):
            self._skip(
                f"the mounting of {name}'s star camera heads {unknown} is not known. Give QSA1B or --events."
            )
        if heads := {number: series for number, series in heads.items() if number in mountings}:
            if turns := self._spacecraft.maneuvers.turns.get(name):
                mountings = {
                    n: straightened(q, turns.by_head.get(n, turns.merged)) for n, q in mountings.items()
                }
            attitude, used, outliers = process_star_camera(heads, mountings, self._clocks[name])
            self._attitudes[name] = attitude
            table = series_product("SCA1B", name, attitude, QUATERNION, sca_id=used)
            self._add(table, outliers=outliers, with_one_head=int(np.isin(used, (1, 2, 4)).sum()))

    def _accelerometer(self, name: str, kind: str) -> None:
        readings = level1a.readings_of(self._tables, f"{kind}1A", name, self.start)
        if readings is None:
            return
        taps = (
            crn_taps(0.035, 140.7) if self._settings.filter == "crn" else kaiser_taps(0.035, 281.5, beta=20.0)
        )
        if np.ptp(readings.offset) < taps.shape[1] / 10:
            return self._too_short(f"{kind}1B of {name}", [readings], taps)
        series, found, filled = process_accelerometer(readings, self._clocks[name], tag_delay(name), taps)
        series = series[(series.offset >= 0) & (series.offset < DAY)]
        if not len(series):
            return self._too_short(f"{kind}1B of {name}", readings.pieces(), taps)
        series.values[:, :3] -= self._offset_readings(name, series.offset)
        flags = _LARGE_RESIDUAL * (np.abs(series.values[:, 6:]).max(axis=1) > LARGE_RESIDUAL)
        self._add(
            series_product(f"{kind}1B", name, series, LINEAR + ANGULAR + _RESIDUALS, qualflg=flags),
            filled=filled,
            twangs=[len(runs(axis)) for axis in found.twangs.T],
            peaks=len(runs(found.peaks)),
            thruster_events=len(runs(found.thrusters)),
        )

    def _offset_readings(self, name: str, time: np.ndarray) -> np.ndarray | float:
        """What the accelerometer reads at these times for the offset of its proof mass, if the maneuvers give one."""
        if (offset := self._spacecraft.maneuvers.offsets.get(name)) is None:
            return 0.0
        if name not in self._orbits or not self._attitudes.get(name):
            self._skip(
                f"the offset of {name}'s proof mass stays in: it needs both orbits and the attitude (SCA1A)."
            )
            return 0.0
        (other,) = (orbit for own, orbit in self._orbits.items() if own != name)
        attitude = attitude_on_grid(self._attitudes[name], self._orbits[name], other)[0]
        sensed = offset_readings(offset, self._orbits[name], attitude, np.asarray(nominal_scale(name)))
        return piecewise_linear(time, TIME, sensed)

    def _thrusters(self, name: str) -> None:
        for table in preferred(self._tables, ["THR1A"], name)[:1]:
            time = self._clocks[name].gps_time(table.gps_time - self.start + table.time_offset)
            whole, fraction = np.divmod(np.round(1e6 * time).astype(np.int64), 10**6)
            rest = dict(list(table.columns.items())[2:]) | {"time_ref": np.full(len(table), "G")}
            self._add(
                Level1("THR1B", {"gps_time_intg": self.start + whole, "gps_time_frac": fraction, **rest})
            )

    def _gps(self, name: str, orbits: GpsOrbits | None) -> None:
        if not (channels := gps_products.channels_of(self._tables, name, self.start)):
            if orbits:
                self._skip(f"no kinematic orbit of {name} is made: there is no GPS1A with code and phase.")
            return
        if self._clocks[name].receiver is None:
            return self._skip(f"no GPS1B of {name} is made: it needs the receiver's clock (CLK1B).")
        passes = gps_chain.on_gps_time(channels, self._clocks[name])
        if not passes.visible.any():
            return self._skip(f"no GPS1B of {name} is made: no pass has four samples. Give a longer GPS1A.")
        noise = dict(zip(("code_noise", "phase_noise"), passes.noise() or (), strict=False))
        self._add(gps_products.gps1b_product(name, self.start, passes), slips=passes.slips, **noise)
        if not orbits:
            return self._skip(
                f"no kinematic orbit of {name} is made: give the GPS satellites' as --gps-orbits."
            )
        offset, attitude = vector_of(self._tables, "VGN", name, self.start, None), self._attitudes.get(name)
        if offset is None or not attitude:
            return self._skip(
                f"no kinematic orbit of {name} is made: to go from its GPS antenna to the center of mass, it needs "
                "VGN1B and the attitude (SCA1A)."
            )
        environment = self._environment[:: len(TIME) // len(gps_chain.TIME)]
        if (orbit := gps_chain.kinematic_orbit(passes, orbits, environment, offset, attitude)) is None:
            return self._skip(
                f"no kinematic orbit of {name} is made: no epoch has four GPS satellites with a known orbit. "
                "Check that --gps-orbits covers the day."
            )
        sigma = float(np.median(np.sqrt(orbit.values[:, 3:6].mean(axis=1))))
        self._add(gps_products.kinematic_product(name, orbit), position_sigma=sigma)

    def _ranging(self, names: list[str]) -> None:
        phases = [level1a.carrier_phases_of(self._tables, name, self.start, self._events) for name in names]
        if names not in (["A", "B"], ["C", "D"]) or phases[0] is None or phases[1] is None:
            return self._skip("no KBR1B is made: it needs the KBR1A of both satellites of one pair.")
        taps = with_quadratic_fit(crn_taps()) if self._settings.filter == "crn" else kaiser_taps()
        ranges = k_band_chain.dual_one_way_range(phases[0], phases[1])
        series, begins = k_band_chain.filtered_range(ranges, taps) or (
            phases[0].phases[:0],
            np.zeros(0, bool),
        )
        today = (series.offset >= 0) & (series.offset < DAY)
        if not today.any():
            return self._too_short("KBR1B", ranges.arcs, taps)
        if any(clock.receiver is None for clock in self._clocks.values()):
            return self._skip(
                "no KBR1B is made: without both clocks (CLK1B) the range is wrong by millimetres."
            )
        if not (orbits := list(self._orbits.values())):
            return self._skip(
                "no KBR1B is made: its light-time correction needs both orbits (GNV1B or GNI1B)."
            )
        light_time, antenna = range_corrections.light_time_on_grid(orbits), self._antenna(names, orbits)
        epochs = np.round(series.offset[today] / STEP).astype(int)
        kept = light_time.valid[epochs]
        arcs, series, epochs = np.cumsum(begins)[today][kept], series[today][kept], epochs[kept]
        flags = (
            _PHASE_BREAK * (np.diff(arcs, prepend=0) > 0) + _NO_ANTENNA_CORRECTION * ~antenna.valid[epochs]
        )
        values = np.c_[series.values, light_time.values[epochs], antenna.values[epochs]]
        if self._settings.carrier_frequency == "clock":
            clocks = list(self._clocks.values())
            values[:, :3] += range_corrections.frequency_correction_on_grid(orbits, clocks).values[epochs]
        columns = dict(zip(_RANGES + _LIGHT_TIME + ANTENNA, values.T, strict=True)) | {"qualflg": flags}
        for letter, name in zip("AB", names, strict=True):
            for band in ("K", "Ka"):
                if ratio := level1a.column_of(
                    preferred(self._tables, ["KBR1A"], name), f"{band}_SNR", self.start
                ):
                    columns[f"{band}_{letter}_SNR"] = np.interp(
                        series.offset, ratio.offset, ratio.values
                    ).astype(int)
        table = new_product("KBR1B", self.start, series.offset, columns)
        self._add(table, outliers=ranges.outliers, phase_breaks=ranges.breaks, filled=ranges.filled)

    def _antenna(self, names: list[str], orbits: list[Gridded]) -> Gridded:
        """The antenna offset correction. It is zero, and not valid, where it cannot be computed."""
        centers = phase_centers_of(
            self._tables, names, self.start, self._spacecraft.phase_centers(names), self._events
        )
        if centers is None or not all(self._attitudes.get(name) for name in names):
            self._skip(
                "the antenna correction is zero: it needs both attitudes, and --phase-centers or VKB1B."
            )
            return Gridded(np.zeros((len(TIME), 3)), np.zeros(len(TIME), bool))
        attitudes = [
            attitude_on_grid(self._attitudes[n], orbits[i], orbits[1 - i])[0] for i, n in enumerate(names)
        ]
        return range_corrections.antenna_correction_on_grid(orbits, attitudes, centers)
